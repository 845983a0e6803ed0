//! A plan: the codes as deployed, the assignment, and its guarantee.

use std::ops::Range;
use std::sync::Arc;

use crate::base::{NodeId, Thresholds};
use crate::coding::cit::assignment::Share;
use crate::coding::cit::{Assignment, Coding, Shape};
use crate::protocol::provenance::{Guarantee, LayerFacts, Scheme};

/// A deployment without its committee's keys. [`Plan::new`] makes one.
#[derive(Debug, Clone)]
pub struct Plan {
    /// The committee that the guarantee is for.
    pub thresholds: Thresholds,
    /// The scheme that made the assignment.
    pub scheme: Scheme,
    /// The kind of code, for people to read. A deployment's digest covers it, so its words come
    /// from [`crate::base::v1::prose`].
    pub code: String,
    /// The tree's shape, and each layer's code with its columns in their final order.
    pub coding: Arc<Coding>,
    /// What is known of each layer's stopping sets, top layer first.
    pub facts: Vec<LayerFacts>,
    /// The paper's μ, in the schemes that have one: the valid phase leaves the honest voters fewer
    /// than this many base symbols short.
    pub mu: Option<usize>,
    /// The symbols that each node must hold, in each tier.
    pub assignment: Assignment,
    /// What the assignment promises. Its basis, like `code`, is under the digest.
    pub guarantee: Guarantee,
    /// Whether each symbol travels with a proof of its own, as in the paper.
    pub separate_proofs: bool,
}

impl Plan {
    /// The sizes of the tree's layers.
    pub fn shape(&self) -> &Shape {
        self.coding.shape()
    }

    /// The valid phase's k for the ordinary quorum.
    pub fn k(&self) -> usize {
        self.assignment.tiers[self.assignment.last_tier()].k
    }

    /// The symbols that `node` must hold to vote in `tier`.
    ///
    /// # Panics
    /// If the plan has no such tier. It may if the plan has no such node.
    pub fn share(&self, node: NodeId, tier: usize) -> Share {
        self.assignment.share(self.shape(), node, tier)
    }

    /// Every node of the committee, from 0.
    pub fn node_ids(&self) -> Range<NodeId> {
        0..self.thresholds.nodes() as NodeId
    }

    /// How many symbols each layer's cover has, top layer first.
    pub(super) fn cover_sizes(&self) -> Vec<usize> {
        self.facts.iter().map(|facts| facts.cover.len()).collect()
    }
}
