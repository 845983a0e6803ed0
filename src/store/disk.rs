//! A data folder: a label that says whose it is, and a redb file.

use std::fs::{self, File, TryLockError};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::{PoisonError, RwLock};

use bytes::Bytes;
use redb::{Builder, Database, ReadableDatabase, ReadableTable, TableDefinition};

use super::files;
use super::overlay::Overlay;
use super::table::{Change, StoreError, Table};
use crate::base::v1::label::{Label, VERSION};
use crate::base::{DeploymentDigest, Role};

const LABEL_FILE: &str = "label.json";
const MAX_LABEL_BYTES: usize = 4096;
const DATABASE_FILE: &str = "store.redb";
/// The database's name until its label has been written.
const UNFINISHED_FILE: &str = "store.redb.new";
const TABLE: TableDefinition<&[u8], &[u8]> = TableDefinition::new("cito");
const CACHE_BYTES: usize = 32 << 20;
/// Free space that large writes leave alone, so that deletes and the chain's clock still fit.
const RESERVE_BYTES: u64 = 4 << 20;
/// A write with values of at most this many bytes may use the reserve.
const SMALL_WRITE_BYTES: u64 = 1024;

type Snapshot = redb::ReadOnlyTable<&'static [u8], &'static [u8]>;

/// Why a data folder was refused. The message names the folder, and says what to do.
#[derive(Debug, thiserror::Error)]
#[error("the data folder {} {problem}", folder.display())]
pub struct FolderError {
    folder: PathBuf,
    problem: FolderProblem,
}

#[derive(Debug, thiserror::Error)]
enum FolderProblem {
    #[error("is in use by another process: stop that one first")]
    InUse,
    #[error("holds files that are not cito's, such as {0:?}: use an empty folder")]
    Foreign(String),
    #[error("has format version {0}, and this cito reads version {VERSION}: upgrade cito")]
    Newer(u32),
    #[error("belongs to {theirs:?}, not to {ours}")]
    OtherOwner { theirs: String, ours: String },
    #[error("belongs to another deployment")]
    OtherDeployment,
    #[error(
        "is damaged, and was left as it is ({0}): \
         restore it, or for a node move it away and run `cito repair`"
    )]
    Damaged(String),
    #[error("cannot be used: {0}")]
    Io(#[from] io::Error),
}

/// What can be done with the database now.
enum Access {
    Writable(Database),
    /// After a failed write, while the file cannot be opened for writing again.
    ReadOnly(Database),
    Closed,
}

/// A [`Table`] in a data folder, which no other process can open while this lives.
///
/// A failed write, as on a full disk, leaves what is stored readable, and later writes are tried
/// afresh.
pub struct DiskTable {
    database_file: PathBuf,
    /// The folder itself, locked for as long as this is open.
    folder: File,
    access: RwLock<Access>,
}

impl DiskTable {
    /// Opens `folder` for the service `owner` of the deployment with this digest, making it if need
    /// be. A folder that is refused is not written to.
    pub fn open(
        folder: &Path,
        owner: Role,
        deployment: DeploymentDigest,
    ) -> Result<Self, FolderError> {
        let label = Label {
            version: VERSION,
            owner: owner.to_string(),
            deployment: deployment.to_string(),
        };
        Self::open_as(folder, &label).map_err(|problem| FolderError {
            folder: folder.into(),
            problem,
        })
    }

    fn open_as(path: &Path, ours: &Label) -> Result<Self, FolderProblem> {
        let folder = lock_folder(path)?;
        if !path.join(LABEL_FILE).try_exists()? {
            check_unused(path)?;
            initialise(path, ours)?;
        }
        check_label(path, ours)?;

        let database_file = path.join(DATABASE_FILE);
        let unfinished = path.join(UNFINISHED_FILE);
        if !database_file.try_exists()? && unfinished.try_exists()? {
            fs::rename(unfinished, &database_file)?;
            folder.sync_all()?;
        }
        check_database(&database_file)
            .map_err(|error| FolderProblem::Damaged(format!("{DATABASE_FILE}: {error}")))?;
        // A want of permission must fail here, since `reopen` would settle for reading.
        File::options().write(true).open(&database_file)?;
        Ok(Self {
            access: RwLock::new(reopen(&database_file)),
            database_file,
            folder,
        })
    }

