//! The rules: deployments, votes, certificates, and what a node and the chain accept. No I/O, and
//! time is an argument.

pub mod certificate;
pub mod chain_rules;
pub mod deployment;
pub mod deployment_file;
pub mod keys;
pub mod node_rules;
pub mod provenance;
pub mod vote;

pub use certificate::Certificate;
pub use deployment::{Deployment, Policy};
pub use keys::{SecretKey, Signature};
pub use vote::Statement;

/// The chain's time, in milliseconds.
pub type Time = u64;
