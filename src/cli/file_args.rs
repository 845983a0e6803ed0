//! The files that a command's arguments name: a block to read, and optional outputs.

use std::path::{Path, PathBuf};

use bytes::Bytes;

use super::exit::Failure;
use crate::protocol::Policy;
use crate::store::files::{self, FileError};

const MEBIBYTE: usize = 1 << 20;

/// Reads a block that `policy` allows from a file, or from standard input for `-`.
pub fn read_block(path: &Path, policy: &Policy) -> Result<Bytes, Failure> {
    match files::read(path, policy.max_block_bytes) {
        Ok(block) => Ok(block.into()),
        Err(error @ FileError::TooLarge { limit, .. }) => {
            let mut message = error.to_string();
            if limit.is_multiple_of(MEBIBYTE) {
                message += &format!(" ({} MiB)", limit / MEBIBYTE);
            }
            message += " for a block: split it into several blocks";
            Err(Failure::input(message))
        }
        Err(error) => Err(error.into()),
    }
}

/// Checks that the files that a command will write can be written, before it does its work.
pub fn check_outputs<'a>(
    paths: impl IntoIterator<Item = &'a Option<PathBuf>>,
) -> Result<(), Failure> {
    for path in paths.into_iter().flatten() {
        files::check_writable(path)?;
    }
    Ok(())
}

/// Writes a file if its flag was given, and calls `content` only then.
pub fn save<B: AsRef<[u8]>>(
    path: &Option<PathBuf>,
    content: impl FnOnce() -> B,
) -> Result<(), Failure> {
    if let Some(path) = path {
        files::write(path, content().as_ref())?;
    }
    Ok(())
}
