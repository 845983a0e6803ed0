//! The calls that a node answers, apart from gRPC. An honest node and a malicious one both fit
//! here.

use serde::Serialize;

use crate::base::{Commitment, Height, Tier, Time};
use crate::coding::{Header, Listing};
use crate::protocol::{CallError, Signature};
use crate::store::quota::Account;
use crate::store::shares::Usage;
use crate::transport::frames::Frames;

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
}

/// How far a repair got, and what became of the blocks on the way.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
pub struct Repaired {
    /// The last height that was dealt with.
    #[serde(rename = "height")]
    pub reached: Height,
    /// Blocks whose share was rebuilt.
    pub rebuilt: u64,
    /// Blocks whose share was there.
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

/// What a node does with each call. Buffers and quotas are charged to the caller's `account`.
#[tonic::async_trait]
pub trait Behaviour: Send + Sync {
    /// Takes the bundles in `frames`, and votes for the offer.
    async fn store(
        &self,
        account: Account,
        offer: Offer,
        frames: Frames,
    ) -> Result<Signature, CallError>;

    /// Serves one bundle for each of these disjoint listings, in order. A node that holds
    /// stand-ins, and not those symbols, answers with one frame that lists them.
    async fn fetch(
        &self,
        account: Account,
        commitment: Commitment,
        wanted: Vec<Listing>,
    ) -> Result<Frames, CallError>;

    /// Says what is stored, in all and of one block.
    async fn status(&self, commitment: Option<Commitment>) -> Result<NodeStatus, CallError>;

    /// Rebuilds the missing shares of the next few entries of the log after a height.
    async fn repair(&self, after: Height) -> Result<Repaired, CallError>;
}

/// The control that a node offers if it allows faults.
pub trait Switch: Send + Sync {
    /// Changes the node's behaviour to the mode of this name.
    fn set_mode(&self, mode: &str) -> Result<(), CallError>;
}
