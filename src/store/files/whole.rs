//! Writing a file all or nothing: it is made under another name, and then renamed.

use std::fs::{self, File, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use tempfile::NamedTempFile;

use super::error::FileError;

/// The permissions of a new file, before the umask.
pub(super) const PUBLIC_MODE: u32 = 0o666;
/// Those of a file that only its owner may read.
pub(super) const SECRET_MODE: u32 = 0o600;

/// Replaces one of cito's own files in one step, so that a failure or a crash leaves what was there.
/// A link to a file is followed.
pub fn replace(path: &Path, bytes: &[u8]) -> Result<(), FileError> {
    replace_file(path, bytes).map_err(FileError::writing(path))
}

/// As [`replace`], with the system's own error.
pub fn replace_file(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let target = fs::canonicalize(path).unwrap_or(path.into());
    let mode = fs::metadata(&target).map_or(PUBLIC_MODE, |old| old.permissions().mode());
    stage(&target, bytes, mode)?.persist(&target)?;
    sync_folder_of(&target)
}

/// Writes a file that must not exist yet, and its folder. It appears whole or not at all.
pub fn create_public(path: &Path, bytes: &[u8]) -> Result<(), FileError> {
    create_new(path, bytes, PUBLIC_MODE).map_err(FileError::writing(path))
}

/// As [`create_public`], but at no moment can anyone but its owner read the file.
pub fn create_secret(path: &Path, bytes: &[u8]) -> Result<(), FileError> {
    create_new(path, bytes, SECRET_MODE).map_err(FileError::writing(path))
}

/// Refuses `-` as the name of a folder to write.
pub fn check_folder_name(path: &Path) -> Result<(), FileError> {
    if path.as_os_str() == "-" {
        let reason = "that means standard output, which cannot take a folder: name one";
        return Err(FileError::invalid(path, reason));
    }
    Ok(())
}

/// Makes a folder and those above it. One that exists is no error.
pub fn create_folder(path: &Path) -> Result<(), FileError> {
    check_folder_name(path)?;
    fs::create_dir_all(path).map_err(FileError::writing(path))
}

fn create_new(path: &Path, bytes: &[u8], mode: u32) -> io::Result<()> {
    fs::create_dir_all(folder_of(path))?;
    stage(path, bytes, mode)?.persist_noclobber(path)?;
    sync_folder_of(path)
}

/// A temporary file that has `bytes` on the disk, and needs only to be renamed to `path`.
pub(super) fn stage(path: &Path, bytes: &[u8], mode: u32) -> io::Result<NamedTempFile> {
    let mut file = temporary_beside(path, mode)?;
    file.write_all(bytes)?;
    file.as_file().sync_all()?;
    Ok(file)
}

/// An empty file in the folder of `path`, which is removed unless it is renamed.
pub(super) fn temporary_beside(path: &Path, mode: u32) -> io::Result<NamedTempFile> {
    let made = tempfile::Builder::new()
        .prefix(".cito-")
        .permissions(Permissions::from_mode(mode))
        .tempfile_in(folder_of(path));
    // The error would name the temporary file, which means nothing to the user.
    made.map_err(|error| match error.kind() {
        kind @ io::ErrorKind::NotFound => io::Error::new(kind, "its folder does not exist"),
        kind => kind.into(),
    })
}

/// Makes a rename to `path` survive a crash.
pub(super) fn sync_folder_of(path: &Path) -> io::Result<()> {
    File::open(folder_of(path))?.sync_all()
}

/// The folder that `path` is in.
pub fn folder_of(path: &Path) -> &Path {
    path.parent()
        .filter(|parent| !parent.as_os_str().is_empty())
        .unwrap_or(Path::new("."))
}
