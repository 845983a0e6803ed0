//! Malicious nodes and clients. They wrap the honest ones, which know nothing of them.

pub mod adaptive;
pub mod aim;
pub mod client;
pub mod controls;
mod crooked;
mod crooked_shards;
mod crooked_tree;
pub mod equivocate;
pub mod live;
pub mod modes;
pub mod node;
mod placement;
pub mod starve;
mod subset_search;
mod tamper;

pub use modes::{ClientMode, NodeMode};
pub use placement::{Byzantine, Placement};
