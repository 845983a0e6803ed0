//! Reading bytes or text, with a bound.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use super::error::FileError;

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
