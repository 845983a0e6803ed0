//! A table in a redb file.

use std::fs::{self, File};
use std::io;
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::sync::{PoisonError, RwLock};

use bytes::Bytes;
use redb::{Builder, CompactionMode, ReadableDatabase, ReadableTable, TableDefinition};

use super::overlay::Overlay;
use super::table::{Change, Row, StoreError, Table};

const TABLE: TableDefinition<&[u8], &[u8]> = TableDefinition::new("cito");
/// Small enough to be full early, so that memory does not grow with the store. The system caches
/// the rest of the file.
const CACHE_BYTES: usize = 4 << 20;

type Snapshot = redb::ReadOnlyTable<&'static [u8], &'static [u8]>;

/// What can be done with the file now.
enum Access {
    Writable(redb::Database),
    /// While the file cannot be opened for writing, or must not be changed.
    ReadOnly(redb::Database),
    /// There is no file yet, so the table is empty. The first write makes one.
    Absent,
    /// The file does not open, for this reason.
    Closed(StoreError),
}

/// A [`Table`] in a file that no other process uses.
///
/// A failed write, as on a full disk, leaves what is stored readable, and later writes are tried
/// afresh. redb may panic on a page that was damaged while it was open: here that is an error.
pub struct Database {
    path: PathBuf,
    access: RwLock<Access>,
}

impl Database {
    /// The table in the file at `path`, all of which is read and checked. A missing file is an
    /// empty table. If the file is damaged, every call fails until [`Self::clear`].
    pub fn open(path: &Path) -> Self {
        Self {
            path: path.into(),
            access: RwLock::new(reopen(path, false)),
        }
    }

    /// The same for a file that must exist, and that is only read, whatever state it is in.
    pub fn open_untouched(path: &Path, check: Check) -> Result<Self, StoreError> {
        let database = guarded(|| {
            let mut builder = builder();
            builder.set_check_integrity_on_open(check == Check::Whole);
            let database = builder.create_with_backend(Overlay::open(path)?)?;
            // An emptied file opens as a new database, which lacks the table.
            snapshot(&database)?;
            Ok(database)
        })?;
        Ok(Self {
            path: path.into(),
            access: RwLock::new(Access::ReadOnly(database)),
        })
    }

    /// The parts of a file that hold nothing, and so may become zeros. They are those that a check
    /// of every page in use does not read. Nobody may have the file open for writing.
    pub fn unused_spans(path: &Path) -> Result<Vec<Range<u64>>, StoreError> {
        guarded(|| {
            let overlay = Overlay::open(path)?;
            snapshot(&builder().create_with_backend(overlay.clone())?)?;
            Ok(overlay.unread())
        })
    }

    /// Makes a file with an empty table, over whatever is at `path`.
    pub fn create(path: &Path) -> Result<(), StoreError> {
        create(path).map(drop)
    }

    /// Reads the whole file again, past any cache, and fails if it is damaged or gone.
    pub fn check(&self) -> Result<(), StoreError> {
        self.recover();
        self.read(|_| Ok(())).map(drop)
    }

    /// Deletes the file, which leaves the table empty.
    pub fn clear(&self) -> Result<(), StoreError> {
        self.replace(|_| match fs::remove_file(&self.path) {
            Err(error) if error.kind() != io::ErrorKind::NotFound => Access::Closed(error.into()),
            _ => Access::Absent,
        });
        self.read(|_| Ok(())).map(drop)
    }

    /// Moves what is stored to the front of the file, and gives back the rest.
    pub fn shrink(&self) -> Result<(), StoreError> {
        let mut access = self.access.write().unwrap_or_else(PoisonError::into_inner);
        let Access::Writable(database) = &mut *access else {
            return Ok(());
        };
        let shrunk = guarded(|| Ok(database.compact(CompactionMode::default())?));
        drop(access);
        shrunk.map(drop).inspect_err(|_| self.recover())
    }

    /// `None` if there is no file.
    fn read<T>(
        &self,
        read: impl FnOnce(Snapshot) -> Result<T, redb::Error>,
    ) -> Result<Option<T>, StoreError> {
        match &*self.access.read().unwrap_or_else(PoisonError::into_inner) {
            Access::Writable(database) | Access::ReadOnly(database) => {
                guarded(|| read(snapshot(database)?)).map(Some)
            }
            Access::Absent => Ok(None),
            Access::Closed(error) => Err(error.clone()),
        }
    }

    /// As [`Self::read`]. redb fails every read from a failed write until it is opened again, so
    /// a read that fails is given one more try after that.
    fn read_steadily<T: Default>(
        &self,
        read: impl Fn(Snapshot) -> Result<T, redb::Error>,
    ) -> Result<T, StoreError> {
        let found = match self.read(&read) {
            Err(StoreError::Failed(_) | StoreError::Full) => {
                self.recover();
                self.read(&read)
            }
            found => found,
        };
        Ok(found?.unwrap_or_default())
    }

    /// `None` if the file is not open for writing.
    fn try_write(&self, changes: &[Change]) -> Option<Result<(), StoreError>> {
        match &*self.access.read().unwrap_or_else(PoisonError::into_inner) {
            Access::Writable(database) => Some(guarded(|| commit(database, changes))),
            Access::Closed(error @ StoreError::Damaged(_)) => Some(Err(error.clone())),
            _ => None,
        }
    }

