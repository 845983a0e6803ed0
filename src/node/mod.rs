//! An oracle node: what it does with each call, what it does between calls, its service and its
//! caller. `cluster::assembly` puts one together.

mod behaviour;
mod clock;
mod honest;
mod remote;
mod repair;
mod service;
mod settling;
mod surroundings;

pub use behaviour::{Behaviour, NodeStatus, Offer, Repaired, Switch};
pub use remote::{FetchError, RemoteNode};
pub use service::NodeService;
pub use surroundings::{BlockSource, Surroundings};
