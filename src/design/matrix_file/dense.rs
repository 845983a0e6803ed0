//! A table of 0 and 1, as spreadsheets, NumPy, pandas, R and MATLAB write it.

use super::brackets;
use super::error::{Fault, ReadError};
use super::reading::{Reading, Remark};
use super::words::{Line, Ones, bit, check_size, integer, is_space, unexpected};
use crate::ldpc::matrix::MAX_DIMENSION;

/// Reads a table that has a row on each line, or its rows in brackets.
pub fn parse<'a>(lines: impl Iterator<Item = Line<'a>> + Clone) -> Result<Reading, ReadError> {
    if lines.clone().take(2).any(|line| line.text.contains('[')) {
        return from_rows(brackets::rows(lines)?.iter().map(brackets::Row::as_line));
    }
    from_rows(lines)
}

/// Whether there are three `labels` or more, which count up from 0 or from 1.
pub fn is_numbering<'a>(labels: impl Iterator<Item = &'a str> + Clone) -> bool {
    let counts_from = |first: i64| {
        let mut numbered = (first..).zip(labels.clone());
        numbered.all(|(number, label)| integer(label) == Some(number))
    };
    labels.clone().count() >= 3 && (counts_from(0) || counts_from(1))
}

fn from_rows<'a>(lines: impl Iterator<Item = Line<'a>>) -> Result<Reading, ReadError> {
    let mut lines = lines.peekable();
    // Excel takes such a line to name the separator.
    lines.next_if(|line| line.text.trim_matches(is_space).starts_with("sep="));
    let top_line = lines.next().ok_or(ReadError::Empty)?;
    let top = Cells::of(top_line)?;
    let second = lines.peek().copied().map(Cells::of).transpose()?;
    let labels = match &second {
        Some(second) => top.labels_rows_too(second)?,
        None => None,
    };

    let mut remarks = Vec::new();
    let mut row_labels = 0;
    let first = match labels.zip(second) {
        Some((of_rows, second)) => {
            let line = top.line;
            remarks.push(Remark::Labels { line, of_rows });
            row_labels = usize::from(of_rows);
            lines.next();
            second
        }
        None => top,
    };

    let columns = first.words.len() - row_labels;
    let mut ones = Ones::new(columns, 1).map_err(|fault| fault.at(first.line))?;
    let mut add = |row: usize, cells: &Cells| {
        check_size(columns, row + 1)?;
        for (column, is_one) in cells.entries(&first, row_labels)?.into_iter().enumerate() {
            if is_one {
                ones.add(row, column)?;
            }
        }
        Ok::<_, Fault>(())
    };
    add(0, &first).map_err(|fault| fault.at(first.line))?;
    let mut rows = 1;
    for line in lines {
        add(rows, &Cells::of(line)?).map_err(|fault| fault.at(line.number))?;
        rows += 1;
    }
    let matrix = ones.finish(rows, first.line)?;
    Ok(Reading { matrix, remarks })
}

/// One line of the table.
struct Cells<'a> {
    line: usize,
    /// How many empty cells come first, as they do if a sheet's table is not at its left edge.
    margin: usize,
    /// Whether the first cell is in quotes.
    starts_quoted: bool,
    /// From the first cell that is not empty to the last.
    words: Vec<&'a str>,
}

impl<'a> Cells<'a> {
    fn of(line: Line<'a>) -> Result<Self, ReadError> {
        let mut margin = 0;
        let mut words = Vec::new();
        let mut gap = 0;
        for cell in split(line.text) {
            let word = cell.trim_matches(|letter| is_space(letter) || "\"'".contains(letter));
            if word.is_empty() {
                gap += 1;
                continue;
            }
            if words.is_empty() {
                margin = gap;
            } else if gap > 0 {
                // To close the gap would move the ones after it to other columns.
                return Err(Fault::EmptyCell(margin + words.len() + 1).at(line.number));
            }
            // One more than the limit, since the first may be a label.
            if words.len() > MAX_DIMENSION {
                return Err(Fault::TooWide.at(line.number));
            }
            gap = 0;
            words.push(word);
        }
        if let [digits] = words[..]
            && digits.bytes().all(|byte| byte.is_ascii_digit())
        {
            if digits.len() > MAX_DIMENSION {
                return Err(Fault::TooWide.at(line.number));
            }
            words = (0..digits.len()).map(|at| &digits[at..=at]).collect();
        }
        Ok(Self {
            line: line.number,
            margin,
            starts_quoted: line.text.trim_matches(is_space).starts_with('"'),
            words,
        })
    }

