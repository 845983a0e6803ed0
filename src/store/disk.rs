//! A data folder: a label that says whose it is, and a redb file.

use std::fs::{self, File, TryLockError};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::{PoisonError, RwLock};

use bytes::Bytes;
use redb::{Builder, Database, ReadableDatabase, ReadableTable, TableDefinition};
use serde::{Deserialize, Serialize};

use super::overlay::Overlay;
use super::{Change, StoreError, Table, files};
use crate::coding::cit::hash::Hash;

const VERSION: u32 = 1;
const LABEL: &str = "label.json";
const DATABASE: &str = "store.redb";
/// The database's name until its label has been written.
const UNFINISHED: &str = "store.redb.new";
const TABLE: TableDefinition<&[u8], &[u8]> = TableDefinition::new("cito");
const CACHE_BYTES: usize = 32 << 20;
/// Free space that large writes leave alone, so that deletes and the chain's clock still fit.
const RESERVE_BYTES: u64 = 4 << 20;
const SMALL_WRITE_BYTES: u64 = 1024;

#[derive(Debug, thiserror::Error)]
#[error("the data folder {} {problem}", folder.display())]
pub struct FolderError {
    folder: PathBuf,
    problem: Problem,
}

#[derive(Debug, thiserror::Error)]
enum Problem {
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
        "is damaged, and was left as it is ({0}): restore it, or for a node move it away and run `cito repair`"
    )]
    Damaged(String),
    #[error("cannot be used: {0}")]
    Io(#[from] io::Error),
}

#[derive(Serialize, Deserialize)]
struct Label {
    version: u32,
    #[serde(default)]
    owner: String,
    #[serde(default)]
    deployment: String,
}

enum State {
    Writable(Database),
    /// After a failed write, while the file cannot be opened for writing again.
    ReadOnly(Database),
    Closed,
}

pub struct DiskTable {
    path: PathBuf,
    /// The folder itself, locked for as long as this is open.
    folder: File,
    state: RwLock<State>,
}

fn builder() -> Builder {
    let mut builder = Builder::new();
    builder.set_cache_size(CACHE_BYTES);
    builder
}

fn open_untouched(path: &Path) -> Result<Database, redb::Error> {
    Ok(builder()
        .set_check_integrity_on_open(true)
        .create_with_backend(Overlay::open(path)?)?)
}

impl DiskTable {
    /// Opens `folder` for `owner`, making it if need be. A folder that is refused is not written to.
    pub fn open(folder: &Path, owner: &str, deployment: &Hash) -> Result<Self, FolderError> {
        let label = Label {
            version: VERSION,
            owner: owner.into(),
            deployment: hex::encode(deployment),
        };
        Self::open_as(folder, &label).map_err(|problem| FolderError {
            folder: folder.into(),
            problem,
        })
    }

    fn open_as(path: &Path, ours: &Label) -> Result<Self, Problem> {
        fs::create_dir_all(path)?;
        let folder = File::open(path)?;
        folder.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => Problem::InUse,
            TryLockError::Error(error) => error.into(),
        })?;
        if !path.join(LABEL).try_exists()? {
            create(path, ours)?;
        }
        check_label(path, ours)?;
        let database = path.join(DATABASE);
        if !database.try_exists()? && path.join(UNFINISHED).try_exists()? {
            fs::rename(path.join(UNFINISHED), &database)?;
            folder.sync_all()?;
        }
        let damaged = |error: redb::Error| Problem::Damaged(format!("{DATABASE}: {error}"));
        let trial = open_untouched(&database).map_err(damaged)?;
        // An emptied file opens as a new database, which lacks the table.
        trial
            .begin_read()
            .map_err(redb::Error::from)
            .and_then(|read| Ok(read.open_table(TABLE).map(drop)?))
            .map_err(damaged)?;
        drop(trial);
        File::options().write(true).open(&database)?;
        Ok(Self {
            state: RwLock::new(reopen(&database)),
            path: database,
            folder,
        })
    }

    fn read<T>(
        &self,
        read: impl Fn(redb::ReadOnlyTable<&[u8], &[u8]>) -> Result<T, redb::Error>,
    ) -> Result<T, StoreError> {
        match &*self.state.read().unwrap_or_else(PoisonError::into_inner) {
            State::Writable(database) | State::ReadOnly(database) => {
                (|| read(database.begin_read()?.open_table(TABLE)?))().map_err(store_error)
            }
            State::Closed => Err(StoreError::Failed("its file cannot be opened".into())),
        }
    }

    fn try_write(&self, changes: &[Change]) -> Result<(), StoreError> {
        match &*self.state.read().unwrap_or_else(PoisonError::into_inner) {
            State::Writable(database) => commit(database, changes).map_err(store_error),
            _ => Err(StoreError::Failed(
                "its file cannot be written; the disk may be full".into(),
            )),
        }
    }
}

