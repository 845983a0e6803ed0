//! NIST's Matrix Market format, as `scipy.io.mmwrite` writes it.
//!
//! A banner says how the entries are laid out, and the next line gives the rows and the columns.
//! A `coordinate` file then lists entries by row and column, from 1. An `array` has every entry,
//! column by column. A `symmetric` file has only one of each two entries that mirror each other.

use std::collections::HashSet;

use super::error::{Fault, ReadError};
use super::words::{Line, Ones, bit, is_space, natural, numbered, unexpected};
use crate::ldpc::Matrix;

const TAG: &str = "matrixmarket";

/// The line that marks `text` as Matrix Market, without its `%%`. Only comments may precede it.
pub fn banner(text: &str) -> Option<Line<'_>> {
    let lines = numbered(text).map(|(number, line)| (number, line.trim_matches(is_space)));
    let mut comments =
        lines.take_while(|(_, line)| line.is_empty() || line.starts_with(['%', '#']));
    comments.find_map(|(number, line)| {
        let text = line.strip_prefix('%')?.trim_start_matches('%');
        let banner = Line { number, text };
        let first_word = banner.words().next()?;
        first_word.eq_ignore_ascii_case(TAG).then_some(banner)
    })
}

/// Reads the `lines` that follow a `banner`.
pub fn parse<'a>(
    banner: Line,
    mut lines: impl Iterator<Item = Line<'a>>,
) -> Result<Matrix, ReadError> {
    let kind = Kind::of(banner).ok_or(Fault::Banner.at(banner.number))?;
    let size = lines.next().ok_or(Fault::NoSize.at(banner.number))?;
    let mut filling = Filling::new(kind, size).map_err(|fault| fault.at(size.number))?;

    let declared = filling.entries;
    let mut last_line = size.number;
    for found in 0..declared {
        let truncated = Fault::Truncated {
            items: "entries",
            declared,
            found,
        };
        let line = lines.next().ok_or(truncated.at(last_line))?;
        last_line = line.number;
        filling.take(line).map_err(|fault| fault.at(line.number))?;
    }
    if let Some(line) = lines.next() {
        return Err(Fault::Trailing.at(line.number));
    }
    filling.ones.finish(filling.rows, size.number)
}

/// What a line of entries holds.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Layout {
    /// The row and the column of a one.
    Pattern,
    /// A row, a column and a value.
    Coordinate,
    /// The next value.
    Array,
}

/// What a banner says.
#[derive(Clone, Copy)]
struct Kind {
    layout: Layout,
    is_symmetric: bool,
}

impl Kind {
    fn of(banner: Line) -> Option<Self> {
        let words = banner.exactly("the banner").ok()?.map(str::to_lowercase);
        let [TAG, "matrix", format, field, symmetry] = words.each_ref().map(String::as_str) else {
            return None;
        };
        let has_values = ["integer", "unsigned-integer", "real", "double"].contains(&field);
        let layout = match format {
            "coordinate" if field == "pattern" => Layout::Pattern,
            "coordinate" if has_values => Layout::Coordinate,
            "array" if has_values => Layout::Array,
            _ => return None,
        };
        let is_symmetric = match symmetry {
            "general" => false,
            "symmetric" => true,
            _ => return None,
        };
        Some(Self {
            layout,
            is_symmetric,
        })
    }
}

/// A matrix whose entries are being read.
struct Filling {
    kind: Kind,
    rows: usize,
    columns: usize,
    /// How many lines of entries the file must have.
    entries: usize,
    ones: Ones,
    /// The row and the column of each one so far.
    seen: HashSet<(u32, u32)>,
    /// The row and the column of an array's next value.
    next: (usize, usize),
}

impl Filling {
    fn new(kind: Kind, size: Line) -> Result<Self, Fault> {
        let (rows, columns, listed) = if kind.layout == Layout::Array {
            let [rows, columns] = size.exactly("the size (rows, then columns)")?;
            (natural(rows)?, natural(columns)?, None)
        } else {
            let [rows, columns, listed] = size.exactly("the size (rows, columns and entries)")?;
            (natural(rows)?, natural(columns)?, Some(natural(listed)?))
        };
        let ones = Ones::new(columns, rows)?;
        if kind.is_symmetric && rows != columns {
            return Err(Fault::NotSquare);
        }
        let in_array = match kind.is_symmetric {
            true => rows * (rows + 1) / 2,
            false => rows * columns,
        };
        Ok(Self {
            kind,
            rows,
            columns,
            entries: listed.unwrap_or(in_array),
            ones,
            seen: HashSet::new(),
            next: (0, 0),
        })
    }

    fn take(&mut self, line: Line) -> Result<(), Fault> {
        let ((row, column), value) = match self.kind.layout {
            Layout::Pattern => {
                let [row, column] = line.exactly("an entry (its row and column)")?;
                (self.place(row, column)?, "1")
            }
            Layout::Coordinate => {
                let [row, column, value] = line.exactly("an entry (its row, column and value)")?;
                (self.place(row, column)?, value)
            }
            Layout::Array => {
                let [value] = line.exactly("an entry of an array")?;
                (self.advance(), value)
            }
        };
        if !bit(value).ok_or_else(|| unexpected(value, "0 or 1"))? {
            return Ok(());
        }
        self.add(row, column)?;
        if self.kind.is_symmetric && row != column {
            self.add(column, row)?;
        }
        Ok(())
    }

    /// The row and the column, from 0, that two words give from 1.
    fn place(&self, row: &str, column: &str) -> Result<(usize, usize), Fault> {
        let from_zero = |word, axis, last| match natural(word)? {
            index if (1..=last).contains(&index) => Ok(index - 1),
            index => Err(Fault::OutOfRange { axis, index, last }),
        };
        let row = from_zero(row, "row", self.rows)?;
        let column = from_zero(column, "column", self.columns)?;
        Ok((row, column))
    }

    /// The place of an array's next value. A symmetric one starts each column at the diagonal.
    fn advance(&mut self) -> (usize, usize) {
        let (row, column) = self.next;
        self.next = if row + 1 < self.rows {
            (row + 1, column)
        } else if self.kind.is_symmetric {
            (column + 1, column + 1)
        } else {
            (0, column + 1)
        };
        (row, column)
    }

    fn add(&mut self, row: usize, column: usize) -> Result<(), Fault> {
        if !self.seen.insert((row as u32, column as u32)) {
            return Err(Fault::Repeated {
                row: row + 1,
                column: column + 1,
            });
        }
        self.ones.add(row, column)
    }
}
