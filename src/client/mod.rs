//! Dispersing blocks to the nodes, and retrieving them.

pub mod disperser;
pub mod handle;
pub mod ledger;
pub mod retriever;
