//! One member's approval of a proposal.

use bytes::BufMut;

use super::document::{DocumentError, from_json, to_json};
use super::proposal::Motion;
use crate::base::v2::epoch_files::{APPROVAL, ApprovalV2, Hex, VERSION};
use crate::base::v2::epochs;
use crate::base::{DeploymentDigest, EpochNumber, ProposalDigest, VoteKey};
use crate::protocol::keys::{SecretKey, Signature, is_signed};

/// The longest file of an approval. One has under 1 kB.
pub const MAX_APPROVAL_BYTES: usize = 16 << 10;

/// A claim that the holder of a key wants a proposal admitted.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Approval {
    /// What is approved.
    pub motion: Motion,
    /// By whom.
    pub key: VoteKey,
    signature: Signature,
}

/// It names the epoch and the deployment before, so it counts at one point of one cluster's life.
fn signed_bytes(motion: &Motion) -> Vec<u8> {
    let mut bytes = epochs::APPROVAL.writer();
    bytes.put_slice(motion.cluster.as_bytes());
    bytes.put_u32(motion.epoch.number());
    bytes.put_slice(motion.previous.as_bytes());
    bytes.put_slice(motion.deployment.as_bytes());
    bytes.put_slice(motion.proposal.as_bytes());
    bytes
}

impl Approval {
    /// That of the holder of `key`.
    pub fn new(key: &SecretKey, motion: Motion) -> Self {
        Self {
            motion,
            key: key.public(),
            signature: key.sign(&signed_bytes(&motion)),
        }
    }

    /// Whether its key has signed its motion.
    pub(super) fn is_signed(&self) -> bool {
        is_signed(&self.key, &signed_bytes(&self.motion), &self.signature)
    }

    /// The text of its file.
    pub fn to_json(&self) -> String {
        let motion = &self.motion;
        to_json(&ApprovalV2 {
            format: APPROVAL.into(),
            version: VERSION,
            cluster: Hex(*motion.cluster.as_bytes()),
            epoch: motion.epoch.number(),
            previous: Hex(*motion.previous.as_bytes()),
            deployment: Hex(*motion.deployment.as_bytes()),
            proposal: Hex(*motion.proposal.as_bytes()),
            vote_key: Hex(self.key),
            signature: Hex(self.signature),
        })
    }

    /// The inverse of [`Self::to_json`]. It does not check the signature.
    pub fn from_json(text: &[u8]) -> Result<Self, DocumentError> {
        let stored: ApprovalV2 = from_json(text, APPROVAL)?;
        Ok(Self {
            motion: Motion {
                cluster: DeploymentDigest::from_bytes(stored.cluster.0),
                epoch: EpochNumber::new(stored.epoch),
                previous: DeploymentDigest::from_bytes(stored.previous.0),
                deployment: DeploymentDigest::from_bytes(stored.deployment.0),
                proposal: ProposalDigest::from_bytes(stored.proposal.0),
            },
            key: stored.vote_key.0,
            signature: stored.signature.0,
        })
    }
}
