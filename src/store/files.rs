//! Reading with a bound, and writing all or nothing.

use std::fs::{self, File, Permissions};
use std::io::{self, Read, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use serde::de::DeserializeOwned;
use tempfile::NamedTempFile;

#[derive(Debug, thiserror::Error)]
pub enum FileError {
    #[error("cannot read {}: {source}{}", path.display(), hint(source))]
    Read { path: PathBuf, source: io::Error },
    #[error("cannot write {}: {source}{}", path.display(), hint(source))]
    Write { path: PathBuf, source: io::Error },
    #[error("{} is over the limit of {limit} bytes", path.display())]
    TooLarge { path: PathBuf, limit: usize },
    #[error("{}: {reason}", path.display())]
    Invalid { path: PathBuf, reason: String },
}

fn hint(error: &io::Error) -> &'static str {
    if error.kind() == io::ErrorKind::NotFound {
        "; check the path"
    } else {
        ""
    }
}

impl FileError {
    pub fn invalid(path: &Path, reason: impl ToString) -> Self {
        Self::Invalid {
            path: path.into(),
            reason: reason.to_string().trim_end().into(),
        }
    }

    pub fn writing(path: &Path) -> impl Fn(io::Error) -> Self {
        move |source| Self::Write {
            path: path.into(),
            source,
        }
    }
}

/// Reads a file, or standard input for `-`, of at most `limit` bytes.
pub fn read(path: &Path, limit: usize) -> Result<Vec<u8>, FileError> {
    let failed = |source| FileError::Read {
        path: path.into(),
        source,
    };
    let too_large = || FileError::TooLarge {
        path: path.into(),
        limit,
    };
    let (source, length): (Box<dyn Read>, u64) = if path == Path::new("-") {
        (Box::new(io::stdin()), 0)
    } else {
        let file = File::open(path).map_err(failed)?;
        let length = file.metadata().map_err(failed)?.len();
        (Box::new(file), length)
    };
    if length > limit as u64 {
        return Err(too_large());
    }
    let mut bytes = Vec::with_capacity(length as usize);
    source
        .take(limit as u64 + 1)
        .read_to_end(&mut bytes)
        .map_err(failed)?;
    if bytes.len() > limit {
        Err(too_large())
    } else {
        Ok(bytes)
    }
}

/// Reads text as editors save it: UTF-8 or UTF-16, with a byte order mark or none, and any line
/// ending. Bytes that are not UTF-8, as in a comment saved in a legacy code page, become U+FFFD.
pub fn read_text(path: &Path, limit: usize) -> Result<String, FileError> {
    let bytes = read(path, limit)?;
    let utf_16 = |rest: &[u8], unit: fn([u8; 2]) -> u16| {
        String::from_utf16_lossy(
            &rest
                .as_chunks()
                .0
                .iter()
                .map(|&pair| unit(pair))
                .collect::<Vec<_>>(),
        )
    };
    let text = match &bytes[..] {
        [0xff, 0xfe, rest @ ..] => utf_16(rest, u16::from_le_bytes),
        [0xfe, 0xff, rest @ ..] => utf_16(rest, u16::from_be_bytes),
        [0xef, 0xbb, 0xbf, rest @ ..] | rest => String::from_utf8_lossy(rest).into_owned(),
    };
    Ok(if text.contains('\r') {
        text.replace("\r\n", "\n").replace('\r', "\n")
    } else {
        text
    })
}

/// Reads TOML whose keys may be in any letter case, with `-` or `_` between their words.
pub fn read_toml<T: DeserializeOwned>(path: &Path, limit: usize) -> Result<T, FileError> {
    let text = read_text(path, limit)?;
    // Keys are rewritten in the text, not after parsing, so that errors keep their line numbers.
    let lines = text.lines().map(|line| {
        let end = if line.trim_start().starts_with('[') {
            line.find(']')
        } else {
            line.find('=')
        };
        let (key, rest) = line.split_at(end.unwrap_or(0));
        let bare = key
            .chars()
            .all(|letter| letter.is_ascii_alphanumeric() || "-_.[ \t".contains(letter));
        if bare {
            key.to_ascii_lowercase().replace('-', "_") + rest
        } else {
            line.into()
        }
    });
    toml::from_str(&lines.collect::<Vec<_>>().join("\n"))
        .map_err(|error| FileError::invalid(path, error))
}

fn folder_of(path: &Path) -> &Path {
    path.parent()
        .filter(|parent| !parent.as_os_str().is_empty())
        .unwrap_or(Path::new("."))
}

fn temporary(path: &Path, mode: u32) -> io::Result<NamedTempFile> {
    let made = tempfile::Builder::new()
        .prefix(".cito-")
        .permissions(Permissions::from_mode(mode))
        .tempfile_in(folder_of(path));
    // The error would name the temporary file, which means nothing to the user.
    made.map_err(|error| error.kind().into())
}

/// Fails now if [`write`] would fail for want of a folder or of permission, before work is spent.
pub fn check_writable(path: &Path) -> Result<(), FileError> {
    let checked = match fs::metadata(path) {
        Ok(existing) if existing.is_dir() => Err(io::ErrorKind::IsADirectory.into()),
        Ok(existing) if !existing.is_file() => Ok(()),
        _ => temporary(path, 0o600).map(drop),
    };
    checked.map_err(FileError::writing(path))
}

/// Replaces a file in one step, so that a failure leaves what was there. A device or a pipe is
/// written in place, and a link is followed.
pub fn write(path: &Path, bytes: &[u8]) -> Result<(), FileError> {
    let replace = || {
        let existing = fs::metadata(path).ok();
        if existing
            .as_ref()
            .is_some_and(|existing| !existing.is_file())
        {
            return fs::write(path, bytes);
        }
        let target = fs::canonicalize(path).unwrap_or(path.into());
        let mut file = temporary(
            &target,
            existing.map_or(0o666, |existing| existing.permissions().mode()),
        )?;
        file.write_all(bytes)?;
        file.as_file().sync_all()?;
        file.persist(&target)?;
        File::open(folder_of(&target))?.sync_all()
    };
    replace().map_err(FileError::writing(path))
}

/// Writes a file that must not exist yet, and its folder. A `secret` one only its owner can read.
pub fn create(path: &Path, bytes: &[u8], secret: bool) -> Result<(), FileError> {
    let create = || {
        fs::create_dir_all(folder_of(path))?;
        let mut file = temporary(path, if secret { 0o600 } else { 0o666 })?;
        file.write_all(bytes)?;
        file.as_file().sync_all()?;
        file.persist_noclobber(path)?;
        File::open(folder_of(path))?.sync_all()
    };
    create().map_err(FileError::writing(path))
}

pub fn create_folder(path: &Path) -> Result<(), FileError> {
    fs::create_dir_all(path).map_err(FileError::writing(path))
}
