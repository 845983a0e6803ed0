//! A plan of either family of codes, and what all plans have in common.

use super::fingerprint::FingerprintPlan;
use super::tree_plan::TreePlan;
use crate::base::{ByNode, NodeId, Position, Thresholds, Tier};
use crate::protocol::{DeploymentFile, Design, Guarantee, Member, Policy, Scheme};

/// A deployment without its committee's keys. [`Plan::new`] makes one.
#[derive(Debug, Clone)]
pub enum Plan {
    /// Of a scheme on the Coded Interleaving Tree.
    Tree(Box<TreePlan>),
    /// Of a fingerprint scheme.
    Fingerprint(FingerprintPlan),
}

impl From<TreePlan> for Plan {
    fn from(plan: TreePlan) -> Self {
        Self::Tree(plan.into())
    }
}

impl Plan {
    /// The plan that a stored deployment was made from.
    pub fn of(file: &DeploymentFile) -> Self {
        match *file.design() {
            Design::Tree(ref stored) => TreePlan::of(stored).into(),
            Design::Fingerprint { sharding, seed } => {
                Self::Fingerprint(FingerprintPlan { sharding, seed })
            }
        }
    }

    /// The deployment of this plan on a committee. It takes no longer block than the plan can code,
    /// whatever `policy` allows.
    ///
    /// # Panics
    /// If there is not one member for each node.
    pub fn deploy(self, mut policy: Policy, members: ByNode<Member>) -> DeploymentFile {
        let design = match self {
            Self::Tree(plan) => Design::Tree(plan.into_stored()),
            Self::Fingerprint(FingerprintPlan { sharding, seed }) => {
                policy.max_block_bytes = policy.max_block_bytes.min(sharding.longest_block());
                Design::Fingerprint { sharding, seed }
            }
        };
        DeploymentFile::new(design, policy, members)
    }

    /// The tree, if the plan has one.
    pub fn tree(&self) -> Option<&TreePlan> {
        match self {
            Self::Tree(plan) => Some(plan),
            Self::Fingerprint(_) => None,
        }
    }

    /// The committee that the guarantee is for.
    pub fn thresholds(&self) -> Thresholds {
        match self {
            Self::Tree(plan) => plan.thresholds,
            Self::Fingerprint(plan) => plan.sharding.thresholds(),
        }
    }

    /// The scheme that made it.
    pub fn scheme(&self) -> Scheme {
        match self {
            Self::Tree(plan) => plan.scheme,
            Self::Fingerprint(plan) => Scheme::with_row_form(plan.sharding.form()),
        }
    }

    /// What it promises.
    pub fn guarantee(&self) -> Guarantee {
        match self {
            Self::Tree(plan) => plan.guarantee.clone(),
            Self::Fingerprint(plan) => Guarantee::of_fingerprints(plan.sharding),
        }
    }

    /// What every draw of the plan, and of an experiment on it, follows from.
    pub fn seed(&self) -> u64 {
        match self {
            Self::Tree(plan) => plan.seed(),
            Self::Fingerprint(plan) => plan.seed,
        }
    }

    /// The tier of the ordinary quorum.
    pub fn last_tier(&self) -> Tier {
        self.tree().map_or(Tier::CHEAPEST, TreePlan::last_tier)
    }

    /// The base symbols that each node holds for the ordinary quorum: one, if they are shards.
    pub fn k(&self) -> usize {
        self.tree().map_or(1, TreePlan::k)
    }

    /// Every node of the committee, ascending.
    pub fn node_ids(
        &self,
    ) -> impl DoubleEndedIterator<Item = NodeId> + ExactSizeIterator + Clone + use<> {
        NodeId::first(self.thresholds().nodes())
    }
}