    fn recover(&self) {
        self.replace(|had_file| reopen(&self.path, had_file));
    }

    /// The old database lets go of the file before `open` runs, which is told whether there was one.
    fn replace(&self, open: impl FnOnce(bool) -> Access) {
        let mut access = self.access.write().unwrap_or_else(PoisonError::into_inner);
        let had_file = !matches!(*access, Access::Absent);
        close(&mut access);
        *access = open(had_file);
    }
}

impl Drop for Database {
    fn drop(&mut self) {
        close(
            self.access
                .get_mut()
                .unwrap_or_else(PoisonError::into_inner),
        );
    }
}

/// How much of a file is checked when it is opened.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Check {
    /// Every page.
    Whole,
    /// Only what redb needs. The reader must then verify each value by itself.
    Least,
}

impl Table for Database {
    fn get(&self, key: &[u8]) -> Result<Option<Bytes>, StoreError> {
        self.read_steadily(|table| {
            let found = table.get(key)?;
            Ok(found.map(|value| Bytes::copy_from_slice(value.value())))
        })
    }

    fn scan(&self, from: &[u8], to: &[u8], limit: usize) -> Result<Vec<Row>, StoreError> {
        self.read_steadily(|table| {
            let mut rows = Vec::new();
            for row in table.range(from..to)?.take(limit) {
                let (key, value) = row?;
                rows.push((key.value().to_vec(), Bytes::copy_from_slice(value.value())));
            }
            Ok(rows)
        })
    }

    fn write(&self, changes: Vec<Change>) -> Result<(), StoreError> {
        if let Some(written) = self.try_write(&changes) {
            return written.inspect_err(|_| self.recover());
        }
        let mut refusal = StoreError::Failed("its file cannot be written".into());
        self.replace(|had_file| match open_for_writing(&self.path, had_file) {
            Ok(database) => Access::Writable(database),
            Err(error) => {
                refusal = error;
                reopen(&self.path, had_file)
            }
        });
        let written = self.try_write(&changes).ok_or(refusal)?;
        written.inspect_err(|_| self.recover())
    }
}

fn builder() -> Builder {
    let mut builder = Builder::new();
    builder
        .set_cache_size(CACHE_BYTES)
        .set_check_integrity_on_open(true);
    builder
}

/// The file is made under another name, so that one at `path` always has the table.
fn create(path: &Path) -> Result<redb::Database, StoreError> {
    let unfinished = path.with_extension("redb.new");
    guarded(|| {
        // This empties whatever an interrupted start left.
        File::create(&unfinished)?;
        let database = builder().create(&unfinished)?;
        commit(&database, &[])?;
        fs::rename(&unfinished, path)?;
        File::open(path.parent().unwrap_or(path))?.sync_all()?;
        Ok(database)
    })
}

fn open_for_writing(path: &Path, had_file: bool) -> Result<redb::Database, StoreError> {
    if !had_file && !path.try_exists()? {
        return create(path);
    }
    guarded(|| Ok(builder().open(path)?))
}

/// Opens a file with as much access as can be had.
///
/// One that was deleted while in use must not pass for an empty table: its owner would go on from
/// there, and take all that it had stored for unknown.
fn reopen(path: &Path, had_file: bool) -> Access {
    if let Ok(false) = path.try_exists() {
        return match had_file {
            true => Access::Closed(StoreError::Damaged("its file is missing".into())),
            false => Access::Absent,
        };
    }
    match guarded(|| Ok(builder().open(path)?)) {
        Ok(database) => Access::Writable(database),
        Err(error @ StoreError::Damaged(_)) => Access::Closed(error),
        Err(_) => guarded(|| Ok(builder().create_with_backend(Overlay::open(path)?)?))
            .map_or_else(Access::Closed, Access::ReadOnly),
    }
}

fn close(access: &mut Access) {
    let closed = std::mem::replace(access, Access::Absent);
    _ = guarded(|| {
        drop(closed);
        Ok(())
    });
}

fn snapshot(database: &redb::Database) -> Result<Snapshot, redb::Error> {
    Ok(database.begin_read()?.open_table(TABLE)?)
}

fn commit(database: &redb::Database, changes: &[Change]) -> Result<(), redb::Error> {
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

/// Runs a call into redb, and sorts its failure into the disk's and the file's.
fn guarded<T>(call: impl FnOnce() -> Result<T, redb::Error>) -> Result<T, StoreError> {
    use io::ErrorKind::{InvalidData, UnexpectedEof};
    use redb::Error::{Backend, DatabaseAlreadyOpen, DatabaseClosed, Io, PreviousIo};
    match catch_unwind(AssertUnwindSafe(call)) {
        Ok(Ok(value)) => Ok(value),
        Ok(Err(Io(error))) if !matches!(error.kind(), InvalidData | UnexpectedEof) => {
            Err(error.into())
        }
        Ok(Err(error @ (Backend(_) | DatabaseAlreadyOpen | DatabaseClosed | PreviousIo))) => {
            Err(StoreError::Failed(error.to_string()))
        }
        Ok(Err(error)) => Err(StoreError::Damaged(error.to_string())),
        Err(_) => Err(StoreError::Damaged("a page makes no sense".into())),
    }
}
