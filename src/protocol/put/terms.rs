//! What the put machine is given to start with.

use std::time::Duration;

use super::signals::Upload;
use crate::base::{ByTier, NodeId, Tier};
use crate::coding::Header;
use crate::protocol::deployment::Deployment;
use crate::protocol::timing::{MAX_OPEN_CALLS, Timing};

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

    /// How far ahead the deadline of a round of `tier` with so many `sends` lies at first: long
    /// enough for each of them at the slowest rate.
    pub(super) fn lifetime(&self, tier: Tier, sends: usize) -> Duration {
        let waves = sends.div_ceil(MAX_OPEN_CALLS) as u32;
        self.within_horizon(self.timing.call(self.share_bytes[tier]) * (2 + waves))
    }

    /// As much of `lifetime` as is short of the horizon, also on a node's slower clock.
    pub(super) fn within_horizon(&self, lifetime: Duration) -> Duration {
        lifetime.min(self.horizon / 4 * 3)
    }

    /// How long after its start a send is late, going by the bytes that it carries.
    pub(super) fn patience(&self, upload: Upload) -> Duration {
        let held = upload.held.map_or(0, |tier| self.share_bytes[tier]);
        self.timing
            .patience(self.share_bytes[upload.tier].saturating_sub(held))
    }
}