    fn read<T>(&self, read: impl Fn(Snapshot) -> Result<T, redb::Error>) -> Result<T, StoreError> {
        let access = self.access.read().unwrap_or_else(PoisonError::into_inner);
        let (Access::Writable(database) | Access::ReadOnly(database)) = &*access else {
            return Err(StoreError::Failed("its file cannot be opened".into()));
        };
        snapshot(database).and_then(read).map_err(store_error)
    }

    fn try_write(&self, changes: &[Change]) -> Result<(), StoreError> {
        let access = self.access.read().unwrap_or_else(PoisonError::into_inner);
        let Access::Writable(database) = &*access else {
            let reason = "its file cannot be written; the disk may be full";
            return Err(StoreError::Failed(reason.into()));
        };
        commit(database, changes).map_err(store_error)
    }

    /// Whether these changes are large, and would eat into the reserve.
    fn lacks_room_for(&self, changes: &[Change]) -> bool {
        let values = changes.iter().filter_map(|(_, value)| value.as_ref());
        let bytes: u64 = values.map(|value| value.len() as u64).sum();
        if bytes <= SMALL_WRITE_BYTES {
            return false;
        }
        let Ok(space) = rustix::fs::fstatvfs(&self.folder) else {
            return false;
        };
        let free = space.f_bavail.saturating_mul(space.f_frsize);
        // redb rounds a value up to a power of two, hence twice the bytes.
        free < 2 * bytes + RESERVE_BYTES
    }

    /// After a failed write redb refuses everything, reads too, until it is opened again.
    fn recover(&self) {
        let mut access = self.access.write().unwrap_or_else(PoisonError::into_inner);
        // The old database must let go of the file first.
        *access = Access::Closed;
        *access = reopen(&self.database_file);
    }
}

impl Table for DiskTable {
    fn get(&self, key: &[u8]) -> Result<Option<Bytes>, StoreError> {
        self.read(|table| {
            let found = table.get(key)?;
            Ok(found.map(|value| Bytes::copy_from_slice(value.value())))
        })
    }

    fn keys(&self, from: &[u8], to: &[u8], limit: usize) -> Result<Vec<Vec<u8>>, StoreError> {
        self.read(|table| {
            let mut keys = Vec::new();
            for entry in table.range(from..to)?.take(limit) {
                let (key, _) = entry?;
                keys.push(key.value().to_vec());
            }
            Ok(keys)
        })
    }

    fn write(&self, changes: Vec<Change>) -> Result<(), StoreError> {
        if self.lacks_room_for(&changes) {
            return Err(StoreError::Full);
        }
        self.try_write(&changes).inspect_err(|_| self.recover())
    }
}

fn lock_folder(path: &Path) -> Result<File, FolderProblem> {
    fs::create_dir_all(path)?;
    let folder = File::open(path)?;
    match folder.try_lock() {
        Ok(()) => Ok(folder),
        Err(TryLockError::WouldBlock) => Err(FolderProblem::InUse),
        Err(TryLockError::Error(error)) => Err(error.into()),
    }
}

/// A folder without a label may hold only what a file system, or an interrupted start, leaves.
fn check_unused(path: &Path) -> Result<(), FolderProblem> {
    for entry in fs::read_dir(path)? {
        let name = entry?.file_name().to_string_lossy().into_owned();
        if name == DATABASE_FILE {
            return Err(FolderProblem::Damaged(format!("{LABEL_FILE} is missing")));
        }
        let is_harmless = name.starts_with('.') || name == UNFINISHED_FILE || name == "lost+found";
        if !is_harmless {
            return Err(FolderProblem::Foreign(name));
        }
    }
    Ok(())
}

