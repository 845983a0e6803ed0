//! The parts of a deployment's file, as the rest of the code has them.

use std::sync::Arc;

use crate::base::{ByNode, Thresholds};
use crate::coding::Coding;
use crate::coding::cit::TreeCoding;
use crate::coding::fingerprint::{FingerprintCoding, Sharding};
use crate::protocol::guarantee::Guarantee;
use crate::protocol::keys::Member;
use crate::protocol::policy::Policy;
use crate::protocol::provenance::Provenance;

/// Everything in the file but its digest.
#[derive(Debug)]
pub(super) struct Contents {
    pub design: Design,
    pub policy: Policy,
    pub members: ByNode<Member>,
}

impl Contents {
    /// Each member's key and proof of possession, end to end, as a digest covers them.
    pub fn member_bytes(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        for member in self.members.values() {
            bytes.extend(member.key);
            bytes.extend(member.possession);
        }
        bytes
    }

    /// The same, as a file lists them.
    pub fn members_in_hex(&self) -> Vec<(String, String)> {
        let in_hex = |member: &Member| (hex::encode(member.key), hex::encode(member.possession));
        self.members.values().map(in_hex).collect()
    }
}

/// How a deployment codes its blocks, and why that is enough.
#[derive(Debug)]
pub enum Design {
    /// On a Coded Interleaving Tree. It is stored in format version 1.
    Tree(PlannedTree),
    /// With Reed-Solomon shards and fingerprints. It is stored in format version 2.
    Fingerprint {
        /// The dimensions, from which the guarantee follows.
        sharding: Sharding,
        /// What an experiment's draws follow from.
        seed: u64,
    },
}

/// A tree, with the planner's word on it.
#[derive(Debug)]
pub struct PlannedTree {
    /// The committee that it is for.
    pub thresholds: Thresholds,
    /// Its codes, and who holds which symbols.
    pub coding: Arc<TreeCoding>,
    /// How it was planned.
    pub provenance: Provenance,
    /// What it is said to promise.
    pub guarantee: Guarantee,
}

impl Design {
    pub(super) fn thresholds(&self) -> Thresholds {
        match self {
            Self::Tree(tree) => tree.thresholds,
            Self::Fingerprint { sharding, .. } => sharding.thresholds(),
        }
    }

    pub(super) fn coding(&self) -> Arc<dyn Coding> {
        match self {
            Self::Tree(tree) => tree.coding.clone(),
            Self::Fingerprint { sharding, .. } => Arc::new(FingerprintCoding(*sharding)),
        }
    }

    pub(super) fn guarantee(&self) -> Guarantee {
        match self {
            Self::Tree(tree) => tree.guarantee.clone(),
            Self::Fingerprint { sharding, .. } => Guarantee::of_fingerprints(*sharding),
        }
    }
}
