//! A data folder: its lock, and the label that says whose it is.

use std::fmt::Display;
use std::fs::{self, File, TryLockError};
use std::io;
use std::path::{Path, PathBuf};

use super::files;
use super::table::StoreError;
use crate::base::DeploymentDigest;
use crate::base::v1::label::Label;
use crate::base::v2::store::FOLDER_VERSION;

const LABEL_FILE: &str = "label.json";
/// The label once more, so that one flipped bit does not stop a service.
const SPARE_LABEL_FILE: &str = "label.spare.json";
const MAX_LABEL_BYTES: usize = 4096;
/// The chain's log. In a node's folder of version 1, its shares.
pub(super) const DATABASE_FILE: &str = "store.redb";
/// That file's name until the label has been written.
pub(super) const UNFINISHED_FILE: &str = "store.redb.new";
/// What the name of a folder starts with that a damaged store was moved to.
const ASIDE_PREFIX: &str = "damaged-";
/// A name that only a folder with a label has.
const STORED_NAMES: [&str; 3] = [DATABASE_FILE, "shares", "log"];
/// Names that say nothing of whose a folder is. The chain's key lies here if it has no other place.
const HARMLESS_NAMES: [&str; 3] = [UNFINISHED_FILE, "lost+found", "seal.key"];

/// Whether `path` is a service's data folder, or a backup of one.
pub fn is_data_folder(path: &Path) -> bool {
    let has = |name| path.join(name).exists();
    has(LABEL_FILE) && STORED_NAMES.into_iter().any(has)
}

/// Why a data folder was refused. The message names the folder.
#[derive(Debug, thiserror::Error)]
#[error("the data folder {} {problem}", folder.display())]
pub struct FolderError {
    folder: PathBuf,
    /// What is wrong with it.
    pub problem: FolderProblem,
}

/// What can be wrong with a data folder.
#[derive(Debug, thiserror::Error)]
pub enum FolderProblem {
    /// Another process has it open.
    #[error("is in use by another process: stop that one first")]
    InUse,
    /// It has no label, and a file of this name.
    #[error("holds files that are not cito's, such as {0:?}: use an empty folder")]
    Foreign(String),
    /// A later release has written to it.
    #[error("has format version {0}, and this cito reads version {FOLDER_VERSION}: upgrade cito")]
    Newer(u32),
    /// It is another service's.
    #[error("belongs to {theirs:?}, not to {ours}")]
    OtherOwner { theirs: String, ours: String },
    /// It is another cluster's.
    #[error("belongs to another deployment")]
    OtherDeployment,
    /// What it holds cannot be read.
    #[error("is damaged, and was left as it is ({0})")]
    Damaged(String),
    /// It is of version 1, and there is no room to go on moving its contents.
    #[error("cannot be migrated, since the disk is full. Nothing is lost: make room, and go on")]
    NoRoomToMigrate,
    /// The system refused something.
    #[error("cannot be used: {0}")]
    Unusable(String),
}

impl From<io::Error> for FolderProblem {
    fn from(error: io::Error) -> Self {
        Self::Unusable(error.to_string())
    }
}

impl From<StoreError> for FolderProblem {
    fn from(error: StoreError) -> Self {
        match error {
            StoreError::Damaged(reason) => Self::Damaged(reason),
            error => Self::Unusable(error.to_string()),
        }
    }
}

/// A service's data folder, which no other process can open while this lives.
pub struct DataFolder {
    path: PathBuf,
    handle: File,
    ours: Label,
}

impl DataFolder {
    /// Locks `path` for the service `owner` of the cluster that began with this deployment. The
    /// folder is made if need be, and nothing in it is read yet.
    pub fn lock(
        path: &Path,
        owner: impl Display,
        deployment: DeploymentDigest,
    ) -> Result<Self, FolderError> {
        let handle = lock_folder(path).map_err(|problem| FolderError {
            folder: path.into(),
            problem,
        })?;
        Ok(Self {
            path: path.into(),
            handle,
            ours: Label {
                version: FOLDER_VERSION,
                owner: owner.to_string(),
                deployment: deployment.to_string(),
            },
        })
    }

    /// Where it is.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The error that names this folder and `problem`.
    pub fn refuse(&self, problem: impl Into<FolderProblem>) -> FolderError {
        FolderError {
            folder: self.path.clone(),
            problem: problem.into(),
        }
    }

    /// How many more bytes fit on its disk.
    pub(super) fn room(&self) -> u64 {
        let space = rustix::fs::fstatvfs(&self.handle);
        space.map_or(u64::MAX, |space| {
            space.f_bavail.saturating_mul(space.f_frsize)
        })
    }

    /// Makes the names in it survive a crash.
    pub(super) fn sync(&self) -> io::Result<()> {
        self.handle.sync_all()
    }

