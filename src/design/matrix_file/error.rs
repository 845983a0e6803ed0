//! What can be wrong with a matrix file, and where.

use super::binary::Binary;
use crate::design::alist::AlistError;
use crate::ldpc::matrix::{MAX_DIMENSION, MatrixError};

/// Why a file gives no matrix.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum ReadError {
    /// It has only blank lines and comments.
    #[error("it holds no matrix: it is empty, but for any comments")]
    Empty,
    /// It is in a format that must be converted first.
    #[error("it is {0}")]
    Binary(Binary),
    /// It starts as an alist, and is none.
    #[error(transparent)]
    Alist(#[from] AlistError),
    /// It starts as one of the other formats, and goes wrong at this line, counted from 1.
    #[error("line {line}: {fault}")]
    Line { line: usize, fault: Fault },
}

/// What is wrong with a line. A word that is quoted may be cut short.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum Fault {
    /// The matrix is past a limit.
    #[error(transparent)]
    Limit(#[from] MatrixError),
    /// The line alone has more entries than a matrix may have columns.
    #[error("a matrix may have at most {MAX_DIMENSION} columns")]
    TooWide,
    /// A word is not the kind of number that belongs in its place.
    #[error("expected {expected}, found {found:?}")]
    Word {
        expected: &'static str,
        found: String,
    },
    /// A line has too few numbers, or too many.
    #[error("expected {expected} numbers for {part}, found {found}")]
    Count {
        part: &'static str,
        expected: usize,
        found: usize,
    },
    /// The file has fewer rows or entries than it declares.
    #[error("the file ends after {found} of its {declared} {items}")]
    Truncated {
        items: &'static str,
        declared: usize,
        found: usize,
    },
    /// More follows the last row or entry.
    #[error("the matrix is complete, but the file goes on")]
    Trailing,
    /// A dense table has nothing in this cell, counted from 1.
    #[error("cell {0} is empty: write 0 for a zero")]
    EmptyCell(usize),
    /// A dense table's row is not as long as its first.
    #[error("this row has {found} entries, and the first has {first}")]
    Ragged { first: usize, found: usize },
    /// A dense table's brackets do not pair up.
    #[error("the brackets do not pair up")]
    Brackets,
    /// A table has a zero block's -1, and does not say how large a block is.
    #[error(
        "a table of shifts needs a first line of three numbers: its columns, its rows and the \
         lifting size"
    )]
    NoLifting,
    /// Matrix Market's first line names a kind of matrix that is not read.
    #[error(
        "expected \"%%MatrixMarket matrix\", then coordinate or array, then pattern (not for an \
         array), integer or real, then general or symmetric"
    )]
    Banner,
    /// Matrix Market's first line is all that the file has.
    #[error("the file ends before the matrix's size")]
    NoSize,
    /// A symmetric matrix is not square.
    #[error("a symmetric matrix must be square")]
    NotSquare,
    /// An entry lies outside the matrix.
    #[error("there is no {axis} {index}: they count from 1 to {last}")]
    OutOfRange {
        axis: &'static str,
        index: usize,
        last: usize,
    },
    /// An entry is given twice, which some tools add up and others do not. Both count from 1.
    #[error("row {row} has a one in column {column} already")]
    Repeated { row: usize, column: usize },
}

impl Fault {
    /// This fault, at a line that is counted from 1.
    pub(super) fn at(self, line: usize) -> ReadError {
        ReadError::Line { line, fault: self }
    }
}
