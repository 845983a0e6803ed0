//! Retrieval as a machine: whom to ask, and when to widen the request.
//!
//! It asks a few nodes for just enough. After a round in which some node failed or was late, the
//! next asks for what is missing twice as many times over, so that f slow or lying nodes cost about
//! log f rounds. Late calls stay open, and still count when they end. It stops when the block is
//! complete, or every node has been heard.
//!
//! A call is late when the fetches stop moving or fall behind one that has ended, and not when a
//! fixed rate says so. So a thin link carries each symbol once.
//!
//! A driver carries out each [`GetAction`] of [`Get::poll_action`], and reports each [`GetEvent`]
//! to [`Get::handle`], with the time since the get began. The machine never sees a symbol's bytes.

mod flow;
#[cfg(test)]
mod link_tests;
mod machine;
mod standing;
#[cfg(test)]
mod tests;

pub use machine::{Conduct, Get, GetAction, GetEvent, asking_order};
pub use standing::Standing;
