//! A run, a put or a get as one web page, with no script and nothing to fetch.

mod costs;
mod document;
pub mod drawing;
mod headline;
mod nodes;
mod symbols;

pub use document::{of_get, of_put, of_run};
