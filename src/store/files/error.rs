//! Why a file cannot be used.

use std::io;
use std::path::{Path, PathBuf};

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
