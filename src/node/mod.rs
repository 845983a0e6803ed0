//! An oracle node: what it does with each call, what it does between calls, its service and its
//! caller. `cluster::assembly` puts one together.

mod behaviour;
mod clock;
mod condition;
mod faults;
mod following;
mod handover;
mod healing;
mod honest;
mod mending;
mod no_vote;
mod remote;
mod repair;
mod reporting;
mod rpcs;
mod service;
mod surroundings;
mod upkeep;

pub use behaviour::{
    Behaviour, LogCopy, NamedMode, NodeStatus, Offer, Repaired, ScrubReport, Switch,
};
pub use healing::Pace;
pub use remote::{FetchError, RemoteNode};
pub use service::NodeService;
pub use surroundings::{BlockSource, Surroundings};
