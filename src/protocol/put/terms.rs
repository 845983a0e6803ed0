//! What the put machine is given to start with.

use std::time::Duration;

use super::signals::Upload;
use crate::base::{ByTier, NodeId};
use crate::coding::Header;
use crate::protocol::deployment::Deployment;
use crate::protocol::timing::Timing;

/// All that a put needs to know of its deployment and its block.
#[derive(Debug, Clone)]
pub struct PutTerms {
    /// The committee's size.
    pub nodes: usize,
    /// The votes that a certificate of each tier needs.
    pub votes_needed: ByTier<usize>,
    /// The size of a typical share of each tier, from which the waits follow.
    pub share_bytes: ByTier<usize>,
    /// How far ahead nodes let a deadline lie.
    pub horizon: Duration,
    /// How long the client waits, and how often it tries.
    pub timing: Timing,
}

impl PutTerms {
    /// The terms for the block with this header.
    pub fn new(deployment: &Deployment, header: &Header, timing: Timing) -> Self {
        let coding = deployment.coding();
        let share_bytes = |tier| {
            let share = coding.share(header, NodeId::new(0), tier);
            coding.packed_bytes(&share.symbols(), header.length())
        };
        let votes_needed = deployment.votes_needed().clone();
        Self {
            nodes: deployment.thresholds().nodes(),
            share_bytes: votes_needed.keys().map(share_bytes).collect(),
            votes_needed,
            horizon: deployment.policy().horizon(),
            timing,
        }
    }

    /// How long after its start a send is late, going by the bytes that it carries.
    pub(super) fn patience(&self, upload: Upload) -> Duration {
        let held = upload.held.map_or(0, |tier| self.share_bytes[tier]);
        self.timing
            .patience(self.share_bytes[upload.tier].saturating_sub(held))
    }
}
