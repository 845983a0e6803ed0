//! MacKay's alist format for sparse matrices.
//!
//! A full file gives the numbers of columns and rows, the largest column and row weights, every
//! column's weight, every row's weight, a line of rows for each column, and a line of columns for
//! each row. Indices count from 1, and 0 is padding. Short forms leave out the row lists, then the
//! two lines of weights, then the largest weights. Whatever a file does say must agree.

mod error;
mod lines;
mod read;
mod write;

pub use error::{AlistError, Fault, Part};
pub use read::parse;
pub use write::write;
