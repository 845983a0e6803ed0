//! Reading with a bound, and writing all or nothing.

use std::fs::{self, File, Permissions};
use std::io::{self, Read, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use serde::de::DeserializeOwned;
use tempfile::NamedTempFile;

/// The permissions of a new file, before the umask.
const PUBLIC_MODE: u32 = 0o666;
const SECRET_MODE: u32 = 0o600;

/// Why a file cannot be used. Every message names the file.
#[derive(Debug, thiserror::Error)]
pub enum FileError {
    /// It cannot be opened or read.
    #[error("cannot read {}: {source}{}", path.display(), hint(source))]
    Read {
        /// The file or folder, as the caller named it.
        path: PathBuf,
        /// What the operating system said.
        source: io::Error,
    },
    /// It cannot be made or replaced.
    #[error("cannot write {}: {source}{}", path.display(), hint(source))]
    Write {
        /// The file or folder, as the caller named it.
        path: PathBuf,
        /// What the operating system said.
        source: io::Error,
    },
    /// It is longer than its reader allows.
    #[error("{} is over the limit of {limit} bytes", path.display())]
    TooLarge {
        /// The file, as the caller named it.
        path: PathBuf,
        /// The most bytes that were allowed.
        limit: usize,
    },
    /// What it holds is wrong.
    #[error("{}: {reason}", path.display())]
    Invalid {
        /// The file or folder, as the caller named it.
        path: PathBuf,
        /// What is wrong, for people to read.
        reason: String,
    },
}

fn hint(error: &io::Error) -> &'static str {
    match error.kind() {
        io::ErrorKind::NotFound => "; check the path",
        _ => "",
    }
}

impl FileError {
    /// A [`Self::Invalid`], without the line break that ends some parsers' errors.
    pub fn invalid(path: &Path, reason: impl ToString) -> Self {
        Self::Invalid {
            path: path.into(),
            reason: reason.to_string().trim_end().into(),
        }
    }

    /// For `map_err`: turns an I/O error into a [`Self::Read`] of `path`.
    pub fn reading(path: &Path) -> impl Fn(io::Error) -> Self {
        move |source| Self::Read {
            path: path.into(),
            source,
        }
    }

    /// For `map_err`: turns an I/O error into a [`Self::Write`] of `path`.
    pub fn writing(path: &Path) -> impl Fn(io::Error) -> Self {
        move |source| Self::Write {
            path: path.into(),
            source,
        }
    }
}

/// Reads a file, or standard input for `-`, of at most `limit` bytes. It stops one byte past the
/// limit, so an endless source is safe.
pub fn read(path: &Path, limit: usize) -> Result<Vec<u8>, FileError> {
    let too_large = || FileError::TooLarge {
        path: path.into(),
        limit,
    };
    let mut bytes = Vec::new();
    let source: Box<dyn Read> = if path == Path::new("-") {
        Box::new(io::stdin())
    } else {
        let file = File::open(path).map_err(FileError::reading(path))?;
        let length = file.metadata().map_err(FileError::reading(path))?.len();
        if length > limit as u64 {
            return Err(too_large());
        }
        bytes.reserve_exact(length as usize);
        Box::new(file)
    };
    // A pipe or a device tells no length beforehand.
    source
        .take(limit as u64 + 1)
        .read_to_end(&mut bytes)
        .map_err(FileError::reading(path))?;
    if bytes.len() > limit {
        return Err(too_large());
    }
    Ok(bytes)
}

/// Reads text as editors save it: UTF-8 or UTF-16, with a byte order mark or none, and any line
/// ending. Bytes that are not UTF-8, as in a comment saved in a legacy code page, become U+FFFD.
pub fn read_text(path: &Path, limit: usize) -> Result<String, FileError> {
    let bytes = read(path, limit)?;
    let text = match &bytes[..] {
        [0xff, 0xfe, rest @ ..] => from_utf_16(rest, u16::from_le_bytes),
        [0xfe, 0xff, rest @ ..] => from_utf_16(rest, u16::from_be_bytes),
        [0xef, 0xbb, 0xbf, rest @ ..] | rest => String::from_utf8_lossy(rest).into_owned(),
    };
    if !text.contains('\r') {
        return Ok(text);
    }
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
}

fn from_utf_16(bytes: &[u8], to_unit: fn([u8; 2]) -> u16) -> String {
    let (pairs, _odd_byte) = bytes.as_chunks();
    let units: Vec<u16> = pairs.iter().copied().map(to_unit).collect();
    String::from_utf16_lossy(&units)
}

