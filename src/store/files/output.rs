//! Writing an output that a user has named, to the same effect as `cp`.
//!
//! A file keeps its mode, owner, group, extended attributes and hard links. It is replaced all or
//! nothing if a new file can have all of those, and is otherwise written in place.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, Write};
use std::os::fd::{AsFd, BorrowedFd, RawFd};
use std::os::unix::fs::{FileExt, MetadataExt, fchown};
use std::path::Path;

use rustix::fs::{fgetxattr, flistxattr};
use tempfile::NamedTempFile;

use super::destination::{Destination, STANDARD_OUTPUT};
use super::error::FileError;
use super::whole::{PUBLIC_MODE, SECRET_MODE, stage, sync_folder_of, temporary_beside};

const STANDARD_ERROR: RawFd = 2;
/// The set-user-ID and set-group-ID bits, which the system may clear when a file is written.
const SET_ID_BITS: u32 = 0o6000;
/// The most that Linux allows for the names of a file's extended attributes, and for each value.
const MAX_ATTRIBUTE_BYTES: usize = 64 << 10;

/// Fails now if [`write()`] would fail for want of a folder or of permission, before work is spent.
pub fn check_writable(path: &Path) -> Result<(), FileError> {
    let checked = Destination::of(path).and_then(|destination| match destination {
        Destination::Descriptor(number) => inherited(number).map(drop),
        // To open a pipe would wait for its reader, and to close it would send that reader away.
        Destination::OthersDescriptor | Destination::Device => Ok(()),
        Destination::Existing(name) => File::options().write(true).open(name).map(drop),
        Destination::New(name) => temporary_beside(&name, SECRET_MODE).map(drop),
    });
    checked.map_err(FileError::writing(path))
}

/// Writes an output, or standard output for `-`. A link is followed, even to a file that is not
/// there yet. A descriptor, such as `/dev/stdout`, is written where it stands, so `>>` appends.
pub fn write(path: &Path, bytes: &[u8]) -> Result<(), FileError> {
    let written = Destination::of(path).and_then(|destination| match destination {
        Destination::Descriptor(number) => write_descriptor(number, bytes),
        Destination::OthersDescriptor => File::options().append(true).open(path)?.write_all(bytes),
        Destination::Device => fs::write(path, bytes),
        Destination::Existing(name) => write_over(&name, bytes),
        Destination::New(name) => {
            stage(&name, bytes, PUBLIC_MODE)?.persist(&name)?;
            sync_rename(&name)
        }
    });
    written.map_err(FileError::writing(path))
}

fn write_descriptor(number: RawFd, bytes: &[u8]) -> io::Result<()> {
    match inherited(number)?.write_all(bytes) {
        // A reader that has seen enough, such as `head`, is no failure.
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe && number == STANDARD_OUTPUT => {
            Ok(())
        }
        written => written,
    }
}

/// A descriptor of this process, for writing. Standard output and error are copied, so that what the
/// shell writes next comes after. Only `unsafe` could copy another, so that is opened to append.
fn inherited(number: RawFd) -> io::Result<File> {
    let copy = |stream: BorrowedFd| stream.try_clone_to_owned().map(File::from);
    match number {
        STANDARD_OUTPUT => return copy(io::stdout().as_fd()),
        STANDARD_ERROR => return copy(io::stderr().as_fd()),
        _ => {}
    }
    // The entry's own mode says how the descriptor was opened, which opening it again would ignore.
    let entry = format!("/dev/fd/{number}");
    if !fs::symlink_metadata(&entry).is_ok_and(|found| !found.permissions().readonly()) {
        let reason = format!("descriptor {number} is not open for writing");
        return Err(io::Error::new(io::ErrorKind::PermissionDenied, reason));
    }
    File::options().append(true).open(entry)
}

/// It is the file's own permission that counts, and not its folder's.
fn write_over(name: &Path, bytes: &[u8]) -> io::Result<()> {
    let old = File::options().write(true).open(name)?;
    if let Some(mut twin) = empty_twin(&old, name) {
        twin.write_all(bytes)?;
        twin.as_file().sync_all()?;
        // A file that is mounted by itself, as into a container, cannot be renamed over.
        if twin.persist(name).is_ok() {
            return sync_rename(name);
        }
    }
    write_in_place(&old, bytes)
}

/// An empty file beside `old` that could take its place unnoticed, if one can be made.
fn empty_twin(old: &File, name: &Path) -> Option<NamedTempFile> {
    let facts = old.metadata().ok()?;
    if facts.nlink() > 1 || facts.mode() & SET_ID_BITS != 0 {
        return None;
    }
    let twin = temporary_beside(name, SECRET_MODE).ok()?;
    twin.as_file().set_permissions(facts.permissions()).ok()?;
    fchown(twin.as_file(), Some(facts.uid()), Some(facts.gid())).ok()?;
    (attributes(twin.as_file())? == attributes(old)?).then_some(twin)
}

/// A file's extended attributes, which hold its access control list too. `None` if one cannot be
/// read.
fn attributes(file: &File) -> Option<BTreeMap<Vec<u8>, Vec<u8>>> {
    let mut names = vec![0; MAX_ATTRIBUTE_BYTES];
    // This fails on a file system that has no such attributes.
    let length = flistxattr(file, &mut names[..]).unwrap_or(0);
    let mut attributes = BTreeMap::new();
    let mut value = vec![0; MAX_ATTRIBUTE_BYTES];
    for name in names[..length].split(|&byte| byte == 0) {
        if !name.is_empty() {
            let length = fgetxattr(file, name, &mut value[..]).ok()?;
            attributes.insert(name.to_vec(), value[..length].to_vec());
        }
    }
    Some(attributes)
}

/// The file grows first, so that a full disk is met before any old byte is lost.
fn write_in_place(file: &File, bytes: &[u8]) -> io::Result<()> {
    let old_length = file.metadata()?.len();
    let (over, beyond) = bytes.split_at(old_length.min(bytes.len() as u64) as usize);
    if let Err(error) = file.write_all_at(beyond, old_length) {
        _ = file.set_len(old_length);
        return Err(error);
    }
    file.write_all_at(over, 0)?;
    file.set_len(bytes.len() as u64)?;
    file.sync_all()
}

fn sync_rename(name: &Path) -> io::Result<()> {
    match sync_folder_of(name) {
        // A folder may let a user add files, and not open it.
        Err(error) if error.kind() == io::ErrorKind::PermissionDenied => Ok(()),
        synced => synced,
    }
}
