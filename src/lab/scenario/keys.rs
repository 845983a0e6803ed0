//! The keys of one table of a scenario's file, each with its line.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::str::FromStr;
use std::time::Duration;

use toml::{Spanned, Value};

use crate::base::look_alike;

/// The latest time that a scenario may name, and its longest wait.
const LONGEST_TIME: Duration = Duration::from_secs(7 * 86_400);

/// A table as the parser gives it.
pub(super) type SpannedTable = BTreeMap<Spanned<String>, Value>;

/// What is wrong with a scenario, and where.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("line {line}: {reason}")]
pub struct Mistake {
    /// Counted from 1.
    pub line: usize,
    /// For people to read.
    pub reason: String,
}

/// Finds the line of a byte of some text.
pub(super) struct Lines(Vec<usize>);

impl Lines {
    /// For `text`.
    pub fn of(text: &str) -> Self {
        Self(text.match_indices('\n').map(|(end, _)| end).collect())
    }

    /// The line, from 1, of the byte at `offset`.
    pub fn at(&self, offset: usize) -> usize {
        self.0.partition_point(|&end| end < offset) + 1
    }
}

/// One table.
#[derive(Debug, Clone)]
pub(super) struct Keys {
    /// Where it starts.
    pub line: usize,
    /// Each key's line and value.
    entries: BTreeMap<String, (usize, Value)>,
}

impl Keys {
    /// The table that starts at `line`.
    pub fn new(line: usize, table: SpannedTable, lines: &Lines) -> Self {
        let locate = |(key, value): (Spanned<String>, Value)| {
            let line = lines.at(key.span().start);
            (key.into_inner(), (line, value))
        };
        let entries = table.into_iter().map(locate).collect();
        Self { line, entries }
    }

    /// Its keys, in the order of their lines.
    pub fn names(&self) -> Vec<&str> {
        let mut names = Vec::from_iter(self.entries.keys().map(String::as_str));
        names.sort_by_key(|&name| self.entries[name].0);
        names
    }

    /// Whether it has this key.
    pub fn has(&self, key: &str) -> bool {
        self.entries.contains_key(key)
    }

    /// A mistake at the line of `key`, or at the table's own if it has none such. An invisible or
    /// look-alike character in the key's value is named.
    pub fn mistake(&self, key: &str, reason: impl Display) -> Mistake {
        let entry = self.entries.get(key);
        let text = entry.and_then(|(_, value)| as_text(value, &[",", ":"]));
        Mistake {
            line: entry.map_or(self.line, |entry| entry.0),
            reason: match text.as_deref().and_then(look_alike::in_value) {
                Some(suspect) => format!("{reason}; its value has {suspect}"),
                None => reason.to_string(),
            },
        }
    }

    /// What `read` makes of a key's value as text.
    pub fn read<T, E: Display>(
        &self,
        key: &str,
        read: impl FnOnce(&str) -> Result<T, E>,
    ) -> Result<Option<T>, Mistake> {
        let Some((_, value)) = self.entries.get(key) else {
            return Ok(None);
        };
        let Some(text) = as_text(value, &[",", ":"]) else {
            return Err(self.mistake(key, format!("{key} takes text in quotes, or numbers")));
        };
        let read = read(&text).map_err(|error| self.mistake(key, format!("{key}: {error}")));
        read.map(Some)
    }

    /// A key's value, by its type's `FromStr`.
    pub fn get<T: FromStr<Err: Display>>(&self, key: &str) -> Result<Option<T>, Mistake> {
        self.read(key, str::parse)
    }

    /// A key's value as a length of time.
    pub fn time(&self, key: &str) -> Result<Option<Duration>, Mistake> {
        self.read(key, |text| {
            let time = humantime::parse_duration(&text.trim().to_ascii_lowercase());
            match time {
                Ok(time) if time <= LONGEST_TIME => Ok(time),
                Ok(_) => Err(format!("{text:?} is more than the 7 days that are allowed")),
                Err(_) => Err(format!(
                    "{text:?} is no time: write a number with its unit, as in 500ms, 10s or 1h 30m"
                )),
            }
        })
    }
}

/// A list is joined by the first of `joints`, and a list within it by the next. So `[0, 3]` reads as
/// `0,3`, and `[[4, 15], [4, 18]]` as `4:15,4:18`.
fn as_text(value: &Value, joints: &[&str]) -> Option<String> {
    match value {
        Value::String(text) => Some(text.clone()),
        Value::Integer(number) => Some(number.to_string()),
        Value::Float(number) => Some(number.to_string()),
        Value::Array(items) => {
            let (joint, inner) = joints.split_first()?;
            let items: Option<Vec<_>> = items.iter().map(|item| as_text(item, inner)).collect();
            Some(items?.join(joint))
        }
        Value::Boolean(_) | Value::Datetime(_) | Value::Table(_) => None,
    }
}
