//! A deployment: everything that clients, nodes and the chain must agree on, named by a digest.

use std::collections::HashMap;
use std::sync::{Arc, OnceLock};

use bytes::Bytes;

use super::guarantee::Guarantee;
use super::keys::{Committee, CommitteeError, Member};
use super::policy::Policy;
use crate::base::{ByNode, ByTier, DeploymentDigest, NodeId, Thresholds, VoteKey};
use crate::coding::{CodedBlock, Coding, Header, IncorrectCodingProof, ProofError};

/// Why a block cannot be one of a deployment's.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum HeaderError {
    /// It names a deployment that this service does not have.
    #[error("it is for another deployment ({}, not {})", theirs.short(), ours.short())]
    OtherDeployment {
        theirs: DeploymentDigest,
        ours: DeploymentDigest,
    },
    /// It is longer than the policy allows.
    #[error(
        "a block of {length} bytes is over this deployment's limit of {most}: split it into \
         several blocks"
    )]
    TooLong { length: usize, most: usize },
    /// Its root is not one that the deployment's coding could give.
    #[error("its root has the wrong length")]
    Root,
}

/// Why an incorrect-coding proof convicts no block of a deployment.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum ConvictionError {
    /// The header that it accuses is not the deployment's.
    #[error(transparent)]
    Header(#[from] HeaderError),
    /// Its evidence does not hold.
    #[error(transparent)]
    Proof(#[from] ProofError),
}

/// What a service needs in order to take part. A `DeploymentFile` makes one, and gives it its
/// digest.
#[derive(Debug)]
pub struct Deployment {
    digest: DeploymentDigest,
    thresholds: Thresholds,
    coding: Arc<dyn Coding>,
    votes_needed: ByTier<usize>,
    guarantee: Guarantee,
    policy: Policy,
    members: ByNode<Member>,
    numbers: OnceLock<HashMap<VoteKey, NodeId>>,
    committee: OnceLock<Result<Committee, CommitteeError>>,
}

impl Deployment {
    /// `digest` must cover all the rest.
    pub(super) fn new(
        digest: DeploymentDigest,
        thresholds: Thresholds,
        coding: Arc<dyn Coding>,
        guarantee: Guarantee,
        policy: Policy,
        members: ByNode<Member>,
    ) -> Self {
        assert_eq!(members.count(), thresholds.nodes());
        Self {
            digest,
            thresholds,
            votes_needed: coding.votes_needed(),
            coding,
            guarantee,
            policy,
            members,
            numbers: OnceLock::new(),
            committee: OnceLock::new(),
        }
    }

    /// Its name, which every header and every vote holds.
    pub fn digest(&self) -> DeploymentDigest {
        self.digest
    }

    /// N and f.
    pub fn thresholds(&self) -> Thresholds {
        self.thresholds
    }

    /// Its way from a block to shares and back.
    pub fn coding(&self) -> &dyn Coding {
        &*self.coding
    }

    /// Its tiers, each with the votes that a certificate of it needs.
    pub fn votes_needed(&self) -> &ByTier<usize> {
        &self.votes_needed
    }

    /// What it promises.
    pub fn guarantee(&self) -> &Guarantee {
        &self.guarantee
    }

    /// Its terms of storage.
    pub fn policy(&self) -> &Policy {
        &self.policy
    }

    /// Each node's public key, unchecked.
    pub fn members(&self) -> &ByNode<Member> {
        &self.members
    }

    /// The node that has this key, if any has.
    pub fn number_of(&self, key: &VoteKey) -> Option<NodeId> {
        let by_key = || self.members.iter().map(|(node, member)| (member.key, node));
        let numbers = self.numbers.get_or_init(|| by_key().collect());
        numbers.get(key).copied()
    }

    /// The keys, once their proofs of possession hold. The first call takes half a millisecond a
    /// node.
    pub fn committee(&self) -> Result<&Committee, CommitteeError> {
        let checked = self
            .committee
            .get_or_init(|| Committee::check(&self.members));
        checked.as_ref().map_err(Clone::clone)
    }

    /// Refuses a block that is longer than the policy allows.
    pub fn check_length(&self, length: usize) -> Result<(), HeaderError> {
        let most = self.policy.max_block_bytes;
        if length > most {
            return Err(HeaderError::TooLong { length, most });
        }
        Ok(())
    }

    /// Refuses a header that this deployment's coding could not have given.
    pub fn check_header(&self, header: &Header) -> Result<(), HeaderError> {
        if header.deployment() != self.digest {
            return Err(HeaderError::OtherDeployment {
                theirs: header.deployment(),
                ours: self.digest,
            });
        }
        self.check_length(header.length())?;
        if !self.coding.fits(header) {
            return Err(HeaderError::Root);
        }
        Ok(())
    }

    /// Accepts only a proof that a header of this deployment commits to no block.
    pub fn check_proof(&self, proof: &IncorrectCodingProof) -> Result<(), ConvictionError> {
        self.check_header(&proof.header)?;
        Ok(self.coding.check_proof(proof)?)
    }

    /// The proof that a peer's `bytes` encode, if it convicts this very header.
    pub fn read_proof_against(
        &self,
        header: &Header,
        bytes: Bytes,
    ) -> Option<IncorrectCodingProof> {
        let proof = IncorrectCodingProof::decode(bytes).ok()?;
        let convicts = proof.header == *header && self.check_proof(&proof).is_ok();
        convicts.then_some(proof)
    }

    /// Codes a block, which takes time that grows with it.
    pub fn encode(&self, block: Bytes) -> Result<Box<dyn CodedBlock>, HeaderError> {
        self.check_length(block.len())?;
        Ok(self.coding.encode(self.digest, block))
    }
}
