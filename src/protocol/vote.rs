//! Votes, and what they say.

use super::keys::{SecretKey, Signature};
use crate::base::v1::records::VoteV1;
use crate::base::{Commitment, DeploymentDigest, NodeId, Tier, Time};
use crate::coding::Header;

/// What a vote says: "I hold my share of this tier of this block, and will keep it if the block is
/// committed by this deadline."
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Statement {
    /// The deployment that the block was coded for.
    pub deployment: DeploymentDigest,
    /// The block.
    pub commitment: Commitment,
    /// Which share is held.
    pub tier: Tier,
    /// The last moment at which the chain takes a certificate of these votes.
    pub deadline: Time,
}

impl Statement {
    /// The statement about the block with this header.
    pub fn new(header: &Header, tier: Tier, deadline: Time) -> Self {
        Self {
            deployment: header.deployment(),
            commitment: header.commitment(),
            tier,
            deadline,
        }
    }

    /// The bytes that are signed.
    pub fn encode(&self) -> Vec<u8> {
        let stored = VoteV1 {
            deployment: *self.deployment.as_bytes(),
            commitment: *self.commitment.as_bytes(),
            tier: self.tier.number(),
            deadline: self.deadline.millis(),
        };
        stored.encode()
    }

    /// Signs it, which takes too long for an async task.
    pub fn sign(&self, key: &SecretKey) -> Signature {
        key.sign(&self.encode())
    }
}

/// What a node answered an upload with, unchecked.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Vote {
    /// The node that was asked.
    pub node: NodeId,
    /// What it says is its signature on the statement.
    pub signature: Signature,
}
