//! MacKay's alist format for sparse matrices.
//!
//! A full file gives the numbers of columns and rows, the largest column and row weights, every
//! column's weight, every row's weight, a line of rows for each column, and a line of columns for
//! each row. Indices count from 1, and 0 is padding. Short forms leave out the row lists, then the
//! two lines of weights, then the largest weights. Whatever a file does say must agree.

use std::fmt::{self, Write};

use crate::ldpc::matrix::{MAX_DIMENSION, MAX_EDGES, Matrix};

/// Why a text is no alist. Lines, columns and rows count from 1, as they do in the file.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("line {line}: {fault}")]
pub struct AlistError {
    pub line: usize,
    pub fault: Fault,
}

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum Fault {
    #[error("expected a whole number, found {0:?} (a comment starts with #)")]
    NotANumber(String),
    #[error("the file ends before {0}")]
    Truncated(Part),
    #[error("expected {expected} numbers for {part}, found {found}")]
    Count {
        part: Part,
        expected: usize,
        found: usize,
    },
    #[error("a matrix needs 1 to {MAX_DIMENSION} columns and rows, not {columns} and {rows}")]
    Dimensions { columns: usize, rows: usize },
    #[error("a matrix may hold at most {MAX_EDGES} ones")]
    TooDense,
    #[error("{part} names {index}, but the last one is {last}")]
    OutOfRange {
        part: Part,
        index: usize,
        last: usize,
    },
    #[error("{part} names {index} twice")]
    Repeated { part: Part, index: usize },
    #[error("{part} has {found} entries, but its declared weight is {declared}")]
    Weight {
        part: Part,
        declared: usize,
        found: usize,
    },
    #[error("{part} has {found} entries, but the largest weight is declared as {largest}")]
    Overweight {
        part: Part,
        largest: usize,
        found: usize,
    },
    #[error("the list of row {row} and the list of column {column} disagree about each other")]
    Disagreement { row: usize, column: usize },
    #[error("the matrix is complete, but the file goes on")]
    Trailing,
}

/// A line of the format.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Part {
    Dimensions,
    LargestWeights,
    ColumnWeights,
    RowWeights,
    Column(usize),
    Row(usize),
}

impl fmt::Display for Part {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Dimensions => f.write_str("the size (columns, then rows)"),
            Self::LargestWeights => f.write_str("the largest column and row weights"),
            Self::ColumnWeights => f.write_str("the column weights"),
            Self::RowWeights => f.write_str("the row weights"),
            Self::Column(column) => write!(f, "the list of column {column}"),
            Self::Row(row) => write!(f, "the list of row {row}"),
        }
    }
}

struct Line {
    number: usize,
    values: Vec<u32>,
}

impl Line {
    fn error(&self, fault: Fault) -> AlistError {
        AlistError {
            line: self.number,
            fault,
        }
    }

    fn entries(&self) -> impl Iterator<Item = usize> {
        self.values
            .iter()
            .filter(|&&value| value != 0)
            .map(|&value| value as usize)
    }

    fn sum(&self) -> u64 {
        self.values.iter().map(|&value| u64::from(value)).sum()
    }
}

/// The lines that hold numbers.
fn tokenize(text: &str) -> Result<Vec<Line>, AlistError> {
    let mut lines = Vec::new();
    let mut entries = 0;
    let physical = text
        .lines()
        .flat_map(|line| line.trim_end_matches('\r').split('\r'));
    for (number, line) in (1..).zip(physical) {
        let error = |fault| AlistError {
            line: number,
            fault,
        };
        let content = line.split('#').next().unwrap_or_default();
        let words = content.split(|c: char| c.is_whitespace() || ",;\u{feff}\u{1a}".contains(c));
        let values = words.filter(|word| !word.is_empty()).map(|word| {
            word.parse()
                .map_err(|_| error(Fault::NotANumber(word.chars().take(24).collect())))
        });
        let line = Line {
            number,
            values: values.collect::<Result<_, _>>()?,
        };
        entries += line.entries().count();
        if entries > 2 * (MAX_EDGES + MAX_DIMENSION + 2) {
            return Err(error(Fault::TooDense));
        }
        if lines.len() > 2 * MAX_DIMENSION + 4 {
            // No matrix has this many lines, and the parser will say where the surplus starts.
            break;
        }
        if !line.values.is_empty() {
            lines.push(line);
        }
    }
    Ok(lines)
}

