//! The files that a command's arguments name: a block to read, and optional outputs.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use bytes::Bytes;

use super::exit::Failure;
use crate::protocol::Policy;
use crate::store::files::{self, FileError};

const MEBIBYTE: usize = 1 << 20;

/// Reads a block that `policy` allows from a file, or from standard input for `-`.
pub fn read_block(path: &Path, policy: &Policy) -> Result<Bytes, Failure> {
    match files::read(path, policy.max_block_bytes) {
        Ok(block) => Ok(block.into()),
        Err(error @ FileError::TooLarge { limit, .. }) => {
            let mut message = error.to_string();
            if limit.is_multiple_of(MEBIBYTE) {
                message += &format!(" ({} MiB)", limit / MEBIBYTE);
            }
            message += " for a block: split it into several blocks";
            Err(Failure::input(message))
        }
        Err(error) => Err(error.into()),
    }
}

/// Checks that the files that a command will write can be written, and that none would replace
/// another, before it does its work.
pub fn check_outputs<'a>(
    paths: impl IntoIterator<Item = &'a Option<PathBuf>>,
) -> Result<(), Failure> {
    let mut places = BTreeSet::new();
    for path in paths.into_iter().flatten() {
        files::check_writable(path)?;
        let is_device = path.exists() && !path.is_file();
        if !is_device && !places.insert(place_of(path)) {
            return Err(Failure::input(format!(
                "{} is given for two outputs: give each a file of its own",
                path.display()
            )));
        }
    }
    Ok(())
}

/// Refuses an output that would replace one of the command's inputs, which may be its only copy.
pub fn check_inputs_are_kept<'a>(
    inputs: impl IntoIterator<Item = impl AsRef<Path>>,
    outputs: impl IntoIterator<Item = &'a Option<PathBuf>>,
) -> Result<(), Failure> {
    let real_file = |path: &Path| path.canonicalize().ok().filter(|path| path.is_file());
    let inputs = inputs.into_iter().filter_map(|it| real_file(it.as_ref()));
    let inputs = BTreeSet::from_iter(inputs);
    let is_input = |path: &&PathBuf| real_file(path).is_some_and(|path| inputs.contains(&path));
    match outputs.into_iter().flatten().find(is_input) {
        Some(path) => Err(Failure::input(format!(
            "{} is an input, and would be replaced: give the output another file",
            path.display()
        ))),
        None => Ok(()),
    }
}

/// One name for a file that need not exist, however the way to its folder is written.
fn place_of(path: &Path) -> PathBuf {
    let folder = Path::new(".").join(path).with_file_name("");
    let name = path.file_name().unwrap_or_default();
    folder.canonicalize().unwrap_or(folder).join(name)
}

/// Writes a file if its flag was given, and calls `content` only then.
pub fn save<B: AsRef<[u8]>>(
    path: &Option<PathBuf>,
    content: impl FnOnce() -> B,
) -> Result<(), Failure> {
    if let Some(path) = path {
        files::write(path, content().as_ref())?;
    }
    Ok(())
}
