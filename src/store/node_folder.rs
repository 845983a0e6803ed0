//! A node's data folder, as the [`Disk`] of its store.

use std::fs::{self, File};
use std::io::{self, BufWriter, Seek, SeekFrom, Write};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytes::Bytes;
use rustix::io::Errno;

use super::database::Database;
use super::disk::{Disk, DiskFile, FileName, SegmentName, ShelfName};
use super::folder::{DATABASE_FILE, DataFolder, FolderError, FolderProblem};
use super::table::{StoreError, Table};
use crate::base::{DeploymentDigest, NodeName};

const INDEX_FILE: &str = "index.redb";
const NOTES_FILE: &str = "notes";
const EPOCHS_FILE: &str = "epochs";
const PROBE_FILE: &str = "probe";
const SEGMENT_SUFFIX: &str = ".seg";
/// Short parts of a write are gathered into this many bytes.
const WRITE_BUFFER_BYTES: usize = 256 << 10;

/// A node's files, which no other process can open while this lives.
pub struct NodeFolder {
    index: Arc<Database>,
    folder: DataFolder,
}

impl NodeFolder {
    /// Opens `path` for this node of the deployment with this digest, making it if need be. A
    /// folder that is refused is not written to. One of version 1 keeps its label until its shares
    /// have been moved.
    pub fn open(
        path: &Path,
        node: impl Into<NodeName>,
        deployment: DeploymentDigest,
    ) -> Result<Self, FolderError> {
        let folder = DataFolder::lock(path, node.into(), deployment)?;
        prepare(&folder).map_err(|problem| folder.refuse(problem))?;
        Ok(Self {
            index: Arc::new(Database::open(&path.join(INDEX_FILE))),
            folder,
        })
    }

    /// Its lock and its label.
    pub(super) fn folder(&self) -> &DataFolder {
        &self.folder
    }

    /// Whatever cost the index or the notes may have cost the labels, without which the next start
    /// is refused. A folder that is being migrated keeps its old one.
    fn mend_labels(&self) {
        if !self.folder.path().join(DATABASE_FILE).exists() {
            _ = self.folder.write_label();
        }
    }

    fn shelf_path(&self, shelf: ShelfName) -> PathBuf {
        self.folder.path().join(match shelf {
            ShelfName::Shares => "shares",
            ShelfName::Log => "log",
        })
    }

    fn path(&self, name: FileName) -> PathBuf {
        match name {
            FileName::Notes => self.folder.path().join(NOTES_FILE),
            FileName::Epochs(copy) => self.folder.path().join(format!("{EPOCHS_FILE}-{copy}")),
            FileName::Probe => self.folder.path().join(PROBE_FILE),
            FileName::Segment(segment) => self.shelf_path(segment.shelf).join(file_name(segment)),
        }
    }
}

fn prepare(folder: &DataFolder) -> Result<(), FolderProblem> {
    let is_unused = folder.version()?.is_none();
    // A want of permission must fail here, and not at the first share.
    rustix::fs::access(folder.path(), rustix::fs::Access::WRITE_OK).map_err(io::Error::from)?;
    if folder.path().join(DATABASE_FILE).try_exists()? {
        return Ok(());
    }
    match folder.write_label() {
        // The one good label will do until there is room to mend the other.
        Err(StoreError::Full) if !is_unused => Ok(()),
        written => Ok(written?),
    }
}

fn file_name(SegmentName { number, marker, .. }: SegmentName) -> String {
    format!("{number:010}-{marker:016x}{SEGMENT_SUFFIX}")
}

/// The inverse of [`file_name`].
fn segment_name(shelf: ShelfName, name: &str) -> Option<SegmentName> {
    let (number, marker) = name.strip_suffix(SEGMENT_SUFFIX)?.split_once('-')?;
    let segment = SegmentName {
        shelf,
        number: number.parse().ok()?,
        marker: u64::from_str_radix(marker, 16).ok()?,
    };
    (file_name(segment) == name).then_some(segment)
}

/// Tells what is gone from the disk from what cannot be had just now, as for want of descriptors.
fn read_error(error: io::Error) -> StoreError {
    use io::ErrorKind::{NotFound, UnexpectedEof};
    match error.kind() {
        NotFound => StoreError::Damaged("its file is missing".into()),
        UnexpectedEof => StoreError::Damaged("its file is cut short".into()),
        _ if Errno::from_io_error(&error) == Some(Errno::IO) => {
            StoreError::Unreadable(error.to_string())
        }
        _ => error.into(),
    }
}