struct Reader<'a> {
    rest: &'a [Line],
    last_line: usize,
}

impl<'a> Reader<'a> {
    fn next(&mut self, part: Part) -> Result<&'a Line, AlistError> {
        let truncated = AlistError {
            line: self.last_line,
            fault: Fault::Truncated(part),
        };
        self.rest.split_off_first().ok_or(truncated)
    }

    fn exactly(&mut self, expected: usize, part: Part) -> Result<&'a Line, AlistError> {
        let line = self.next(part)?;
        match line.values.len() {
            found if found == expected => Ok(line),
            found => Err(line.error(Fault::Count {
                part,
                expected,
                found,
            })),
        }
    }

    /// One column's or row's entries, ascending and from 0, and the line that gave them.
    fn list(
        &mut self,
        part: Part,
        last: usize,
        declared: Option<u32>,
    ) -> Result<(Vec<u32>, usize), AlistError> {
        // Without padding, an empty list is a blank line, which never got here.
        let padded = self.rest.first().is_some_and(|line| line.sum() == 0);
        if declared == Some(0) && !padded {
            return Ok((
                Vec::new(),
                self.rest.first().map_or(self.last_line, |line| line.number),
            ));
        }
        let line = self.next(part)?;
        let mut entries: Vec<usize> = line.entries().collect();
        entries.sort_unstable();
        if let Some(&index) = entries.last().filter(|&&index| index > last) {
            return Err(line.error(Fault::OutOfRange { part, index, last }));
        }
        if let Some(pair) = entries.windows(2).find(|pair| pair[0] == pair[1]) {
            return Err(line.error(Fault::Repeated {
                part,
                index: pair[0],
            }));
        }
        let found = entries.len();
        if let Some(declared) = declared
            .map(|weight| weight as usize)
            .filter(|&w| w != found)
        {
            return Err(line.error(Fault::Weight {
                part,
                declared,
                found,
            }));
        }
        Ok((
            entries.into_iter().map(|entry| entry as u32 - 1).collect(),
            line.number,
        ))
    }
}

/// Whether the lines after the size give every column's and row's weight.
fn has_weights(rest: &[Line], columns: usize, rows: usize) -> bool {
    let [largest, third, further @ ..] = rest else {
        return false;
    };
    let heaviest = largest.values[0];
    let fits = third.values.len() == columns && third.values.iter().max() == Some(&heaviest);
    let rows_fit = |line: &Line| line.values.len() == rows && line.sum() == third.sum();
    // A file that is cut short shows it by a third line that is too long to be a column's list.
    rest.len() > columns + 1
        || fits
            && (columns > heaviest as usize || further.first().is_some_and(rows_fit))
            && largest.values.len() == 2
}

/// Whether the lines after the size start with the largest weights. A file that has them and has
/// lost its last line is as long as one without, and must not be read as another matrix.
fn has_largest_weights(rest: &[Line], columns: usize) -> bool {
    let Some((first, lists)) = rest.split_first() else {
        return true;
    };
    let heaviest = lists.iter().map(|line| line.entries().count()).max();
    rest.len() > columns || (first.values.len() == 2 && heaviest == Some(first.values[0] as usize))
}