/// The database is made under another name before the label, so that a crash at any point leaves a
/// folder that can be finished, and a label without a database always means a loss.
fn initialise(path: &Path, label: &Label) -> io::Result<()> {
    let unfinished = path.join(UNFINISHED_FILE);
    // This empties whatever an interrupted start left.
    File::create(&unfinished)?;
    let database = builder().create(&unfinished).map_err(io::Error::other)?;
    commit(&database, &[]).map_err(io::Error::other)?;
    drop(database);
    let text = serde_json::to_string(label).map_err(io::Error::other)? + "\n";
    files::write(&path.join(LABEL_FILE), text.as_bytes()).map_err(io::Error::other)
}

fn check_label(path: &Path, ours: &Label) -> Result<(), FolderProblem> {
    let text = files::read_text(&path.join(LABEL_FILE), MAX_LABEL_BYTES)
        .map_err(|error| FolderProblem::Damaged(error.to_string()))?;
    let theirs: Label = serde_json::from_str(&text)
        .map_err(|error| FolderProblem::Damaged(format!("{LABEL_FILE}: {error}")))?;
    if theirs.version > VERSION {
        return Err(FolderProblem::Newer(theirs.version));
    }
    if theirs.deployment != ours.deployment {
        return Err(FolderProblem::OtherDeployment);
    }
    if theirs.owner != ours.owner {
        return Err(FolderProblem::OtherOwner {
            theirs: theirs.owner,
            ours: ours.owner.clone(),
        });
    }
    Ok(())
}

/// Checks a database file's integrity without writing to it.
fn check_database(path: &Path) -> Result<(), redb::Error> {
    let database = open_untouched(path)?;
    // An emptied file opens as a new database, which lacks the table.
    snapshot(&database)?;
    Ok(())
}

fn builder() -> Builder {
    let mut builder = Builder::new();
    builder.set_cache_size(CACHE_BYTES);
    builder
}

/// Opens a database so that whatever redb writes, a repair too, stays in memory.
fn open_untouched(path: &Path) -> Result<Database, redb::Error> {
    let overlay = Overlay::open(path)?;
    let database = builder()
        .set_check_integrity_on_open(true)
        .create_with_backend(overlay)?;
    Ok(database)
}

/// Opens a database with as much access as can be had.
fn reopen(path: &Path) -> Access {
    match builder().open(path) {
        Ok(database) => Access::Writable(database),
        Err(error) => {
            tracing::warn!(
                "{} cannot be opened for writing, so nothing new is stored: {error}",
                path.display()
            );
            open_untouched(path).map_or(Access::Closed, Access::ReadOnly)
        }
    }
}

fn snapshot(database: &Database) -> Result<Snapshot, redb::Error> {
    Ok(database.begin_read()?.open_table(TABLE)?)
}

fn commit(database: &Database, changes: &[Change]) -> Result<(), redb::Error> {
    let mut transaction = database.begin_write()?;
    // Without it, a crash's last commit is judged by checksums, over bytes that peers chose. With
    // it, damage to an acknowledged commit is reported, not rolled back as if it were unfinished.
    transaction.set_two_phase_commit(true);
    let mut table = transaction.open_table(TABLE)?;
    for (key, value) in changes {
        match value {
            Some(value) => table.insert(&key[..], &value[..])?,
            None => table.remove(&key[..])?,
        };
    }
    drop(table);
    Ok(transaction.commit()?)
}

fn store_error(error: redb::Error) -> StoreError {
    use io::ErrorKind::{FileTooLarge, QuotaExceeded, StorageFull};
    match error {
        redb::Error::Io(error)
            if matches!(error.kind(), StorageFull | QuotaExceeded | FileTooLarge) =>
        {
            StoreError::Full
        }
        error => StoreError::Failed(error.to_string()),
    }
}
