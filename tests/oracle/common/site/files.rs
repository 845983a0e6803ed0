//! What an operator, or a failing disk, does to a data folder.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};

use cito::internal::base::Sampler;

/// Each file's bytes, by its path within a folder.
pub type Snapshot = BTreeMap<PathBuf, Vec<u8>>;

/// The files at or under a path, ascending.
pub fn under(path: &Path) -> Vec<PathBuf> {
    let Ok(entries) = fs::read_dir(path) else {
        return Vec::from_iter(path.exists().then(|| path.into()));
    };
    let mut files: Vec<PathBuf> = entries.flat_map(|it| under(&it.unwrap().path())).collect();
    files.sort();
    files
}

pub fn snapshot(folder: &Path) -> Snapshot {
    let read = |file: PathBuf| {
        let name = file.strip_prefix(folder).unwrap().into();
        (name, fs::read(file).unwrap())
    };
    under(folder).into_iter().map(read).collect()
}

/// Replaces all that is in a folder.
pub fn restore(folder: &Path, snapshot: &Snapshot) {
    fs::remove_dir_all(folder).unwrap();
    for (name, bytes) in snapshot {
        let file = folder.join(name);
        fs::create_dir_all(file.parent().unwrap()).unwrap();
        fs::write(file, bytes).unwrap();
    }
}

/// The bytes of the disk that the files under a path take. A hole takes none.
pub fn space(path: &Path) -> u64 {
    let blocks = |file: &PathBuf| fs::metadata(file).map_or(0, |found| found.blocks());
    512 * under(path).iter().map(blocks).sum::<u64>()
}

/// Flips one bit, in place.
pub fn flip(file: &Path, offset: usize, bit: usize) {
    let file = File::options().read(true).write(true).open(file).unwrap();
    let mut byte = [0];
    file.read_exact_at(&mut byte, offset as u64).unwrap();
    byte[0] ^= 1 << bit;
    file.write_all_at(&byte, offset as u64).unwrap();
}

/// Flips a bit of some file at or under a path, and says which. It passes over zeros, since those
/// of a database are mostly unused.
pub fn flip_somewhere(path: &Path, sampler: &mut Sampler) -> String {
    let files = under(path);
    let file = &files[sampler.below(files.len())];
    let bytes = fs::read(file).unwrap();
    let used: Vec<usize> = (0..bytes.len()).filter(|&at| bytes[at] != 0).collect();
    let offset = used[sampler.below(used.len())];
    let bit = sampler.below(8);
    flip(file, offset, bit);
    format!("bit {bit} of byte {offset} of {}", file.display())
}

/// Flips a bit wherever a file has `needle`. A database may keep stale copies of what it holds.
pub fn flip_within(file: &Path, needle: &[u8]) {
    let bytes = fs::read(file).unwrap();
    let windows = bytes.windows(needle.len()).enumerate();
    let found: Vec<_> = windows.filter(|(_, window)| *window == needle).collect();
    assert!(!found.is_empty(), "{} lacks those bytes", file.display());
    for (offset, _) in found {
        flip(file, offset, 0);
    }
}

/// Flips a bit of the share that a node stored last.
pub fn flip_in_last_share(data: &Path) {
    let segment = under(&data.join("shares")).pop().unwrap();
    let length = fs::metadata(&segment).unwrap().len() as usize;
    flip(&segment, length - 100, 3);
}
