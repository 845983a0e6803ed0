//! Malicious nodes and clients. They wrap the honest ones, which know nothing of them.

pub mod client;
mod crooked;
pub mod live;
pub mod modes;
pub mod node;
pub mod starve;
mod tamper;

pub use modes::{Byzantine, ClientMode, NodeMode};
