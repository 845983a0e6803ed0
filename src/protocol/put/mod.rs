//! Dispersal as a machine: whom to send what, when to submit, and when to try again or give up.
//!
//! It goes in rounds, each for one tier and one deadline. A round that falls short is followed by
//! one for a dearer tier, in which a node that has voted is sent only what it lacks. The last
//! resort is the ordinary quorum with every node, which an honest client reaches whatever f nodes
//! do.
//!
//! On a thin link a round can outlast its deadline. So while its sends move, it takes a later one
//! when half has passed, and asks those that have voted for nothing but another vote.
//!
//! A driver carries out each [`PutAction`] of [`Put::poll_action`], and reports each [`PutEvent`]
//! to [`Put::handle`], with the time since the put began.

#[cfg(test)]
mod link_tests;
mod machine;
mod outcome;
mod pace;
mod round;
mod sends;
mod signals;
mod terms;
#[cfg(test)]
mod tests;
mod waiting;

pub use machine::Put;
pub use outcome::{Answer, NotCommitted, PutOutcome, Stage};
pub use signals::{PutAction, PutEvent, Upload};
pub use terms::PutTerms;
