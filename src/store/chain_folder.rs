//! The chain's data folder: a label and one database.

use std::fs::{self, File};
use std::path::{Path, PathBuf};

use bytes::Bytes;

use super::database::{Check, Database};
use super::disk::RESERVE_BYTES;
use super::folder::{DATABASE_FILE, DataFolder, FolderError, FolderProblem, UNFINISHED_FILE};
use super::table::{Change, Row, StoreError, Table};
use crate::base::{DeploymentDigest, Role};

/// A write with values of at most this many bytes may use the reserve. The clock's is one.
const SMALL_WRITE_BYTES: u64 = 64;

/// The [`Table`] in the chain's data folder.
pub struct ChainFolder {
    database: Database,
    folder: DataFolder,
}

impl ChainFolder {
    /// Opens `path` for the chain of the deployment with this digest, making it if need be. A
    /// folder that is refused is not written to.
    pub fn open(path: &Path, deployment: DeploymentDigest) -> Result<Self, FolderError> {
        let folder = DataFolder::lock(path, Role::Chain, deployment)?;
        match prepare(&folder) {
            Ok(database) => Ok(Self { database, folder }),
            Err(problem) => Err(folder.refuse(problem)),
        }
    }

    /// The same, but a damaged store is moved out of the way, and an empty one takes its place.
    /// Also returns where it was moved to.
    pub fn recover(
        path: &Path,
        deployment: DeploymentDigest,
    ) -> Result<(Self, Option<PathBuf>), FolderError> {
        match Self::open(path, deployment) {
            Err(error) if matches!(error.problem, FolderProblem::Damaged(_)) => {
                let folder = DataFolder::lock(path, Role::Chain, deployment)?;
                let aside = folder.set_aside().map_err(|error| folder.refuse(error))?;
                drop(folder);
                Ok((Self::open(path, deployment)?, Some(aside)))
            }
            opened => Ok((opened?, None)),
        }
    }

    /// Its lock and its label.
    pub(super) fn folder(&self) -> &DataFolder {
        &self.folder
    }
}

/// The database is made under another name before the label, so that a crash at any point leaves a
/// folder that can be finished, and a label without a database always means a loss.
fn prepare(folder: &DataFolder) -> Result<Database, FolderProblem> {
    let file = folder.path().join(DATABASE_FILE);
    let unfinished = folder.path().join(UNFINISHED_FILE);
    if folder.version()?.is_none() {
        Database::create(&unfinished)?;
        folder.write_label()?;
    }
    if !file.try_exists()? && unfinished.try_exists()? {
        fs::rename(unfinished, &file)?;
        folder.sync()?;
    }
    if !file.try_exists()? {
        let reason = format!("{DATABASE_FILE} is missing");
        return Err(FolderProblem::Damaged(reason));
    }
    Database::open_untouched(&file, Check::Whole).map_err(|error| match error {
        StoreError::Damaged(reason) => FolderProblem::Damaged(format!("{DATABASE_FILE}: {reason}")),
        error => error.into(),
    })?;
    // A want of permission must fail here, since the database would settle for reading.
    File::options().write(true).open(&file)?;
    // Release 1 must refuse the folder from here on: its clock would jump to the system's.
    folder.write_label().map_err(|error| match error {
        StoreError::Full => FolderProblem::NoRoomToMigrate,
        error => error.into(),
    })?;
    Ok(Database::open(&file))
}

impl Table for ChainFolder {
    fn get(&self, key: &[u8]) -> Result<Option<Bytes>, StoreError> {
        self.database.get(key)
    }

    fn scan(&self, from: &[u8], to: &[u8], limit: usize) -> Result<Vec<Row>, StoreError> {
        self.database.scan(from, to, limit)
    }

    fn write(&self, changes: Vec<Change>) -> Result<(), StoreError> {
        let values = changes.iter().filter_map(|(_, value)| value.as_ref());
        let bytes: u64 = values.map(|value| value.len() as u64).sum();
        // redb rounds a value up to a power of two, hence twice the bytes.
        if bytes > SMALL_WRITE_BYTES && self.folder.room() < 2 * bytes + RESERVE_BYTES {
            return Err(StoreError::Full);
        }
        // The write would succeed, and the next start would not find it.
        if !self.folder.path().join(DATABASE_FILE).try_exists()? {
            return Err(StoreError::Damaged(format!("{DATABASE_FILE} is missing")));
        }
        self.database.write(changes)
    }

    fn has_room(&self) -> bool {
        self.folder.room() > RESERVE_BYTES
    }
}
