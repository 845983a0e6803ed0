//! Scenarios: puts, gets and faults at set times, with the outcomes that are expected of them.
//!
//! A [`Script`] is read from a file, and bound to deployments as a [`Scenario`]. That is played in
//! an arena, a simulated cluster or a live one, and comes to a [`Record`].

mod arena;
mod binding;
mod choice;
mod handover;
mod keys;
pub mod live;
pub mod page;
mod pipes;
mod player;
mod reading;
mod record;
mod script;
mod selector;
pub mod simulated;
mod situation;
mod step;
mod succession;
mod timeline;
mod transfers;
mod turns;

pub use binding::{BindError, Scenario};
pub use record::{Record, StepRecord};
pub use script::Script;
