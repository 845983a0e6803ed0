//! The calls that a node answers, apart from gRPC. An honest node and a malicious one both fit
//! here.

use bytes::Bytes;
use serde::Serialize;

use crate::base::{Commitment, Height, Tier, Time};
use crate::coding::{Header, Listing};
use crate::protocol::epochs::SignedReport;
use crate::protocol::pages::{Mark, SealedHead};
use crate::protocol::{CallError, Signature};
use crate::store::node::Usage;
use crate::telemetry::alarms::Raised;
use crate::transport::Peer;
use crate::transport::frames::Frames;
use crate::transport::shaping::Cable;

/// What a client asks a node to vote for.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Offer {
    /// The block.
    pub commitment: Commitment,
    /// Its header, which is left out if the node holds it already.
    pub header: Option<Header>,
    /// Which share the node is to hold.
    pub tier: Tier,
    /// The deadline that it is to sign.
    pub deadline: Time,
}

/// What a node says of itself.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct NodeStatus {
    /// What it stores.
    pub usage: Usage,
    /// The assigned symbols that it holds of the block that was asked about.
    pub held_symbols: u32,
    /// The name of its mode, if it allows faults.
    pub mode: Option<String>,
    /// The version of its program. Release 1 tells none, and nothing of what follows.
    pub version: Option<String>,
    /// Whether it would vote for a share now. One of release 1 is taken to.
    pub can_vote: bool,
    /// The height up to which it has followed the log.
    pub height: Option<Height>,
    /// The latest time that it has had from the chain.
    pub time: Option<Time>,
    /// Until when it counts toward f, since it may have voted from a disk that it has lost.
    pub exposed_until: Option<Time>,
    /// What is amiss.
    pub alarms: Vec<Raised>,
}

impl NodeStatus {
    /// Whether it counts toward f however it behaves, since it cannot vote or is exposed.
    pub fn is_impaired(&self) -> bool {
        let now = self.time.unwrap_or(Time::START);
        let exposed_for = self.exposed_until.and_then(|until| until.since(now));
        !self.can_vote || exposed_for.is_some()
    }
}

/// What a node shows of its copy of the chain's log.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct LogCopy {
    /// The head with the latest time that it has seen.
    pub latest: Option<SealedHead>,
    /// Marks of the copy, from its end back.
    pub marks: Vec<Mark>,
    /// The encoded pages that were asked for, ascending.
    pub pages: Vec<Bytes>,
}

/// How far a node got with checking what it stores beside its committed shares.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct ScrubReport {
    /// Where to go on. Empty once all has been checked.
    pub cursor: Bytes,
    /// The parts that were found damaged.
    pub damaged: u64,
}

/// How far a repair got, and what became of the blocks on the way.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
pub struct Repaired {
    /// The last height that was dealt with.
    #[serde(rename = "height")]
    pub reached: Height,
    /// Blocks whose share was rebuilt.
    pub rebuilt: u64,
    /// Blocks whose share was there, and whole.
    pub intact: u64,
    /// Blocks that are invalid, past their retention, or not owed.
    pub skipped: u64,
    /// Blocks that could not be retrieved.
    pub stalled: u64,
    /// Those of the rebuilt blocks for which the node holds stand-ins.
    pub stood_in: u64,
    /// Those of the skipped blocks whose share the node cannot rebuild, and did not sign for.
    pub not_owed: u64,
}

impl Repaired {
    /// A repair that stands at `height`, and has dealt with no block.
    pub fn starting_after(height: Height) -> Self {
        Self {
            reached: height,
            rebuilt: 0,
            intact: 0,
            skipped: 0,
            stalled: 0,
            stood_in: 0,
            not_owed: 0,
        }
    }
}

/// What a node does with each call. Buffers and quotas are charged to the account of `peer`.
#[tonic::async_trait]
pub trait Behaviour: Send + Sync {
    /// Takes the bundles in `frames`, and votes for the offer.
    async fn store(&self, peer: Peer, offer: Offer, frames: Frames)
    -> Result<Signature, CallError>;

    /// Serves one bundle for each of these disjoint listings, in order. A node that holds
    /// stand-ins, and not those symbols, answers with one frame that lists them.
    async fn fetch(
        &self,
        peer: Peer,
        commitment: Commitment,
        wanted: Vec<Listing>,
    ) -> Result<Frames, CallError>;

    /// Says what is stored, in all and of one block.
    async fn status(&self, commitment: Option<Commitment>) -> Result<NodeStatus, CallError>;

    /// Checks the shares of the next few entries of the log after a height, and rebuilds those that
    /// are missing or damaged.
    async fn repair(&self, after: Height) -> Result<Repaired, CallError>;

    /// Checks the next part of all else that is stored. An empty `cursor` is the start.
    async fn scrub(&self, cursor: Bytes) -> Result<ScrubReport, CallError>;

    /// Shows the copy of the log, with the next few pages that end above `after`, if that is given.
    async fn log(&self, after: Option<Height>) -> Result<LogCopy, CallError>;

    /// Tries to rebuild one share that is due, unasked. Returns whether there was one.
    async fn heal(&self) -> Result<bool, CallError>;

    /// Does the next part of taking its seats of past epochs' blocks. Returns whether more can be
    /// done at once. A behaviour that takes no part in epochs does nothing.
    async fn take_seats(&self) -> Result<bool, CallError> {
        Ok(false)
    }

    /// The report that the newest epoch waits for, if it can give that now.
    async fn report(&self) -> Result<Option<SignedReport>, CallError> {
        Ok(None)
    }
}

/// A way to behave, as a message names it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct NamedMode {
    /// The mode's name.
    pub name: String,
    /// The symbols that it is confined to, if there are any.
    pub symbols: Vec<Listing>,
}

/// The control that a node offers if it allows faults.
pub trait Switch: Send + Sync {
    /// Changes the node's behaviour.
    fn set_mode(&self, mode: NamedMode) -> Result<(), CallError>;

    /// How it behaves.
    fn mode(&self) -> NamedMode;

    /// The node's link.
    fn cable(&self) -> &Cable;

    /// Whether the node acts as if it had crashed.
    fn plays_dead(&self) -> bool;

    /// The alarms that its mode has raised.
    fn alarms(&self) -> Vec<Raised>;
}
