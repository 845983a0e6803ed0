//! A data availability oracle built on Coded Interleaving Trees and DE-PEG LDPC codes.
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
mod design;
mod gateway;
mod lab;
mod ldpc;
mod node;
mod planner;
mod protocol;
mod report;
mod store;
mod telemetry;
mod transport;

pub use api::{Error, ErrorKind, Oracle, Planner};
pub use coding::cit::header::{Commitment, ParseCommitmentError};
pub use planner::summary::{PlanSummary, TierSummary};
pub use protocol::provenance::{ParseSchemeError, Scheme};

/// What the binary, the tests, the benchmarks and the fuzzers need beyond the public API. Nothing
/// here is promised to stay.
#[doc(hidden)]
pub mod internal {
    macro_rules! expose {
        ($($module:ident),+) => {$(
            pub mod $module {
                pub use crate::$module::*;
            }
        )+};
    }

    expose!(
        base, ldpc, design, coding, protocol, planner, telemetry, store, transport, chain, node,
        client, gateway, cluster, adversary, report, lab, cli
    );
}
