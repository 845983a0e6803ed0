//! The seam between the chain and those who rely on it.

use std::sync::Arc;

use futures_util::stream::BoxStream;

use crate::base::{Commitment, Height, NodeId, NodeName, Time};
use crate::coding::IncorrectCodingProof;
use crate::protocol::chain_rules::{Entry, Head, Lookup, Record};
use crate::protocol::epochs::{Register, SignedReport};
use crate::protocol::pages::{Mark, Page};
use crate::protocol::{CallError, Cause, Certificate};
use crate::telemetry::alarms::{Alarm, Raised};
use crate::transport::Meter;

/// What the chain says of itself.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ChainStatus {
    /// Where it stands. The time is [`Time::START`] while it has none.
    pub head: Head,
    /// The version of its program. Release 1 tells none, and no alarms.
    pub version: Option<String>,
    /// Whether it would take a certificate now.
    pub can_commit: bool,
    /// What is amiss.
    pub alarms: Vec<Raised>,
}

impl ChainStatus {
    /// Whether it has yet to check its log against the nodes', so that it may lack entries.
    pub fn is_checking(&self) -> bool {
        let kind = Alarm::Checking.name();
        self.alarms.iter().any(|alarm| alarm.kind == kind)
    }

    /// Where its log ends, or [`Cause::Unavailable`] while it may lack entries.
    pub fn checked_height(&self) -> Result<Height, CallError> {
        if self.is_checking() {
            return Err(Cause::Unavailable.because(
                "the chain is checking its log against the nodes' copies, and may lack blocks: try \
                 again when enough nodes are up",
            ));
        }
        Ok(self.head.height)
    }
}

/// What the chain says of epochs.
#[derive(Debug, Clone)]
pub struct EpochStatus {
    /// Which there are.
    pub register: Arc<Register>,
    /// Whether that is the word of a chain which knows of every epoch.
    pub is_checked: bool,
    /// The chain's time.
    pub now: Time,
    /// The members of the newest epoch that have given the report which it waits for, ascending.
    pub reported: Vec<NodeId>,
}

/// One step of following the log.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Followed {
    /// The next entries, if any. Its head has a time only at the log's end.
    pub page: Page,
    /// Whether the follower may have voted before it began to follow this time.
    pub is_returning: bool,
}

/// The log without end. An error ends it, also one for a chain that has fallen silent.
pub type Following = BoxStream<'static, Result<Followed, CallError>>;

/// An ordered log of certificates and proofs, with a clock.
///
/// Every call ends within a bounded time, and is harmless to repeat. A contract on a real chain may
/// stand behind this, so a caller assumes neither that heights are consecutive nor that a submit
/// is instant. A handle keeps its caller's deployments up with the epochs that its answers rest on.
#[tonic::async_trait]
pub trait Chain: Send + Sync {
    /// The log's height and the chain's time.
    async fn head(&self) -> Result<Head, CallError>;

    /// Commits a block, and returns the height at which it stands committed. The cause is
    /// [`Cause::Deadline`] if the certificate is valid but late.
    async fn submit(&self, certificate: &Certificate) -> Result<Height, CallError>;

    /// What the log holds of a block. A record's header has this commitment, and both it and the
    /// tier fit one of the caller's deployments.
    async fn lookup(&self, commitment: Commitment) -> Result<Lookup, CallError>;

    /// Marks a block invalid, for good, and returns the height of the proof that did so.
    async fn convict(&self, proof: &IncorrectCodingProof) -> Result<Height, CallError>;

    /// The proof that marked a record's block invalid, verified. `None` if there is none, or
    /// if the chain has lost it.
    async fn conviction(&self, record: &Record) -> Result<Option<IncorrectCodingProof>, CallError>;

    /// The next few entries after a height, ascending. There are none only at the log's end.
    async fn entries_after(&self, height: Height) -> Result<Vec<Entry>, CallError>;

    /// How the chain is.
    async fn status(&self) -> Result<ChainStatus, CallError>;

    /// The log from the first of `marks` that it has passed through, or else from its start.
    async fn follow(&self, node: NodeName, marks: &[Mark]) -> Result<Following, CallError>;

    /// The entries between two heights, or as many of the first as fill a page.
    async fn page(&self, after: Height, until: Height) -> Result<Page, CallError>;

    /// Gives the chain a page that it may have lost, and returns a height by which the log says all
    /// that the page does. The cause is [`Cause::Denied`] if it cannot check the seal.
    async fn hand_over(&self, page: &Page) -> Result<Height, CallError>;

    /// Which epochs there are, which the caller's deployments then know. A chain that has lost some
    /// that they know is handed those.
    async fn epochs(&self) -> Result<EpochStatus, CallError>;

    /// Gives the chain a member's report.
    async fn report(&self, report: &SignedReport) -> Result<(), CallError>;

    /// A handle on the same chain for one put or get, whose bytes `meter` counts.
    fn metered(&self, meter: Meter) -> Result<Arc<dyn Chain>, CallError>;

    /// A block's record and the chain's time, or [`Cause::NotFound`] if it is not committed.
    async fn record(&self, commitment: Commitment) -> Result<(Record, Time), CallError> {
        let Lookup { now, record } = self.lookup(commitment).await?;
        let unknown = || {
            Cause::NotFound.because(format!(
                "the chain does not know the commitment {commitment}"
            ))
        };
        Ok((record.ok_or_else(unknown)?, now))
    }
}
