//! A block to shares and back. No I/O.

pub mod cit;
