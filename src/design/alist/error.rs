//! What can be wrong with an alist, and where.

use std::fmt;

use crate::ldpc::matrix::{MAX_DIMENSION, MAX_EDGES};

/// Why a text is no alist. Lines, columns and rows count from 1, as they do in the file.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("line {line}: {fault}")]
pub struct AlistError {
    /// The line at fault, or the last one with numbers if the file ends too soon.
    pub line: usize,
    /// What is wrong there.
    pub fault: Fault,
}

/// What is wrong with a line of an alist.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum Fault {
    /// A word is no 32-bit whole number. Holds the start of the word.
    #[error("expected a whole number, found {0:?} (a comment starts with #)")]
    NotANumber(String),
    /// The file ends before this part.
    #[error("the file ends before {0}")]
    Truncated(Part),
    /// A line of the header has too few numbers, or too many.
    #[error("expected {expected} numbers for {part}, found {found}")]
    Count {
        part: Part,
        expected: usize,
        found: usize,
    },
    /// The size is one that no matrix may have.
    #[error("a matrix needs 1 to {MAX_DIMENSION} columns and rows, not {columns} and {rows}")]
    Dimensions { columns: usize, rows: usize },
    /// There are more ones than a matrix may hold.
    #[error("a matrix may hold at most {MAX_EDGES} ones")]
    TooDense,
    /// A list names a row or a column that does not exist.
    #[error("{part} names {index}, but the last one is {last}")]
    OutOfRange {
        part: Part,
        index: usize,
        last: usize,
    },
    /// A list names a row or a column more than once.
    #[error("{part} names {index} twice")]
    Repeated { part: Part, index: usize },
    /// A column or a row does not have the weight that the header gives it.
    #[error("{part} has {found} entries, but its declared weight is {declared}")]
    Weight {
        part: Part,
        declared: usize,
        found: usize,
    },
    /// A list is short of its weight, and has a 0 where padding cannot stand.
    #[error("{0} names 0, but an alist counts from 1: add 1 to every index")]
    Zero(Part),
    /// A column or a row is heavier than the header's largest weight.
    #[error("{part} has {found} entries, but the largest weight is declared as {largest}")]
    Overweight {
        part: Part,
        largest: usize,
        found: usize,
    },
    /// One of the two lists names the other, and is not named by it.
    #[error("the list of row {row} and the list of column {column} disagree about each other")]
    Disagreement { row: usize, column: usize },
    /// Numbers follow the last list.
    #[error("the matrix is complete, but the file goes on")]
    Trailing,
}

/// A line of the format.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Part {
    /// The number of columns, and of rows.
    Dimensions,
    /// The weight of the heaviest column, and of the heaviest row.
    LargestWeights,
    /// The weight of each column.
    ColumnWeights,
    /// The weight of each row.
    RowWeights,
    /// The rows of this column, counted from 1.
    Column(usize),
    /// The columns of this row, counted from 1.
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
