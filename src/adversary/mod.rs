//! Malicious nodes and clients. They wrap the honest ones, which know nothing of them.

pub mod aim;
pub mod client;
mod crooked;
mod crooked_shards;
mod crooked_tree;
pub mod equivocate;
pub mod live;
pub mod modes;
pub mod node;
pub mod starve;
mod subset_search;
mod tamper;

pub use modes::{Byzantine, ClientMode, NodeMode};
