//! The client, which disperses blocks to the nodes and retrieves them.
//!
//! What to do next is decided in `protocol::put` and `protocol::get`. The drivers here only carry
//! that out over the network, and count the bytes.

mod calls;
mod committees;
mod copying;
mod disperser;
mod handle;
pub mod ledger;
mod receipt;
mod retrieval;
mod retriever;
mod roster;
mod supply;
mod upload;

pub use disperser::EarlyAnswer;
pub use handle::{Client, Found};
pub use receipt::{Committed, Dispersal, Receipt};
pub use retrieval::{Retrieval, Unhelpful};
pub use supply::Supply;
