//! The product of a matrix of elements and a matrix of chunks, which is all the work of F.

mod matrices;
mod tower;

pub use matrices::Product;
