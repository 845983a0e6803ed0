//! A plan: the codes as deployed, the assignment, and its guarantee.

use crate::base::{ByLayer, ByNode, NodeId, Position, Thresholds, Tier};
use crate::coding::Share;
use crate::coding::cit::{Shape, TreeCoding};
use crate::protocol::{DeploymentFile, Guarantee, LayerFacts, Member, Policy, Provenance, Scheme};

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

impl Plan {
    /// The plan that a stored deployment was made from. Its guarantee is the file's word.
    pub fn of(file: &DeploymentFile) -> Self {
        let Provenance {
            scheme,
            code,
            mu,
            facts,
        } = file.provenance().clone();
        Self {
            thresholds: file.deployment().thresholds(),
            scheme,
            code,
            coding: file.tree_coding().clone(),
            facts,
            mu,
            guarantee: file.deployment().guarantee().clone(),
        }
    }

    /// The deployment of this plan on a committee.
    ///
    /// # Panics
    /// If there is not one member for each node.
    pub fn deploy(self, policy: Policy, members: ByNode<Member>) -> DeploymentFile {
        let provenance = Provenance {
            scheme: self.scheme,
            code: self.code,
            mu: self.mu,
            facts: self.facts,
        };
        DeploymentFile::new(
            self.thresholds,
            self.coding,
            provenance,
            self.guarantee,
            policy,
            members,
        )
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
