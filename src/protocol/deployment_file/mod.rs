//! A deployment as it is stored: what the services need, and how it was planned.

mod common;
mod contents;
mod error;
mod file;
mod read_v1;
mod v2;
mod write_v1;

pub use contents::{Design, PlannedTree};
pub use error::DeploymentError;
pub use file::{DeploymentFile, MAX_DEPLOYMENT_BYTES};
