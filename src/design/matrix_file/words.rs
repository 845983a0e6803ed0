//! What the formats share: lines without their comments, numbers, and a matrix that fills up.

use super::error::{Fault, ReadError};
use crate::ldpc::Matrix;
use crate::ldpc::matrix::{MAX_DIMENSION, MAX_EDGES, MatrixError};

/// A byte order mark and DOS's mark for the end of a file, which count as white space.
const MARKS: [char; 2] = ['\u{feff}', '\u{1a}'];
/// How much of a word an error shows.
const SHOWN_CHARACTERS: usize = 24;

/// A line, or a part of one, that has at least one word.
#[derive(Clone, Copy)]
pub struct Line<'a> {
    /// Its place in the file, from 1.
    pub number: usize,
    /// What stands before any comment.
    pub text: &'a str,
}

impl<'a> Line<'a> {
    /// What stands between white space, commas and semicolons.
    pub fn words(self) -> impl Iterator<Item = &'a str> + Clone {
        let is_separator = |letter| is_space(letter) || letter == ',' || letter == ';';
        let words = self.text.split(is_separator);
        words.filter(|word| !word.is_empty())
    }

    /// Its words, of which there must be `N`. `part` says what they are for.
    pub fn exactly<const N: usize>(self, part: &'static str) -> Result<[&'a str; N], Fault> {
        self.check_count(N, part)?;
        let mut words = self.words();
        Ok(std::array::from_fn(|_| words.next().unwrap_or_default()))
    }

    /// Fails unless it has `expected` words. `part` says what they are for.
    pub fn check_count(self, expected: usize, part: &'static str) -> Result<(), Fault> {
        let found = self.words().count();
        if found != expected {
            return Err(Fault::Count {
                part,
                expected,
                found,
            });
        }
        Ok(())
    }
}

/// Whether `letter` is white space, or a mark that an editor has left.
pub fn is_space(letter: char) -> bool {
    letter.is_whitespace() || MARKS.contains(&letter)
}

/// Every line with its number, from 1. A line ends with LF, CR LF or CR.
pub fn numbered(text: &str) -> impl Iterator<Item = (usize, &str)> + Clone {
    let lines = text.lines();
    (1..).zip(lines.flat_map(|line| line.trim_end_matches('\r').split('\r')))
}

/// The lines that have words. A comment starts with `#` or `%`.
pub fn lines(text: &str) -> impl Iterator<Item = Line<'_>> + Clone {
    let lines = numbered(text).map(|(number, line)| Line {
        number,
        text: without_comment(line),
    });
    lines.filter(|line| line.words().next().is_some())
}

fn without_comment(line: &str) -> &str {
    match line.split_once(['#', '%']) {
        Some((content, comment)) if !is_failed_formula(comment) => content,
        _ => line,
    }
}

/// Whether what follows a `#` is a spreadsheet's error, such as `#REF!`. To take that for a comment
/// would drop a row.
fn is_failed_formula(comment: &str) -> bool {
    let is_of_name = |letter: char| letter.is_uppercase() || "/0".contains(letter);
    let rest = comment.trim_start_matches(is_of_name);
    let has_name = rest.len() < comment.len();
    comment.starts_with("N/A") || (has_name && rest.starts_with(['!', '?']))
}

/// The fault of finding `word` where something else was `expected`.
pub fn unexpected(word: &str, expected: &'static str) -> Fault {
    let found = word.chars().take(SHOWN_CHARACTERS).collect();
    Fault::Word { expected, found }
}

/// The value of a whole number, which may be written as `-1`, `3.0` or `3.000e+00`.
pub fn integer(word: &str) -> Option<i64> {
    // Text that is copied from a standard has the typographic minus.
    let (sign, digits) = match word.strip_prefix(['-', '\u{2212}']) {
        Some(digits) => (-1, digits),
        None => (1, word),
    };
    let value: f64 = digits.parse().ok()?;
    let is_whole = value.fract() == 0.0 && (0.0..=f64::from(u32::MAX)).contains(&value);
    is_whole.then(|| sign * value as i64)
}

/// The value of a size or an index.
pub fn natural(word: &str) -> Result<usize, Fault> {
    let value = integer(word).and_then(|value| value.try_into().ok());
    value.ok_or_else(|| unexpected(word, "a whole number below 2^32"))
}

/// The value of an entry of a binary matrix, which may be written as `1`, `1.000e+00`, `1,0` or
/// `True`. Digits such as `01` are none, since they may be two entries.
pub fn bit(word: &str) -> Option<bool> {
    match word {
        "0" => Some(false),
        "1" => Some(true),
        _ if word.eq_ignore_ascii_case("false") => Some(false),
        _ if word.eq_ignore_ascii_case("true") => Some(true),
        _ if word.bytes().all(|byte| byte.is_ascii_digit()) => None,
        _ => match integer(&word.replacen(',', ".", 1))? {
            0 => Some(false),
            1 => Some(true),
            _ => None,
        },
    }
}

/// The ones of a matrix that is being read. It never holds more than a matrix may.
pub struct Ones {
    columns: Vec<Vec<u32>>,
    count: usize,
}

impl Ones {
    /// No ones yet, for a matrix of this size, if a matrix may have it.
    pub fn new(columns: usize, rows: usize) -> Result<Self, Fault> {
        check_size(columns, rows)?;
        Ok(Self {
            columns: vec![Vec::new(); columns],
            count: 0,
        })
    }

    /// Adds a one. The caller keeps it inside the matrix, and adds none twice.
    pub fn add(&mut self, row: usize, column: usize) -> Result<(), Fault> {
        if self.count == MAX_EDGES {
            return Err(MatrixError::TooDense.into());
        }
        self.count += 1;
        self.columns[column].push(row as u32);
        Ok(())
    }

    /// The matrix, which has `rows` rows. Any fault is laid at `line`.
    pub fn finish(self, rows: usize, line: usize) -> Result<Matrix, ReadError> {
        Matrix::from_columns(rows, self.columns).map_err(|error| Fault::from(error).at(line))
    }
}

/// Fails unless a matrix may have this size.
pub fn check_size(columns: usize, rows: usize) -> Result<(), Fault> {
    let allowed = 1..=MAX_DIMENSION;
    if !allowed.contains(&columns) || !allowed.contains(&rows) {
        return Err(MatrixError::Dimensions { columns, rows }.into());
    }
    Ok(())
}
