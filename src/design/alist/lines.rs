//! An alist's text as lines of numbers, and a reader that takes them in order.

use super::error::{AlistError, Fault, Part};
use crate::ldpc::matrix::{MAX_DIMENSION, MAX_EDGES};

/// The most numbers, padding aside, in the file of any matrix.
const MAX_ENTRIES: usize = 2 * (MAX_EDGES + MAX_DIMENSION + 2);
/// The most lines with numbers in the file of any matrix.
const MAX_LINES: usize = 2 * MAX_DIMENSION + 4;
/// What separates numbers, beside white space. The last two are a byte order mark and DOS's mark
/// for the end of a file.
const SEPARATORS: &str = ",;\u{feff}\u{1a}";
/// How much of a word that is no number an error shows.
const SHOWN_CHARACTERS: usize = 24;

/// A line that holds at least one number.
pub struct Line {
    /// Its place in the file, from 1.
    pub number: usize,
    /// Its numbers, padding included.
    pub values: Vec<u32>,
}

impl Line {
    /// `fault`, at this line.
    pub fn error(&self, fault: Fault) -> AlistError {
        AlistError {
            line: self.number,
            fault,
        }
    }

    /// Its numbers without the padding.
    pub fn entries(&self) -> impl Iterator<Item = usize> {
        self.values
            .iter()
            .filter(|&&value| value != 0)
            .map(|&value| value as usize)
    }

    /// The sum of its numbers.
    pub fn sum(&self) -> u64 {
        self.values.iter().map(|&value| u64::from(value)).sum()
    }
}

/// The lines that hold numbers. A line ends with LF, CR LF or CR.
pub fn tokenize(text: &str) -> Result<Vec<Line>, AlistError> {
    let mut lines = Vec::new();
    let mut entries = 0;
    let physical = text
        .lines()
        .flat_map(|line| line.trim_end_matches('\r').split('\r'));
    for (number, content) in (1..).zip(physical) {
        let values = numbers_in(content).map_err(|fault| AlistError {
            line: number,
            fault,
        })?;
        let line = Line { number, values };
        entries += line.entries().count();
        if entries > MAX_ENTRIES {
            return Err(line.error(Fault::TooDense));
        }
        if lines.len() > MAX_LINES {
            // No matrix has this many lines, and the parser will say where the surplus starts.
            break;
        }
        if !line.values.is_empty() {
            lines.push(line);
        }
    }
    Ok(lines)
}

/// The numbers of one line, up to any comment.
fn numbers_in(line: &str) -> Result<Vec<u32>, Fault> {
    let content = line.split('#').next().unwrap_or_default();
    let is_separator = |letter: char| letter.is_whitespace() || SEPARATORS.contains(letter);
    let mut numbers = Vec::new();
    for word in content.split(is_separator).filter(|word| !word.is_empty()) {
        let Ok(number) = word.parse() else {
            let shown = word.chars().take(SHOWN_CHARACTERS).collect();
            return Err(Fault::NotANumber(shown));
        };
        numbers.push(number);
    }
    Ok(numbers)
}

/// One column's rows, or one row's columns.
pub struct IndexList {
    /// Ascending, distinct, and counted from 0.
    pub indices: Vec<u32>,
    /// The line to blame for them.
    pub line: usize,
}

/// Takes lines from the front, each as the part of the format that the caller expects.
pub struct LineReader<'a> {
    rest: &'a [Line],
    /// The line to blame if the file ends too soon.
    last_line: usize,
}

impl<'a> LineReader<'a> {
    /// A reader at the first of `lines`.
    pub fn new(lines: &'a [Line]) -> Self {
        Self {
            rest: lines,
            last_line: lines.last().map_or(1, |line| line.number),
        }
    }

    /// The lines that have not been taken.
    pub fn rest(&self) -> &'a [Line] {
        self.rest
    }

    /// Takes a line that must hold `expected` numbers.
    pub fn exactly(&mut self, expected: usize, part: Part) -> Result<&'a Line, AlistError> {
        let line = self.next(part)?;
        let found = line.values.len();
        if found != expected {
            return Err(line.error(Fault::Count {
                part,
                expected,
                found,
            }));
        }
        Ok(line)
    }

    /// Takes a list of distinct indices up to `last`, as many as the header `declared` if it did.
    pub fn list(
        &mut self,
        part: Part,
        last: usize,
        declared: Option<usize>,
    ) -> Result<IndexList, AlistError> {
        // Without padding, an empty list is a blank line, which never got here.
        let padded = self.rest.first().is_some_and(|line| line.sum() == 0);
        if declared == Some(0) && !padded {
            return Ok(IndexList {
                indices: Vec::new(),
                line: self.rest.first().map_or(self.last_line, |line| line.number),
            });
        }
        let line = self.next(part)?;
        let mut entries: Vec<usize> = line.entries().collect();
        entries.sort_unstable();
        if let Some(&index) = entries.last()
            && index > last
        {
            return Err(line.error(Fault::OutOfRange { part, index, last }));
        }
        if let Some(pair) = entries.windows(2).find(|pair| pair[0] == pair[1]) {
            let index = pair[0];
            return Err(line.error(Fault::Repeated { part, index }));
        }
        let found = entries.len();
        if let Some(declared) = declared
            && declared != found
        {
            if line.values.len() == declared && line.values[0] == 0 && found + 1 == declared {
                return Err(line.error(Fault::Zero(part)));
            }
            return Err(line.error(Fault::Weight {
                part,
                declared,
                found,
            }));
        }
        Ok(IndexList {
            indices: entries.into_iter().map(|entry| entry as u32 - 1).collect(),
            line: line.number,
        })
    }

    fn next(&mut self, part: Part) -> Result<&'a Line, AlistError> {
        let truncated = AlistError {
            line: self.last_line,
            fault: Fault::Truncated(part),
        };
        self.rest.split_off_first().ok_or(truncated)
    }
}
