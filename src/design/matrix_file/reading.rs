//! What a matrix file was read as, and what its owner should hear about that.

use std::fmt;

use crate::ldpc::Matrix;

/// Which way round a file's matrix is taken.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Orientation {
    /// A matrix with more rows than columns is transposed. Tools differ in which of the two an
    /// alist gives first, and a code has fewer checks than symbols.
    Wide,
    /// Columns and rows stay as the format defines them.
    AsWritten,
}

impl Orientation {
    /// The orientation for a user who has, or has not, asked for matrices as they are written.
    pub fn new(as_written: bool) -> Self {
        if as_written {
            Self::AsWritten
        } else {
            Self::Wide
        }
    }
}

/// A matrix, with every choice that was made in reading it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Reading {
    /// The matrix.
    pub matrix: Matrix,
    /// Empty for a file that can be understood in one way only.
    pub remarks: Vec<Remark>,
}

impl From<Matrix> for Reading {
    fn from(matrix: Matrix) -> Self {
        Self {
            matrix,
            remarks: Vec::new(),
        }
    }
}

/// A choice that the file's owner might have made otherwise. Lines count from 1.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Remark {
    /// The file has these numbers of columns and rows, and they were exchanged.
    Transposed { columns: usize, rows: usize },
    /// The file was read as an alist, and is a dense table too.
    AlsoDense,
    /// This line of a dense table was taken for the columns' labels, and perhaps the first column
    /// for the rows'.
    Labels { line: usize, of_rows: bool },
    /// This is the first line with a shift that is not below the lifting size.
    ShiftsReduced { line: usize, lifting: usize },
    /// This line is a puncturing pattern, which drops so many columns.
    Puncturing { line: usize, columns: usize },
}

impl fmt::Display for Remark {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Transposed { columns, rows } => write!(
                f,
                "as written it has more rows ({rows}) than columns ({columns}), so it is transposed"
            ),
            Self::AlsoDense => {
                f.write_str("it is read as an alist, though it could be a table of two columns")
            }
            Self::Labels { line, of_rows } if of_rows => {
                write!(f, "line {line} and the first column are taken for labels")
            }
            Self::Labels { line, .. } => write!(f, "line {line} is taken for labels"),
            Self::ShiftsReduced { line, lifting } => write!(
                f,
                "line {line} has a shift of {lifting} or more, so shifts are taken modulo {lifting}"
            ),
            Self::Puncturing { line, columns } => write!(
                f,
                "line {line} is a pattern that punctures {columns} columns; it is not applied, and \
                 every column is kept"
            ),
        }
    }
}
