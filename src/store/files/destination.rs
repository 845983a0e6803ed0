//! What the name of an output stands for, once its links are followed.

use std::fs::{self, Metadata};
use std::io;
use std::os::fd::RawFd;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use super::whole::folder_of;

/// The descriptor of standard output.
pub(super) const STANDARD_OUTPUT: RawFd = 1;
/// The most links in a row that Linux follows.
const MAX_LINKS: usize = 40;
/// The folders whose entries are this process's descriptors.
const OWN_DESCRIPTORS: [&str; 3] = ["/dev/fd", "/proc/self/fd", "/proc/thread-self/fd"];

/// Where an output goes.
pub(super) enum Destination {
    /// A descriptor of this process, as `-`, `/dev/stderr` and `/dev/fd/3` name one.
    Descriptor(RawFd),
    /// Another process's descriptor, such as `/proc/1/fd/1`, which is a container's log.
    OthersDescriptor,
    /// A device or a named pipe.
    Device,
    /// A regular file, by a name that is no link.
    Existing(PathBuf),
    /// A file that is not there yet, by a name that is no link.
    New(PathBuf),
}

impl Destination {
    /// Links are followed one at a time, since a descriptor is itself a link to the file that it has
    /// open. To go on to that file would lose the shell's `>>`.
    pub fn of(path: &Path) -> io::Result<Self> {
        if path.as_os_str() == "-" {
            return Ok(Self::Descriptor(STANDARD_OUTPUT));
        }
        // The system has the first word, since it refuses circles, and others' links in /tmp.
        let found = match fs::metadata(path) {
            Ok(found) => Some(found),
            Err(error) if error.kind() == io::ErrorKind::NotFound => None,
            Err(error) => return Err(error),
        };
        let mut name = path.to_owned();
        for _ in 0..MAX_LINKS {
            if let Some(descriptor) = Self::as_descriptor(&name) {
                return Ok(descriptor);
            }
            match fs::read_link(&name) {
                Ok(target) => name = folder_of(&name).join(target),
                Err(_) => break,
            }
        }
        let ends_as_folder = name.as_os_str().as_encoded_bytes().ends_with(b"/");
        match found {
            Some(found) if found.is_file() => Ok(Self::Existing(name)),
            Some(found) if !found.is_dir() => Ok(Self::Device),
            None if !ends_as_folder => Ok(Self::New(name)),
            _ => Err(io::ErrorKind::IsADirectory.into()),
        }
    }

    fn as_descriptor(name: &Path) -> Option<Self> {
        let number: u32 = name.file_name()?.to_str()?.parse().ok()?;
        let folder = folder_of(name).canonicalize().ok()?;
        let is_folder = |own| fs::canonicalize(own).is_ok_and(|own| own == folder);
        if OWN_DESCRIPTORS.into_iter().any(is_folder) {
            return Some(Self::Descriptor(number.try_into().ok()?));
        }
        (folder.starts_with("/proc") && folder.ends_with("fd")).then_some(Self::OthersDescriptor)
    }
}

/// One regular file, by whichever of its names and links it was reached.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Place {
    /// One that is there, as its device and its inode.
    Existing(u64, u64),
    /// One that is not there yet, as its whole path.
    New(PathBuf),
}

impl Place {
    /// The regular file that `path` leads to, if there is one. `-` leads to none.
    pub fn of_existing(path: &Path) -> Option<Self> {
        if path.as_os_str() == "-" {
            return None;
        }
        let found = fs::metadata(path).ok().filter(Metadata::is_file)?;
        Some(Self::Existing(found.dev(), found.ino()))
    }
}

/// The file whose contents an output of this name would set. `None` for a descriptor or a device,
/// where one output follows another.
pub fn place_of(path: &Path) -> Option<Place> {
    match Destination::of(path).ok()? {
        Destination::Existing(_) => Place::of_existing(path),
        Destination::New(name) => {
            let folder = folder_of(&name).canonicalize().ok()?;
            Some(Place::New(folder.join(name.file_name()?)))
        }
        _ => None,
    }
}