    /// `None` unless this line labels the columns of `row`. Then it says whether the first cell of
    /// `row` is a label too.
    fn labels_rows_too(&self, row: &Self) -> Result<Option<bool>, ReadError> {
        let is_name = |word: &&str| bit(word).is_none() && integer(word).is_none();
        let are_names = self.words.len() > 1 && self.words.iter().all(is_name);
        let are_labels = are_names || is_numbering(self.words.iter().copied());
        if !are_labels || row.words.iter().all(|word| bit(word).is_none()) {
            return Ok(None);
        }
        let has_empty_corner = self.margin > row.margin;
        if has_empty_corner && row.words.len() != self.words.len() + 1 {
            let fault = Fault::Count {
                part: "the labelled columns",
                expected: self.words.len(),
                found: row.words.len() - 1,
            };
            return Err(fault.at(row.line));
        }
        // R's `write.table` leaves the corner out, and quotes the labels.
        let has_no_corner =
            self.starts_quoted && row.starts_quoted && row.words.len() == self.words.len() + 1;
        let of_rows = has_empty_corner || has_no_corner || is_name(&row.words[0]);
        let widths = row.words.len() - usize::from(of_rows)..=row.words.len();
        Ok(widths.contains(&self.words.len()).then_some(of_rows))
    }

    /// The entries after `labels` cells, which must stand where those of the `first` row do.
    fn entries(&self, first: &Self, labels: usize) -> Result<Vec<bool>, Fault> {
        let has_no_entry = self.words.iter().all(|word| bit(word).is_none());
        let expected = match self.line == first.line && has_no_entry {
            // The file may be meant as another format.
            true => {
                "0 or 1, or the sizes that start an alist or a .qc table (a comment starts with #)"
            }
            false => "0 or 1",
        };
        let entry = |word: &&str| match bit(word) {
            Some(is_one) => Ok(is_one),
            None if self.has_shifts() => Err(Fault::NoLifting),
            None => Err(unexpected(word, expected)),
        };
        let words = self.words.iter().skip(labels);
        let entries: Vec<bool> = words.map(entry).collect::<Result<_, _>>()?;
        if self.margin != first.margin {
            return Err(Fault::EmptyCell(self.margin.min(first.margin) + 1));
        }
        if self.words.len() != first.words.len() {
            return Err(Fault::Ragged {
                first: first.words.len() - labels,
                found: entries.len(),
            });
        }
        Ok(entries)
    }

    /// Whether this looks like a row of a quasi-cyclic table.
    fn has_shifts(&self) -> bool {
        self.words.iter().any(|word| integer(word) == Some(-1))
    }
}

/// The cells of a line. Beside semicolons or tabs, a comma is a decimal mark.
fn split(text: &str) -> Box<dyn Iterator<Item = &str> + '_> {
    let inner = text.trim_matches(is_space).trim_end_matches(';');
    if inner.contains(';') {
        Box::new(text.split(';'))
    } else if inner.contains('\t') {
        // Spaces may group the entries between two tabs.
        Box::new(text.split('\t').flat_map(|cell| {
            let words = cell
                .split_whitespace()
                .map(|word| word.trim_end_matches([',', ';']));
            words.chain(cell.trim().is_empty().then_some(""))
        }))
    } else if inner.contains(',') {
        Box::new(inner.split(','))
    } else {
        Box::new(inner.split_whitespace())
    }
}
