//! A plan on a Coded Interleaving Tree: the codes as deployed, the assignment, and its guarantee.

use std::sync::Arc;

use crate::base::{ByLayer, NodeId, Position, Thresholds, Tier};
use crate::coding::Share;
use crate::coding::cit::{Shape, TreeCoding};
use crate::protocol::{Guarantee, LayerFacts, PlannedTree, Provenance, Scheme};

/// What a scheme on the tree makes of a request.
#[derive(Debug, Clone)]
pub struct TreePlan {
    /// The committee that the guarantee is for.
    pub thresholds: Thresholds,
    /// The scheme that made the assignment.
    pub scheme: Scheme,
    /// The kind of code, for people to read. A deployment's digest covers it, so its words come
    /// from [`crate::base::v1::prose`].
    pub code: String,
    /// Each layer's code with its columns in their final order, and who holds which symbols.
    pub coding: TreeCoding,
    /// What is known of each layer's stopping sets.
    pub facts: ByLayer<LayerFacts>,
    /// The paper's μ, in the schemes that have one: the valid phase leaves the honest voters fewer
    /// than this many base symbols short.
    pub mu: Option<usize>,
    /// What the assignment promises. Its basis, like `code`, is under the digest.
    pub guarantee: Guarantee,
}

impl TreePlan {
    /// The plan that a stored tree was made from. Its guarantee is the file's word.
    pub(super) fn of(stored: &PlannedTree) -> Self {
        let Provenance {
            scheme,
            code,
            mu,
            facts,
        } = stored.provenance.clone();
        Self {
            thresholds: stored.thresholds,
            scheme,
            code,
            coding: TreeCoding::clone(&stored.coding),
            facts,
            mu,
            guarantee: stored.guarantee.clone(),
        }
    }

    /// The inverse of [`Self::of`].
    pub(super) fn into_stored(self) -> PlannedTree {
        PlannedTree {
            thresholds: self.thresholds,
            coding: Arc::new(self.coding),
            provenance: Provenance {
                scheme: self.scheme,
                code: self.code,
                mu: self.mu,
                facts: self.facts,
            },
            guarantee: self.guarantee,
        }
    }

    /// The sizes of the tree's layers.
    pub fn shape(&self) -> &Shape {
        self.coding.shape()
    }

    /// What every draw of the plan follows from.
    pub fn seed(&self) -> u64 {
        self.coding.assignment.seed
    }

    /// The tier of the ordinary quorum.
    pub fn last_tier(&self) -> Tier {
        self.coding.assignment.last_tier()
    }

    /// The valid phase's k for the ordinary quorum.
    pub fn k(&self) -> usize {
        self.coding.assignment.tiers[self.last_tier()].k
    }

    /// The symbols that `node` must hold to vote in `tier`.
    ///
    /// # Panics
    /// If the plan has no such tier. It may if the plan has no such node.
    pub fn share(&self, node: NodeId, tier: Tier) -> Share {
        self.coding.assignment.share(self.shape(), node, tier)
    }

    /// Every node of the committee, ascending.
    pub fn node_ids(
        &self,
    ) -> impl DoubleEndedIterator<Item = NodeId> + ExactSizeIterator + Clone + use<> {
        NodeId::first(self.thresholds.nodes())
    }

    /// How many symbols each layer's cover has, top layer first.
    pub(super) fn cover_sizes(&self) -> Vec<usize> {
        self.facts.values().map(|facts| facts.cover.len()).collect()
    }
}
