//! Reading TOML as people type it.

use std::path::Path;

use serde::de::DeserializeOwned;

use super::error::FileError;
use super::reading::read_text;
use crate::base::look_alike;

/// Reads TOML whose keys may be in any letter case, with `-` or `_` between their words.
pub fn read_toml<T: DeserializeOwned>(path: &Path, limit: usize) -> Result<T, FileError> {
    parse_toml(&read_toml_text(path, limit)?, path)
}

/// Parses the `text` that [`read_toml_text`] gave for `path`. If it fails at an invisible or
/// look-alike character, the error names that.
pub fn parse_toml<T: DeserializeOwned>(text: &str, path: &Path) -> Result<T, FileError> {
    toml::from_str(text).map_err(|error| {
        let span = error.span().unwrap_or(0..text.len());
        FileError::invalid(path, look_alike::explain(text, span, error))
    })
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
