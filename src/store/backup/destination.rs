//! The folder that a backup is written to.
//!
//! The store is built in a folder of its own, and has no label until it is whole. So no service
//! starts on what a killed backup has left.

use std::fmt::Display;
use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use tempfile::TempDir;

use crate::base::DeploymentDigest;
use crate::store::files::{FileError, check_folder_name, folder_of};
use crate::store::folder::DataFolder;
use crate::store::table::StoreError;

/// What the name of the folder starts with in which a store is built.
const UNFINISHED_PREFIX: &str = "unfinished-backup-";

/// The place for one backup. Unless it is finished, dropping it deletes all that was written.
pub struct Destination {
    path: PathBuf,
    unfinished: TempDir,
    /// A folder that exists may be a mount, or have an owner and a mode that were chosen. So it is
    /// filled from within, and not replaced.
    existed: bool,
}

impl Destination {
    /// Makes ready to write to `path`, which must be an empty folder or not exist.
    pub fn prepare(path: &Path) -> Result<Self, FileError> {
        check_folder_name(path)?;
        let existed = fs::symlink_metadata(path).is_ok();
        if existed {
            check_empty(path)?;
        }
        let parent = if existed { path } else { folder_of(path) };
        let made = fs::create_dir_all(parent).and_then(|()| {
            let mut builder = tempfile::Builder::new();
            let made = builder.prefix(UNFINISHED_PREFIX).tempdir_in(parent);
            // The error would name the temporary folder, which means nothing to the user.
            made.map_err(|error| error.kind().into())
        });
        Ok(Self {
            path: path.into(),
            unfinished: made.map_err(FileError::writing(path))?,
            existed,
        })
    }

    /// Where the store is built.
    pub fn unfinished(&self) -> &Path {
        self.unfinished.path()
    }

    /// Puts the store, which must be closed and synced, in its place as the data folder of `owner`.
    pub fn finish(
        mut self,
        owner: impl Display,
        deployment: DeploymentDigest,
    ) -> Result<(), StoreError> {
        let folder = DataFolder::lock(self.unfinished(), owner, deployment);
        folder.map_err(io::Error::other)?.write_label()?;
        if self.existed {
            return Ok(self.move_up()?);
        }
        fs::rename(self.unfinished(), &self.path)?;
        self.unfinished.disable_cleanup(true);
        Ok(File::open(folder_of(&self.path))?.sync_all()?)
    }

    /// The labels go last, once all else is sure to be there.
    fn move_up(&self) -> io::Result<()> {
        let neighbours = names_in(&self.path)?;
        // Another backup may have chosen the same folder at the same moment.
        if neighbours.len() > 1 {
            return Err(io::ErrorKind::DirectoryNotEmpty.into());
        }
        let names = names_in(self.unfinished())?.into_iter();
        let (labels, others): (Vec<_>, Vec<_>) = names.partition(|name| DataFolder::is_label(name));
        for names in [others, labels] {
            for name in names {
                fs::rename(self.unfinished().join(&name), self.path.join(&name))?;
            }
            File::open(&self.path)?.sync_all()?;
        }
        Ok(())
    }
}

fn check_empty(path: &Path) -> Result<(), FileError> {
    let names = names_in(path).map_err(FileError::writing(path))?;
    let Some(name) = names.first() else {
        return Ok(());
    };
    let reason = format!("a backup needs a new or an empty folder, and this one holds {name:?}");
    Err(FileError::invalid(path, reason))
}

/// The first few names in a folder, but for the one that a new file system has.
fn names_in(path: &Path) -> io::Result<Vec<String>> {
    let mut names = Vec::new();
    for entry in fs::read_dir(path)?.take(16) {
        names.push(entry?.file_name().to_string_lossy().into_owned());
    }
    names.retain(|name| name != "lost+found");
    Ok(names)
}
