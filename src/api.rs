//! The library's public face: putting and getting blocks, and planning a dispersal.

use std::path::Path;

use bytes::Bytes;

use crate::base::{Commitment, Role, Thresholds};
use crate::cluster::folder::Cluster;
use crate::cluster::options::fresh_seed;
use crate::coding::Verdict;
use crate::gateway::{RemoteGateway, Wait};
use crate::planner::summary::{PlanSummary, summarise};
use crate::planner::{Plan, PlanRequest};
use crate::protocol::{CallError, Cause, Scheme};
use crate::report::get::explain_got;
use crate::store::files::FileError;
use crate::transport::offload;

/// What kind of thing went wrong.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The arguments or the cluster's files are wrong, and trying again will not help.
    BadInput,
    /// A service could not be reached, was busy, or answered wrongly. Try again.
    Unavailable,
    /// Too few nodes voted. The block is not on the chain.
    NotCommitted,
    /// The chain does not know the commitment.
    UnknownCommitment,
    /// Too few nodes served their symbols. Try later, unless the message says that the block's
    /// retention has ended, or that the chain has convicted it.
    Stalled,
    /// The commitment is to no block at all, as a verified proof shows. This is final.
    IncorrectCoding,
}

/// A failure, with its cause in words.
#[derive(Debug, Clone, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    kind: ErrorKind,
    message: String,
}

impl Error {
    /// What kind of thing went wrong.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    fn bad_input(error: impl ToString) -> Self {
        Self {
            kind: ErrorKind::BadInput,
            message: error.to_string(),
        }
    }

    fn of_call(error: CallError) -> Self {
        let kind = match error.cause {
            Cause::Invalid | Cause::OtherDeployment => ErrorKind::BadInput,
            Cause::NotFound => ErrorKind::UnknownCommitment,
            _ => ErrorKind::Unavailable,
        };
        Self {
            kind,
            message: error.message,
        }
    }
}

/// A running cluster, reached through its client service. Only the chain is trusted: what the
/// service answers is checked against it. Calls need a Tokio runtime, and may run concurrently.
pub struct Oracle(RemoteGateway);

impl std::fmt::Debug for Oracle {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Oracle").finish_non_exhaustive()
    }
}

impl Oracle {
    /// Reads the folder that `cito init` wrote. Connections are made when they are first needed,
    /// and later epochs are learned from the chain.
    pub async fn open(cluster: impl AsRef<Path>) -> Result<Self, Error> {
        let folder = cluster.as_ref().to_owned();
        let read_files = move || {
            let cluster = Cluster::open(&folder)?;
            let connector = cluster.connector(&Role::Gateway.keys(&folder))?;
            Ok::<_, FileError>((connector, cluster.deployments))
        };
        let (connector, deployments) = offload(read_files).await.map_err(Error::bad_input)?;
        let gateway = RemoteGateway::connect(&connector, deployments);
        gateway.map(Self).map_err(Error::of_call)
    }

    /// Disperses a block, and returns its commitment as soon as the chain has recorded it. The
    /// service goes on sending to the nodes that are behind.
    pub async fn put(&self, block: impl Into<Bytes>) -> Result<Commitment, Error> {
        let putting = self.0.put(block.into(), Wait::ForCommit);
        let receipt = putting.await.map_err(Error::of_call)?;
        match receipt.committed {
            Ok(_) => Ok(receipt.commitment),
            Err(reason) => Err(Error {
                kind: ErrorKind::NotCommitted,
                message: format!("not committed: {reason}"),
            }),
        }
    }

    /// Retrieves a block, verified against the chain.
    pub async fn get(&self, commitment: Commitment) -> Result<Bytes, Error> {
        let got = self.0.get(commitment).await.map_err(Error::of_call)?;
        let kind = match got.verdict {
            Verdict::Block(block) => return Ok(block),
            Verdict::Stalled(_) => ErrorKind::Stalled,
            Verdict::IncorrectCoding(_) => ErrorKind::IncorrectCoding,
        };
        let message = explain_got(&got).unwrap_or_default();
        Err(Error { kind, message })
    }
}

/// The options of `cito plan`, with the same defaults.
#[derive(Debug, Clone)]
#[must_use]
pub struct Planner(PlanRequest);

impl Planner {
    /// For a committee of `nodes`, of which at most `faulty` are malicious.
    pub fn new(nodes: usize, faulty: usize) -> Result<Self, Error> {
        let thresholds = Thresholds::new(nodes, faulty).map_err(Error::bad_input)?;
        Ok(Self(PlanRequest::new(thresholds, fresh_seed())))
    }

    /// How symbols are assigned to nodes.
    pub fn scheme(self, scheme: Scheme) -> Self {
        Self(PlanRequest { scheme, ..self.0 })
    }

    /// The length of the block to plan for.
    pub fn block_bytes(self, block_bytes: usize) -> Self {
        Self(PlanRequest {
            block_bytes,
            ..self.0
        })
    }

    /// The most that the chance of a broken guarantee may be.
    pub fn failure_probability(self, failure_probability: f64) -> Self {
        Self(PlanRequest {
            failure_probability,
            ..self.0
        })
    }

    /// Whether to start with smaller shares that need more votes.
    pub fn optimistic(self, optimistic: bool) -> Self {
        Self(PlanRequest {
            optimistic,
            ..self.0
        })
    }

    /// The seed of the assignment, in place of a random one.
    pub fn seed(self, seed: u64) -> Self {
        Self(PlanRequest { seed, ..self.0 })
    }

    /// Works the plan out, which for [`Scheme::Exact`] can take seconds.
    pub fn plan(&self) -> Result<PlanSummary, Error> {
        let plan = Plan::new(&self.0).map_err(Error::bad_input)?;
        Ok(summarise(&plan, self.0.block_bytes))
    }
}
