//! A quasi-cyclic table, as in AFF3CT's `.qc` files.
//!
//! The first line gives the table's columns, its rows and the lifting size Z. Each entry stands for
//! a block of Z by Z: -1 for zeros, and a shift s for the block whose row i has its one in column
//! (i + s) mod Z. One more line may follow, with 0 for each column of blocks that is punctured and
//! 1 for the others.

use super::error::{Fault, ReadError};
use super::reading::{Reading, Remark};
use super::words::{Line, Ones, bit, integer, natural, unexpected};

/// Reads the table in `lines`, whose size is in `header`.
pub fn parse<'a>(
    header: Line,
    lines: impl Iterator<Item = Line<'a>>,
) -> Result<Reading, ReadError> {
    let mut lines = lines.peekable();
    let width = lines.peek().map(|line| line.words().count());
    let mut table = Table::new(header, width).map_err(|fault| fault.at(header.number))?;

    let mut last_line = header.number;
    for row in 0..table.rows {
        let truncated = Fault::Truncated {
            items: "rows of shifts",
            declared: table.rows,
            found: row,
        };
        let line = lines.next().ok_or(truncated.at(last_line))?;
        last_line = line.number;
        let lifted = table.lift(row, line);
        lifted.map_err(|fault| fault.at(line.number))?;
    }

    let lifting = table.lifting;
    let reduced = table.first_reduced;
    let mut remarks = Vec::from_iter(reduced.map(|line| Remark::ShiftsReduced { line, lifting }));
    if let Some(line) = lines.next_if(|&line| table.is_puncturing(line)) {
        let blocks = line.words().filter(|word| bit(word) == Some(false)).count();
        remarks.push(Remark::Puncturing {
            line: line.number,
            columns: blocks * lifting,
        });
    }
    if let Some(line) = lines.next() {
        return Err(Fault::Trailing.at(line.number));
    }
    let matrix = table.ones.finish(table.rows * lifting, header.number)?;
    Ok(Reading { matrix, remarks })
}

/// A table whose rows are being lifted. Its columns and rows count blocks.
struct Table {
    columns: usize,
    rows: usize,
    lifting: usize,
    ones: Ones,
    /// The first line with a shift of `lifting` or more.
    first_reduced: Option<usize>,
}

impl Table {
    /// `width` is the length of the first row, which shows if the header gives the rows first.
    fn new(header: Line, width: Option<usize>) -> Result<Self, Fault> {
        let [first, second, lifting] = header.exactly("the columns, rows and lifting size")?;
        let mut columns = natural(first)?;
        let mut rows = natural(second)?;
        let lifting = natural(lifting)?;
        if width == Some(rows) {
            std::mem::swap(&mut columns, &mut rows);
        }
        let ones = Ones::new(
            columns.saturating_mul(lifting),
            rows.saturating_mul(lifting),
        )?;
        Ok(Self {
            columns,
            rows,
            lifting,
            ones,
            first_reduced: None,
        })
    }

    /// Adds the blocks of the table's `row`, which `line` holds.
    fn lift(&mut self, row: usize, line: Line) -> Result<(), Fault> {
        line.check_count(self.columns, "a row of shifts")?;
        let size = self.lifting;
        for (column, word) in line.words().enumerate() {
            let Some(shift) = shift(word)? else {
                continue;
            };
            if shift >= size {
                self.first_reduced.get_or_insert(line.number);
            }
            for within in 0..size {
                let shifted = (within + shift) % size;
                self.ones
                    .add(row * size + within, column * size + shifted)?;
            }
        }
        Ok(())
    }

    fn is_puncturing(&self, line: Line) -> bool {
        line.words().count() == self.columns && line.words().all(|word| bit(word).is_some())
    }
}

/// `None` for a block of zeros, which standards also print as a dash.
fn shift(word: &str) -> Result<Option<usize>, Fault> {
    if ["-", "\u{2013}", "\u{2212}"].contains(&word) || integer(word) == Some(-1) {
        return Ok(None);
    }
    let shift = natural(word).map_err(|_| unexpected(word, "a shift, or -1 for a block of zeros"));
    shift.map(Some)
}
