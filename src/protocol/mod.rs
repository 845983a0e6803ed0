//! The rules: deployments and epochs, votes and certificates, what a node and the chain accept, and
//! the two machines that decide how a block is put and got. No I/O, and time is an argument.

pub mod agreement;
mod certificate;
pub mod chain_rules;
mod deployment;
mod deployment_file;
mod deployments;
pub mod epochs;
mod failure;
pub mod get;
mod guarantee;
mod keys;
pub mod node_rules;
pub mod pages;
#[cfg(test)]
mod pages_tests;
mod policy;
mod provenance;
pub mod put;
mod tally;
mod timing;
mod vote;

pub use certificate::{Certificate, CertificateError};
pub use deployment::{Deployment, HeaderError};
pub use deployment_file::{
    DeploymentError, DeploymentFile, Design, MAX_DEPLOYMENT_BYTES, PlannedTree,
};
pub use deployments::{Deployments, Duty};
pub use failure::{CallError, Cause};
pub use guarantee::Guarantee;
pub use keys::{Committee, CommitteeError, Member, SecretKey, Signature};
pub use policy::{Policy, PolicyError};
pub use provenance::{LayerFacts, ParseSchemeError, Provenance, Scheme};
pub use tally::Tally;
pub use timing::{MAX_OPEN_CALLS, SlowLink, Timing};
pub use vote::{Statement, Vote};
