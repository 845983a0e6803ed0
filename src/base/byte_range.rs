//! A part of a block as people and HTTP name it: `100-199`, `100-` or `-100`.

use std::fmt;
use std::ops::Range;
use std::str::FromStr;

use super::text;

/// Some bytes of a block whose length is not known yet. Bytes count from 0.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ByteRange {
    /// From `first` to `last`, both included, or to the block's end if that comes before.
    Between {
        /// The first byte.
        first: u64,
        /// The last one, which is not before it.
        last: u64,
    },
    /// The last so many bytes, or the whole of a shorter block.
    Tail(u64),
}

/// Why a text names no bytes.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum ParseRangeError {
    /// It has none of the three forms.
    #[error(
        "a range is FIRST-LAST in bytes from 0, both included, such as 0-1023; FIRST- goes to the \
         end, and -COUNT is the last so many"
    )]
    Syntax,
    /// The first byte comes after the last.
    #[error("the range {0}-{1} runs backwards: write {1}-{0}")]
    Backwards(u64, u64),
}

/// A range has no byte of a block.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error(
    "the range {range} has none of the block's {}, which count from 0",
    text::count(*length as u64, "byte")
)]
pub struct OutsideBlock {
    range: ByteRange,
    length: usize,
}

impl ByteRange {
    /// The one or more bytes that it names of a block of `length`.
    pub fn within(self, length: usize) -> Result<Range<usize>, OutsideBlock> {
        let capped = |offset: u64| offset.min(length as u64) as usize;
        let bytes = match self {
            Self::Between { first, last } => capped(first)..capped(last.saturating_add(1)),
            Self::Tail(count) => length - capped(count)..length,
        };
        if bytes.is_empty() {
            return Err(OutsideBlock {
                range: self,
                length,
            });
        }
        Ok(bytes)
    }
}

impl FromStr for ByteRange {
    type Err = ParseRangeError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (first, last) = text.split_once('-').ok_or(ParseRangeError::Syntax)?;
        match (offset(first)?, offset(last)?) {
            (Some(first), Some(last)) if first > last => {
                Err(ParseRangeError::Backwards(first, last))
            }
            (Some(first), last) => Ok(Self::Between {
                first,
                last: last.unwrap_or(u64::MAX),
            }),
            (None, Some(count)) => Ok(Self::Tail(count)),
            (None, None) => Err(ParseRangeError::Syntax),
        }
    }
}

/// Digits, or nothing. A number too large to hold lies past every block, as the largest does.
fn offset(text: &str) -> Result<Option<u64>, ParseRangeError> {
    let digits = text.trim();
    if !digits.bytes().all(|digit| digit.is_ascii_digit()) {
        return Err(ParseRangeError::Syntax);
    }
    Ok((!digits.is_empty()).then(|| digits.parse().unwrap_or(u64::MAX)))
}

impl fmt::Display for ByteRange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Between {
                first,
                last: u64::MAX,
            } => write!(f, "{first}-"),
            Self::Between { first, last } => write!(f, "{first}-{last}"),
            Self::Tail(count) => write!(f, "-{count}"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_range_includes_both_ends_and_stops_at_the_blocks() {
        for (text, bytes) in [
            ("0-0", Some(0..1)),
            (" 2 - 5 ", Some(2..6)),
            ("9-", Some(9..10)),
            ("4-99999999999999999999999", Some(4..10)),
            ("-3", Some(7..10)),
            ("-30", Some(0..10)),
            ("10-", None),
            ("10-20", None),
            ("-0", None),
        ] {
            let range: ByteRange = text.parse().unwrap();
            assert_eq!(range.within(10).ok(), bytes, "{text}");
            assert!(range.within(0).is_err(), "{text}");
        }
        for text in ["", "-", "5", "5-2", "a-b", "+1-2", "1-2-3", "0-1,4-5"] {
            assert!(text.parse::<ByteRange>().is_err(), "{text}");
        }
    }
}
