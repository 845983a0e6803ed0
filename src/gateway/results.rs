//! What a put or a get through the gateway comes to, once it has been held against the chain.

use std::ops::Range;
use std::time::Duration;

use bytes::Bytes;

use super::details::{GetDetails, PutDetails};
use crate::base::{DeploymentDigest, EpochNumber};
use crate::client::{Receipt, Unhelpful};
use crate::coding::Verdict;
use crate::protocol::SlowLink;
use crate::protocol::chain_rules::Record;

/// What a put through the gateway came to, and when. The times count from the put's start.
#[derive(Debug, Clone)]
pub struct PutResult {
    /// The chain's word on the commit, and the gateway's on the votes and the bytes.
    pub receipt: Receipt,
    /// Whether only the chain has told of the commit. The receipt then counts no bytes.
    pub is_answer_lost: bool,
    /// The deployment that the block went to.
    pub deployment: DeploymentDigest,
    /// The gateway's word. `None` from release 1, and for an answer at the commit.
    pub details: Option<PutDetails>,
    /// When the gateway's answer came.
    pub answered: Duration,
    /// When that had been held against the chain.
    pub checked: Duration,
}

/// What a get through the gateway came to.
#[derive(Debug, Clone)]
pub struct Got {
    /// A block or a proof has been verified here. A stall is the gateway's word.
    pub verdict: Verdict,
    /// The bytes that were asked for, unless all were. The verdict then has those alone.
    pub part: Option<Range<usize>>,
    /// What a block was verified by, beside its header.
    pub witness: Bytes,
    /// What the chain holds.
    pub record: Record,
    /// The block's epoch.
    pub epoch: EpochNumber,
    /// The current epoch's size, if that is a later one. Nodes have their numbers in that.
    pub later_nodes: Option<usize>,
    /// Whether the block's retention has ended, which would explain a stall.
    pub expired: bool,
    /// The nodes that the gateway says it caught serving bad data and, after a stall, the others
    /// that gave it nothing.
    pub unhelpful: Unhelpful,
    /// The bytes that the gateway says were on its sockets to nodes.
    pub wire: u64,
    /// The gateway's own link, if it says that this explains a stall.
    pub slow_link: Option<SlowLink>,
    /// The gateway's word, if it was asked for that and is not of release 1.
    pub details: Option<GetDetails>,
    /// Where the get's time went, by the caller's clock.
    pub times: GetTimes,
}

/// When each part of a get ended, counted from its start.
#[derive(Debug, Clone, Copy, Default)]
pub struct GetTimes {
    /// When the chain had given the header, and any proof that it has.
    pub looked_up: Duration,
    /// When the gateway's answer had come whole. `None` if the chain's proof stands in its place.
    pub answered: Option<Duration>,
    /// When that answer had been verified.
    pub checked: Duration,
}
