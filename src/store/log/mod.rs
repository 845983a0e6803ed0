//! The chain's log and the time that it has reached.
//!
//! The chain acts only on a time that it has stored, and stores it under the same lock as the log.
//! So time never goes back, and "the deadline has passed with no commitment" is final.

mod backup_sink;
mod ordering;
mod rows;

pub use backup_sink::ChainSink;
pub use ordering::{Absorbed, AppendError, ChainLog};
pub use rows::Tip;
