//! Sockets, TLS, frames and budgets: what every service and every caller shares.
//!
//! Every call has a timeout or must keep moving, and work that hashes, signs or waits for a disk
//! goes through [`offload`]. Protobuf types stay in this folder and in each role's `service.rs` and
//! `remote.rs`.

pub mod address;
pub mod admission;
pub mod backup;
pub mod berths;
pub mod budget;
pub mod buffers;
mod connector;
pub mod descriptors;
pub mod frames;
mod gate;
pub mod health;
pub mod http;
mod limits;
pub mod link;
mod liveness;
mod long_targets;
pub mod messages;
mod meter;
pub mod pb;
mod peer;
pub mod pool;
pub mod progress;
pub mod proposals;
pub mod server;
pub mod shaping;
pub mod socket;
pub mod status;
mod tasks;
pub mod tls;
pub mod trust;
mod verifiers;
pub mod watched;

pub use connector::{Connector, Dial, dial_tcp, dial_tcp_with};
pub use limits::Limits;
pub use meter::Meter;
pub use peer::Peer;
pub use socket::Io;
pub use tasks::{beside, contained, joined, offload, rest_after, sleep_until_some, within};
