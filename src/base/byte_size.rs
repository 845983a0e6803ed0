//! Sizes as people write them, such as `10MB` or `16 MiB`.

use std::fmt;
use std::str::FromStr;

const UNITS: [(&str, usize); 8] = [
    ("", 1),
    ("b", 1),
    ("kb", 1000),
    ("mb", 1_000_000),
    ("gb", 1_000_000_000),
    ("kib", 1 << 10),
    ("mib", 1 << 20),
    ("gib", 1 << 30),
];

/// A number of bytes. It parses from a whole number, which may have `_` between its digits, and an
/// optional unit in any letter case.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct ByteSize(pub usize);

/// A text that is no size, or one that does not fit a `usize`.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0:?} is no size: write a whole number of bytes, or of kB, MB, GB, KiB, MiB or GiB")]
pub struct ByteSizeError(String);

impl FromStr for ByteSize {
    type Err = ByteSizeError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let bytes = parse(text.trim()).ok_or_else(|| ByteSizeError(text.into()))?;
        Ok(Self(bytes))
    }
}

/// As a plain number, which parses again.
impl fmt::Display for ByteSize {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

fn parse(text: &str) -> Option<usize> {
    let number = text.trim_end_matches(char::is_alphabetic);
    let unit = &text[number.len()..];
    let (_, unit_bytes) = UNITS
        .into_iter()
        .find(|(name, _)| name.eq_ignore_ascii_case(unit))?;
    let count: usize = number.trim().replace('_', "").parse().ok()?;
    count.checked_mul(unit_bytes)
}
