//! What a starving client aims at: some honest nodes, and the stopping set that they all lack.

use std::fmt;

use serde::Serialize;

use crate::base::{Layer, NodeId, Sampler, Thresholds, Tier};
use crate::coding::fingerprint::SHARDS;

/// How a stopping set was found, in the order in which the ways are tried.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum FoundBy {
    /// It is listed in the code's certificate.
    Certified,
    /// It is what stays stuck under shares that were chosen to add little to each other.
    Greedy,
    /// By a search of the base layer's code, a little past the certified size.
    Heuristic,
    /// By peeling the shares of every subset of as many nodes as the attack needs.
    EverySubset,
    /// None is sought: any h shards decode, so only the number of nodes matters.
    Counting,
}

/// The best stopping set that was found in one tier.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub struct Aim {
    /// The tier whose shares were examined.
    pub tier: Tier,
    /// The layer of the stopping set.
    pub layer: Layer,
    /// The indices of its symbols in that layer.
    pub stopping_set: Vec<u32>,
    /// How many honest nodes hold no symbol of it.
    pub lacking: usize,
    /// The honest votes that the certificate needs: h, with f colluders.
    pub needed: usize,
    /// The first way that found a set which so many nodes lack.
    pub found_by: FoundBy,
    /// Whether every subset of that many nodes was tried, so that no better attack exists.
    pub exhaustive: bool,
    /// The honest nodes to send shares to, those that lack the set first. At most `needed`.
    #[serde(skip)]
    pub recipients: Vec<NodeId>,
}

impl Aim {
    /// The aim under a fingerprint scheme, where no choice of `needed` honest nodes is better than
    /// another. It names no stopping set, since the shards of any h−1 nodes leave one.
    pub(super) fn at_shards(
        thresholds: Thresholds,
        honest: &[NodeId],
        needed: usize,
        seed: u64,
    ) -> Self {
        let mut recipients = honest.to_vec();
        Sampler::new(seed, "starve", 0).shuffle(&mut recipients);
        recipients.truncate(needed);
        Self {
            tier: Tier::CHEAPEST,
            layer: SHARDS,
            stopping_set: Vec::new(),
            lacking: honest.len().min(thresholds.honest_voters() - 1),
            needed,
            found_by: FoundBy::Counting,
            exhaustive: false,
            recipients,
        }
    }

    /// Whether the attack succeeds: the block is committed, and its honest voters cannot decode it.
    pub fn stalls(&self) -> bool {
        self.lacking >= self.needed
    }

    /// How close the attack comes, from 0 to 1. At 1 it succeeds.
    pub(super) fn strength(&self) -> f64 {
        if self.stalls() {
            1.0
        } else {
            self.lacking as f64 / self.needed as f64
        }
    }
}

impl fmt::Display for Aim {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            layer,
            lacking,
            needed,
            ..
        } = self;
        let size = self.stopping_set.len();
        let how = match self.found_by {
            FoundBy::Certified => "from the code's certificate",
            FoundBy::Greedy => "by a greedy search",
            FoundBy::Heuristic => "by a heuristic search of the code",
            FoundBy::EverySubset => "by trying every subset",
            FoundBy::Counting => {
                return write!(
                    f,
                    "the fewest honest voters, which is {needed}; only {lacking} or fewer could \
                     not decode"
                );
            }
        };
        let lack = if *lacking == 1 {
            "node lacks"
        } else {
            "nodes lack"
        };
        write!(
            f,
            "a stopping set of {size} in layer {layer} ({how}): \
             {lacking} honest {lack} it, and the attack needs {needed}"
        )?;
        if self.exhaustive && !self.stalls() {
            write!(f, "; every subset of {needed} peels")?;
        }
        Ok(())
    }
}
