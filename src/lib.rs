//! A data availability oracle built on Coded Interleaving Trees and DE-PEG LDPC codes, with
//! Reed-Solomon and homomorphic fingerprints beside them.
//!
//! [`Oracle`] puts blocks into a running cluster and gets them back:
//!
//! ```no_run
//! # async fn example() -> Result<(), cito::Error> {
//! let oracle = cito::Oracle::open("demo").await?;
//! let commitment = oracle.put("a block").await?;
//! assert_eq!(oracle.get(commitment).await?, "a block");
//! # Ok(())
//! # }
//! ```
//!
//! It also reads ranges and lists blocks, and [`Connection`] reaches a cluster with no folder.
//! [`Verifier`] checks certificates and proofs offline.
//!
//! [`Planner`] works out what a dispersal would cost, with no cluster:
//!
//! ```
//! let plan = cito::Planner::new(1000, 333)?.scheme(cito::Scheme::Lean).plan()?;
//! assert!(plan.payload_bytes < plan.replication_bytes / 10);
//! # Ok::<(), cito::Error>(())
//! ```

mod adversary;
mod api;
mod base;
mod chain;
mod cli;
mod client;
mod cluster;
mod coding;
mod dashboard;
mod design;
mod gateway;
#[doc(hidden)]
pub mod internal;
mod lab;
mod ldpc;
mod node;
mod planner;
mod protocol;
mod report;
mod store;
mod telemetry;
mod transport;

pub use api::{
    BlockInfo, Certified, Connection, Error, ErrorKind, Oracle, Planner, Receipt, Verifier,
};
pub use base::{Commitment, ParseCommitmentError};
pub use planner::summary::{PlanSummary, ShardSummary, TierSummary};
pub use protocol::chain_rules::BlockState;
pub use protocol::{ParseSchemeError, Scheme};