/// Reads TOML whose keys may be in any letter case, with `-` or `_` between their words.
pub fn read_toml<T: DeserializeOwned>(path: &Path, limit: usize) -> Result<T, FileError> {
    let text = read_toml_text(path, limit)?;
    toml::from_str(&text).map_err(|error| FileError::invalid(path, error))
}

/// The text that [`read_toml`] parses. Keys are rewritten in it, and not after parsing, so that
/// errors keep their line numbers.
pub fn read_toml_text(path: &Path, limit: usize) -> Result<String, FileError> {
    let text = read_text(path, limit)?;
    let lines: Vec<String> = text.lines().map(with_snake_case_key).collect();
    Ok(lines.join("\n"))
}

/// Rewrites the key or the table's name that starts a line, unless it is quoted.
fn with_snake_case_key(line: &str) -> String {
    let is_table = line.trim_start().starts_with('[');
    let key_end = line.find(if is_table { ']' } else { '=' });
    let (key, rest) = line.split_at(key_end.unwrap_or(0));
    let is_bare = key
        .chars()
        .all(|letter| letter.is_ascii_alphanumeric() || "-_.[ \t".contains(letter));
    if !is_bare {
        return line.into();
    }
    key.to_ascii_lowercase().replace('-', "_") + rest
}

/// Fails now if [`write()`] would fail for want of a folder or of permission, before work is spent.
pub fn check_writable(path: &Path) -> Result<(), FileError> {
    let checked = match fs::metadata(path) {
        Ok(existing) if existing.is_dir() => Err(io::ErrorKind::IsADirectory.into()),
        Ok(existing) if !existing.is_file() => Ok(()),
        _ => temporary_beside(path, SECRET_MODE).map(drop),
    };
    checked.map_err(FileError::writing(path))
}

/// Replaces a file in one step, so that a failure leaves what was there. A device or a pipe is
/// written in place, and a link is followed.
pub fn write(path: &Path, bytes: &[u8]) -> Result<(), FileError> {
    let written = match fs::metadata(path) {
        Ok(existing) if !existing.is_file() => fs::write(path, bytes),
        Ok(existing) => replace(path, bytes, existing.permissions().mode()),
        Err(_) => replace(path, bytes, PUBLIC_MODE),
    };
    written.map_err(FileError::writing(path))
}

/// As [`write()`] for a regular file, with the system's own error.
pub(super) fn replace_file(path: &Path, bytes: &[u8]) -> io::Result<()> {
    replace(path, bytes, PUBLIC_MODE)
}

/// Writes a file that must not exist yet, and its folder. It appears whole or not at all.
pub fn create_public(path: &Path, bytes: &[u8]) -> Result<(), FileError> {
    create_new(path, bytes, PUBLIC_MODE).map_err(FileError::writing(path))
}

/// As [`create_public`], but at no moment can anyone but its owner read the file.
pub fn create_secret(path: &Path, bytes: &[u8]) -> Result<(), FileError> {
    create_new(path, bytes, SECRET_MODE).map_err(FileError::writing(path))
}

/// Makes a folder and those above it. One that exists is no error.
pub fn create_folder(path: &Path) -> Result<(), FileError> {
    fs::create_dir_all(path).map_err(FileError::writing(path))
}

fn replace(path: &Path, bytes: &[u8], mode: u32) -> io::Result<()> {
    let target = fs::canonicalize(path).unwrap_or(path.into());
    stage(&target, bytes, mode)?.persist(&target)?;
    sync_folder_of(&target)
}

fn create_new(path: &Path, bytes: &[u8], mode: u32) -> io::Result<()> {
    fs::create_dir_all(folder_of(path))?;
    stage(path, bytes, mode)?.persist_noclobber(path)?;
    sync_folder_of(path)
}

/// A temporary file that has `bytes` on the disk, and needs only to be renamed to `path`.
fn stage(path: &Path, bytes: &[u8], mode: u32) -> io::Result<NamedTempFile> {
    let mut file = temporary_beside(path, mode)?;
    file.write_all(bytes)?;
    file.as_file().sync_all()?;
    Ok(file)
}

fn temporary_beside(path: &Path, mode: u32) -> io::Result<NamedTempFile> {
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
fn sync_folder_of(path: &Path) -> io::Result<()> {
    File::open(folder_of(path))?.sync_all()
}

/// The folder that `path` is in.
pub(super) fn folder_of(path: &Path) -> &Path {
    path.parent()
        .filter(|parent| !parent.as_os_str().is_empty())
        .unwrap_or(Path::new("."))
}