/// Reads a full or a short alist.
pub fn parse(text: &str) -> Result<Matrix, AlistError> {
    let lines = tokenize(text)?;
    let mut reader = Reader {
        rest: &lines,
        last_line: lines.last().map_or(1, |line| line.number),
    };
    let size = reader.exactly(2, Part::Dimensions)?;
    let (columns, rows) = (size.values[0] as usize, size.values[1] as usize);
    if [columns, rows]
        .iter()
        .any(|count| !(1..=MAX_DIMENSION).contains(count))
    {
        return Err(size.error(Fault::Dimensions { columns, rows }));
    }

    let weighted = has_weights(reader.rest, columns, rows);
    let largest = (weighted || has_largest_weights(reader.rest, columns))
        .then(|| reader.exactly(2, Part::LargestWeights))
        .transpose()?;
    let column_weights = weighted
        .then(|| reader.exactly(columns, Part::ColumnWeights))
        .transpose()?;
    let row_weights = weighted
        .then(|| reader.exactly(rows, Part::RowWeights))
        .transpose()?;

    let lists = (0..columns).map(|column| {
        let declared = column_weights.map(|line| line.values[column]);
        Ok(reader.list(Part::Column(column + 1), rows, declared)?.0)
    });
    // The lists are in range and free of repeats, which leaves one way to fail.
    let matrix = Matrix::from_columns(rows, lists.collect::<Result<_, _>>()?)
        .map_err(|_| size.error(Fault::TooDense))?;

    if let Some(weights) = row_weights {
        check_rows(&mut reader, &matrix, weights)?;
    }
    if let Some(largest) = largest {
        check_largest(largest, 0, matrix.columns(), Part::Column)?;
        check_largest(largest, 1, matrix.rows(), Part::Row)?;
    }
    match reader.rest.first() {
        Some(line) => Err(line.error(Fault::Trailing)),
        None => Ok(matrix),
    }
}

/// Holds the row weights, and the row lists if there are any, against what the columns say.
fn check_rows(reader: &mut Reader, matrix: &Matrix, weights: &Line) -> Result<(), AlistError> {
    let listed = !reader.rest.is_empty();
    for (row, (expected, &declared)) in (1..).zip(matrix.rows().iter().zip(&weights.values)) {
        let part = Part::Row(row);
        if listed {
            let (list, line) = reader.list(part, matrix.columns().len(), Some(declared))?;
            let lacking = |of: &[u32], from: &[u32]| {
                from.iter()
                    .copied()
                    .find(|column| of.binary_search(column).is_err())
            };
            if let Some(column) = lacking(expected, &list).or_else(|| lacking(&list, expected)) {
                let fault = Fault::Disagreement {
                    row,
                    column: column as usize + 1,
                };
                return Err(AlistError { line, fault });
            }
        } else if expected.len() != declared as usize {
            let (declared, found) = (declared as usize, expected.len());
            return Err(weights.error(Fault::Weight {
                part,
                declared,
                found,
            }));
        }
    }
    Ok(())
}

fn check_largest(
    line: &Line,
    side: usize,
    lists: &[Vec<u32>],
    part: fn(usize) -> Part,
) -> Result<(), AlistError> {
    let largest = line.values[side] as usize;
    match lists.iter().position(|list| list.len() > largest) {
        Some(at) => {
            let (part, found) = (part(at + 1), lists[at].len());
            Err(line.error(Fault::Overweight {
                part,
                largest,
                found,
            }))
        }
        None => Ok(()),
    }
}

/// Writes the full form, padded with zeros, which is the one that every reader takes.
pub fn write(matrix: &Matrix) -> String {
    fn line(text: &mut String, numbers: impl IntoIterator<Item = usize>) {
        for number in numbers {
            write!(text, "{number} ").expect("a string takes any write");
        }
        text.pop();
        text.push('\n');
    }
    let sides = [matrix.columns(), matrix.rows()];
    let largest = sides.map(|lists| lists.iter().map(Vec::len).max().unwrap_or(0));
    let mut text = String::new();
    line(&mut text, sides.map(<[_]>::len));
    line(&mut text, largest);
    for lists in sides {
        line(&mut text, lists.iter().map(Vec::len));
    }
    for (lists, width) in sides.into_iter().zip(largest) {
        for list in lists {
            let entry = |at| list.get(at).map_or(0, |&index| index as usize + 1);
            line(&mut text, (0..width.max(1)).map(entry));
        }
    }
    text
}
