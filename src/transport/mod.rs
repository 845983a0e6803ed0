//! Sockets, TLS, frames and budgets: what every service and every caller shares.
//!
//! Every call has a timeout, and work that hashes, signs or waits for a disk goes through
//! [`offload`]. Protobuf types stay in this folder and in each role's `service.rs` and `remote.rs`.

pub mod address;
pub mod admission;
pub mod backup;
pub mod budget;
mod connector;
pub mod descriptors;
pub mod frames;
pub mod health;
pub mod http;
mod limits;
pub mod link;
pub mod messages;
pub mod pb;
pub mod server;
pub mod shaping;
pub mod socket;
pub mod status;
mod tasks;
pub mod tls;

pub use connector::{Connector, Dial, dial_tcp};
pub use limits::Limits;
pub use socket::{Io, Meter};
pub use tasks::{beside, contained, joined, offload, rest_after, sleep_until_some, within};