impl Disk for NodeFolder {
    fn segments(&self) -> Result<Vec<SegmentName>, StoreError> {
        let mut segments = Vec::new();
        for shelf in [ShelfName::Shares, ShelfName::Log] {
            let path = self.shelf_path(shelf);
            if !path.try_exists()? {
                continue;
            }
            for entry in fs::read_dir(path)? {
                segments.extend(segment_name(shelf, &entry?.file_name().to_string_lossy()));
            }
        }
        Ok(segments)
    }

    fn open(&self, name: FileName) -> Result<Arc<dyn DiskFile>, StoreError> {
        let file = File::options().read(true).write(true).open(self.path(name));
        // A disk that has failed is often mounted again for reading only.
        let file = file.or_else(|_| File::open(self.path(name)));
        Ok(Arc::new(file.map_err(read_error)?))
    }

    fn create(&self, name: FileName) -> Result<Arc<dyn DiskFile>, StoreError> {
        let path = self.path(name);
        let parent = path.parent().unwrap_or(self.folder.path());
        // Never the data folder itself: if that is gone, its disk may be too.
        if matches!(name, FileName::Segment(_)) && !parent.try_exists()? {
            fs::create_dir(parent)?;
            self.folder.sync()?;
        }
        if name == FileName::Notes && !path.try_exists()? {
            self.mend_labels();
        }
        let mut options = File::options();
        options.read(true).write(true).create(true).truncate(false);
        let file = options.open(&path)?;
        File::open(parent)?.sync_all()?;
        Ok(Arc::new(file))
    }

    fn remove(&self, name: FileName) -> Result<(), StoreError> {
        match fs::remove_file(self.path(name)) {
            Err(error) if error.kind() != io::ErrorKind::NotFound => Err(error.into()),
            _ => Ok(()),
        }
    }

    fn room(&self) -> u64 {
        self.folder.room()
    }

    fn index(&self) -> Arc<dyn Table> {
        self.index.clone()
    }

    fn check_index(&self) -> Result<(), StoreError> {
        self.mend_labels();
        self.index.check()
    }

    fn clear_index(&self) -> Result<(), StoreError> {
        self.mend_labels();
        self.index.clear()
    }

    fn shrink_index(&self) -> Result<(), StoreError> {
        self.index.shrink()
    }
}

impl DiskFile for File {
    fn length(&self) -> Result<u64, StoreError> {
        Ok(self.metadata()?.len())
    }

    fn read(&self, span: Range<u64>) -> Result<Bytes, StoreError> {
        let mut bytes = vec![0; (span.end - span.start) as usize];
        self.read_exact_at(&mut bytes, span.start)
            .map_err(read_error)?;
        Ok(bytes.into())
    }

    fn write(&self, offset: u64, parts: &[Bytes]) -> Result<(), StoreError> {
        let mut writer = BufWriter::with_capacity(WRITE_BUFFER_BYTES, self);
        writer.seek(SeekFrom::Start(offset))?;
        for part in parts {
            writer.write_all(part)?;
        }
        Ok(writer.flush()?)
    }

    fn sync(&self) -> Result<(), StoreError> {
        let synced = self.sync_data();
        #[cfg(target_os = "linux")]
        if synced.is_err() {
            // Linux keeps the pages that it could not write, and calls them clean. The next start
            // would read them, sync with success, and vote for them.
            _ = rustix::fs::fadvise(self, 0, None, rustix::fs::Advice::DontNeed);
        }
        synced?;
        // The write would succeed, and a vote would follow for a share that nobody can find.
        if rustix::fs::fstat(self).map_err(io::Error::from)?.st_nlink == 0 {
            return Err(StoreError::Failed("its file has been deleted".into()));
        }
        Ok(())
    }

    fn truncate(&self, length: u64) -> Result<(), StoreError> {
        Ok(self.set_len(length)?)
    }

    #[cfg(target_os = "linux")]
    fn punch(&self, span: Range<u64>) -> Result<(), StoreError> {
        use rustix::fs::{FallocateFlags, fallocate};
        let flags = FallocateFlags::PUNCH_HOLE | FallocateFlags::KEEP_SIZE;
        match fallocate(self, flags, span.start, span.end - span.start) {
            Ok(()) | Err(Errno::OPNOTSUPP) => Ok(()),
            Err(error) => Err(io::Error::from(error).into()),
        }
    }

    #[cfg(not(target_os = "linux"))]
    fn punch(&self, _: Range<u64>) -> Result<(), StoreError> {
        Ok(())
    }
}