fn commit(database: &Database, changes: &[Change]) -> Result<(), redb::Error> {
    let mut transaction = database.begin_write()?;
    // Without it, a crash's last commit is judged by checksums, over bytes that peers chose. With it,
    // damage to an acknowledged commit is reported, not rolled back as if it were unfinished.
    transaction.set_two_phase_commit(true);
    {
        let mut table = transaction.open_table(TABLE)?;
        for (key, value) in changes {
            match value {
                Some(value) => table.insert(&key[..], &value[..])?,
                None => table.remove(&key[..])?,
            };
        }
    }
    Ok(transaction.commit()?)
}

fn reopen(path: &Path) -> State {
    builder()
        .open(path)
        .map(State::Writable)
        .unwrap_or_else(|error| {
            tracing::warn!(
                "{} cannot be opened for writing, so nothing new is stored: {error}",
                path.display()
            );
            open_untouched(path).map_or(State::Closed, State::ReadOnly)
        })
}

/// The database is made under another name before the label, so that a crash at any point leaves a
/// folder that can be finished, and a label without a database always means a loss.
fn create(path: &Path, label: &Label) -> Result<(), Problem> {
    for entry in fs::read_dir(path)? {
        let name = entry?.file_name().to_string_lossy().into_owned();
        if name == DATABASE {
            return Err(Problem::Damaged(format!("{LABEL} is missing")));
        }
        if !(name.starts_with('.') || name == UNFINISHED || name == "lost+found") {
            return Err(Problem::Foreign(name));
        }
    }
    File::create(path.join(UNFINISHED))?;
    let database = builder()
        .create(path.join(UNFINISHED))
        .map_err(io::Error::other)?;
    commit(&database, &[]).map_err(io::Error::other)?;
    drop(database);
    let text = serde_json::to_string(label).map_err(io::Error::other)? + "\n";
    Ok(files::write(&path.join(LABEL), text.as_bytes()).map_err(io::Error::other)?)
}

fn check_label(path: &Path, ours: &Label) -> Result<(), Problem> {
    let text = files::read_text(&path.join(LABEL), 4096)
        .map_err(|error| Problem::Damaged(error.to_string()))?;
    let theirs: Label = serde_json::from_str(&text)
        .map_err(|error| Problem::Damaged(format!("{LABEL}: {error}")))?;
    if theirs.version > VERSION {
        Err(Problem::Newer(theirs.version))
    } else if theirs.deployment != ours.deployment {
        Err(Problem::OtherDeployment)
    } else if theirs.owner != ours.owner {
        Err(Problem::OtherOwner {
            theirs: theirs.owner,
            ours: ours.owner.clone(),
        })
    } else {
        Ok(())
    }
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

impl Table for DiskTable {
    fn get(&self, key: &[u8]) -> Result<Option<Bytes>, StoreError> {
        self.read(|table| {
            Ok(table
                .get(key)?
                .map(|value| Bytes::copy_from_slice(value.value())))
        })
    }

    fn keys(&self, from: &[u8], to: &[u8], limit: usize) -> Result<Vec<Vec<u8>>, StoreError> {
        self.read(|table| {
            table
                .range(from..to)?
                .take(limit)
                .map(|entry| Ok(entry?.0.value().to_vec()))
                .collect()
        })
    }

    fn write(&self, changes: Vec<Change>) -> Result<(), StoreError> {
        let bytes: u64 = changes
            .iter()
            .filter_map(|(_, value)| Some(value.as_ref()?.len() as u64))
            .sum();
        // redb rounds a value up to a power of two, hence twice the bytes.
        let lacks_room = |space: rustix::fs::StatVfs| {
            space.f_bavail.saturating_mul(space.f_frsize) < 2 * bytes + RESERVE_BYTES
        };
        if bytes > SMALL_WRITE_BYTES && rustix::fs::fstatvfs(&self.folder).is_ok_and(lacks_room) {
            return Err(StoreError::Full);
        }
        self.try_write(&changes).inspect_err(|_| {
            // After a failed write redb refuses everything, reads too, until it is opened again.
            let mut state = self.state.write().unwrap_or_else(PoisonError::into_inner);
            *state = State::Closed;
            *state = reopen(&self.path);
        })
    }
}
