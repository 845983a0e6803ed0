//! A user's matrix file, in whichever format its text shows it to be.
//!
//! The formats are the [alist](super::alist), a dense table of 0 and 1, Matrix Market, and a
//! quasi-cyclic table of shifts. A file's name plays no part, so standard input is read alike.

mod binary;
mod brackets;
mod dense;
mod error;
mod market;
mod quasi_cyclic;
mod read;
mod reading;
mod words;

pub use error::ReadError;
pub use read::read;
pub use reading::{Orientation, Remark};