    /// The format version of a folder that is ours, or `None` for one that is unused. It writes
    /// nothing.
    pub(super) fn version(&self) -> Result<Option<u32>, FolderProblem> {
        let label = self.check_label(LABEL_FILE);
        if matches!(label, Ok(Some(_)) | Err(FolderProblem::Newer(_))) {
            return label;
        }
        if let Ok(Some(version)) = self.check_label(SPARE_LABEL_FILE) {
            return Ok(Some(version));
        }
        label?;
        self.check_unused().map(|()| None)
    }

    /// Has both labels say that the folder is ours, and of the present version.
    pub(super) fn write_label(&self) -> Result<(), StoreError> {
        let text = serde_json::to_string(&self.ours).map_err(io::Error::other)? + "\n";
        for name in [LABEL_FILE, SPARE_LABEL_FILE] {
            if !matches!(self.check_label(name), Ok(Some(FOLDER_VERSION))) {
                files::replace_file(&self.path.join(name), text.as_bytes())?;
            }
        }
        Ok(())
    }

    /// Deletes both labels, so that no service starts on what is written here next.
    pub(super) fn remove_label(&self) -> Result<(), FolderError> {
        let remove = |name| fs::remove_file(self.path.join(name));
        let removed = remove(LABEL_FILE).and(remove(SPARE_LABEL_FILE));
        removed.and(self.sync()).map_err(|error| self.refuse(error))
    }

    /// Whether a file of this name is one of the labels.
    pub(super) fn is_label(name: &str) -> bool {
        [LABEL_FILE, SPARE_LABEL_FILE].contains(&name)
    }

    /// Moves the database and the labels into a new folder within this one, which may be a mount,
    /// and returns that. A crash leaves a folder that is still damaged, or unused.
    pub(super) fn set_aside(&self) -> io::Result<PathBuf> {
        let places = (1..).map(|number: u32| self.path.join(format!("{ASIDE_PREFIX}{number}")));
        let mut free = places.filter(|place| !place.exists());
        let aside = free.next().ok_or(io::ErrorKind::AlreadyExists)?;
        fs::create_dir(&aside)?;
        for name in [DATABASE_FILE, SPARE_LABEL_FILE, LABEL_FILE] {
            if self.path.join(name).try_exists()? {
                fs::rename(self.path.join(name), aside.join(name))?;
            }
        }
        self.sync()?;
        Ok(aside)
    }

    /// The version in the label of this name, or `None` if there is no such file.
    fn check_label(&self, name: &str) -> Result<Option<u32>, FolderProblem> {
        let path = self.path.join(name);
        if !path.try_exists()? {
            return Ok(None);
        }
        let text = files::read_text(&path, MAX_LABEL_BYTES)
            .map_err(|error| FolderProblem::Damaged(error.to_string()))?;
        let theirs: Label = serde_json::from_str(&text)
            .map_err(|error| FolderProblem::Damaged(format!("{name}: {error}")))?;
        if theirs.version > FOLDER_VERSION {
            return Err(FolderProblem::Newer(theirs.version));
        }
        if theirs.deployment != self.ours.deployment {
            return Err(FolderProblem::OtherDeployment);
        }
        if theirs.owner != self.ours.owner {
            return Err(FolderProblem::OtherOwner {
                theirs: theirs.owner,
                ours: self.ours.owner.clone(),
            });
        }
        Ok(Some(theirs.version))
    }

    /// A folder without a label may hold only what a file system, or an interrupted start, leaves.
    fn check_unused(&self) -> Result<(), FolderProblem> {
        let mut names = Vec::new();
        for entry in fs::read_dir(&self.path)? {
            names.push(entry?.file_name().to_string_lossy().into_owned());
        }
        if names.iter().any(|name| STORED_NAMES.contains(&&**name)) {
            return Err(FolderProblem::Damaged(format!("{LABEL_FILE} is missing")));
        }
        let is_harmless = |name: &String| {
            name.starts_with('.')
                || name.starts_with(ASIDE_PREFIX)
                || HARMLESS_NAMES.contains(&&**name)
        };
        match names.into_iter().find(|name| !is_harmless(name)) {
            Some(name) => Err(FolderProblem::Foreign(name)),
            None => Ok(()),
        }
    }
}

impl Drop for DataFolder {
    /// Closing is not enough: a child that another thread is just starting shares the descriptor.
    fn drop(&mut self) {
        _ = self.handle.unlock();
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_copy_of_its_descriptor_keeps_no_folder_locked() {
        let path = tempfile::tempdir().unwrap();
        let lock = || DataFolder::lock(path.path(), "chain", DeploymentDigest::from_bytes([1; 32]));
        let folder = lock().unwrap();
        let _inherited = folder.handle.try_clone().unwrap();
        assert!(lock().is_err_and(|error| matches!(error.problem, FolderProblem::InUse)));
        drop(folder);
        lock().unwrap();
    }
}
