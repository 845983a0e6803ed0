//! A deployment: everything that clients, nodes and the chain must agree on, named by a digest.

use std::sync::OnceLock;

use bytes::{BufMut, Bytes};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::Time;
use super::keys::{Committee, CommitteeError, Member};
use crate::base::codec::{Format, Writer};
use crate::coding::cit::assignment::Draw;
use crate::coding::cit::hash::Hash;
use crate::coding::cit::header::MAX_BLOCK_BYTES;
use crate::coding::cit::incorrect_coding::ProofError;
use crate::coding::cit::{Header, IncorrectCodingProof, Shape, Tree};
use crate::planner::Plan;

pub const FORMAT: Format = Format {
    tag: "cito/deployment",
    version: 1,
};

/// The terms of storage.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Policy {
    pub max_block_bytes: usize,
    /// How far ahead a deadline may lie, and so how long an uncommitted share can be made to stay.
    pub horizon_seconds: u32,
    /// How long past its certificate's deadline a committed block is kept. `None` is for ever.
    pub retention_seconds: Option<u32>,
}

impl Default for Policy {
    fn default() -> Self {
        Self {
            max_block_bytes: MAX_BLOCK_BYTES,
            horizon_seconds: 3600,
            retention_seconds: None,
        }
    }
}

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum PolicyError {
    #[error("the longest block may be at most 256 MiB ({MAX_BLOCK_BYTES} bytes), not {0}")]
    BlockCap(usize),
    #[error("the horizon must be 2 seconds or more, to leave a client time to collect votes")]
    Horizon,
}

impl Policy {
    pub fn check(self) -> Result<Self, PolicyError> {
        if self.max_block_bytes > MAX_BLOCK_BYTES {
            return Err(PolicyError::BlockCap(self.max_block_bytes));
        }
        if self.horizon_seconds < 2 {
            Err(PolicyError::Horizon)
        } else {
            Ok(self)
        }
    }

    pub fn horizon(&self) -> Time {
        Time::from(self.horizon_seconds) * 1000
    }

    /// When the retention of a block that was certified with `deadline` ends.
    pub fn retained_until(&self, deadline: Time) -> Time {
        self.retention_seconds.map_or(Time::MAX, |seconds| {
            deadline.saturating_add(Time::from(seconds) * 1000)
        })
    }
}

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum HeaderError {
    #[error(
        "it is for another deployment ({}, not {})",
        short(theirs),
        short(ours)
    )]
    OtherDeployment { theirs: Hash, ours: Hash },
    #[error(
        "a block of {length} bytes is over this deployment's limit of {most}: split it into several blocks"
    )]
    TooLong { length: usize, most: usize },
    #[error("its root has the wrong length")]
    Root,
}

/// The start of a digest, which is enough for a person to tell two apart.
pub fn short(digest: &Hash) -> String {
    hex::encode(&digest[..6])
}

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum ConvictionError {
    #[error(transparent)]
    Header(#[from] HeaderError),
    #[error(transparent)]
    Proof(#[from] ProofError),
}

#[derive(Debug)]
pub struct Deployment {
    plan: Plan,
    policy: Policy,
    members: Vec<Member>,
    digest: Hash,
    committee: OnceLock<Result<Committee, CommitteeError>>,
}

impl Deployment {
    /// `members` has one key for each node of the plan.
    pub fn new(plan: Plan, policy: Policy, members: Vec<Member>) -> Self {
        assert_eq!(members.len(), plan.thresholds.nodes());
        let digest = Sha256::digest(canonical(&plan, &policy, &members)).into();
        Self {
            plan,
            policy,
            members,
            digest,
            committee: OnceLock::new(),
        }
    }

    pub fn plan(&self) -> &Plan {
        &self.plan
    }

    pub fn shape(&self) -> &Shape {
        self.plan.shape()
    }

    pub fn policy(&self) -> &Policy {
        &self.policy
    }

    pub fn members(&self) -> &[Member] {
        &self.members
    }

    pub fn digest(&self) -> &Hash {
        &self.digest
    }

    /// The keys, once their proofs of possession hold. The first call takes half a millisecond a node.
    pub fn committee(&self) -> Result<&Committee, CommitteeError> {
        self.committee
            .get_or_init(|| Committee::check(&self.members))
            .as_ref()
            .map_err(Clone::clone)
    }

    pub fn check_digest(&self, theirs: &Hash) -> Result<(), HeaderError> {
        if *theirs == self.digest {
            Ok(())
        } else {
            Err(HeaderError::OtherDeployment {
                theirs: *theirs,
                ours: self.digest,
            })
        }
    }

    pub fn check_length(&self, length: usize) -> Result<(), HeaderError> {
        let most = self.policy.max_block_bytes;
        if length <= most {
            Ok(())
        } else {
            Err(HeaderError::TooLong { length, most })
        }
    }

    pub fn check_header(&self, header: &Header) -> Result<(), HeaderError> {
        self.check_digest(header.deployment())?;
        self.check_length(header.length())?;
        if header.root().len() == self.shape().root_bytes() {
            Ok(())
        } else {
            Err(HeaderError::Root)
        }
    }

    pub fn check_proof(&self, proof: &IncorrectCodingProof) -> Result<(), ConvictionError> {
        self.check_header(&proof.header)?;
        Ok(proof.verify(&self.plan.coding)?)
    }

    pub fn tree(&self, block: Bytes) -> Result<Tree, HeaderError> {
        self.check_length(block.len())?;
        Ok(Tree::build(&self.plan.coding, self.digest, block))
    }
}

/// The bytes that the digest is taken of: every field, so that the digest also guards the file.
fn canonical(plan: &Plan, policy: &Policy, members: &[Member]) -> Vec<u8> {
    let mut bytes = FORMAT.writer();
    let (shape, assignment) = (plan.shape(), &plan.assignment);
    let put_all = |bytes: &mut Vec<u8>, numbers: &[usize]| {
        numbers
            .iter()
            .for_each(|&number| bytes.put_u64(number as u64))
    };
    let put_lists = |bytes: &mut Vec<u8>, lists: &[Vec<u32>]| {
        bytes.put_u32(lists.len() as u32);
        lists.iter().for_each(|list| bytes.put_list(list));
    };
    let put_optional = |bytes: &mut Vec<u8>, number: Option<u64>| {
        bytes.put_u8(number.is_some().into());
        bytes.put_u64(number.unwrap_or(0));
    };

    put_all(
        &mut bytes,
        &[
            plan.thresholds.nodes(),
            plan.thresholds.faulty(),
            shape.base(),
            shape.batch(),
        ],
    );
    for (layer, facts) in shape.layers().zip(&plan.facts) {
        let code = plan.coding.code(layer);
        bytes.put_slice(code.constructed().digest().as_bytes());
        put_all(&mut bytes, &[code.data(), facts.searched_to]);
        [
            &code.layout().order,
            &code.layout().pins,
            &code.layout().core,
            &facts.cover,
        ]
        .iter()
        .for_each(|list| bytes.put_list(list));
        put_lists(&mut bytes, &facts.stopping_sets);
    }

    bytes.put_u64(assignment.seed);
    match &assignment.draw {
        Draw::Distinct => bytes.put_u8(1),
        Draw::WithReplacement => bytes.put_u8(2),
        Draw::Listed(lists) => {
            bytes.put_u8(3);
            put_lists(&mut bytes, lists);
        }
    }
    bytes.put_u32(assignment.tiers.len() as u32);
    assignment
        .tiers
        .iter()
        .for_each(|tier| put_all(&mut bytes, &[tier.votes, tier.k]));
    for sendings in [&assignment.secure, &assignment.top_ups] {
        bytes.put_u32(sendings.len() as u32);
        for sending in sendings {
            put_all(
                &mut bytes,
                &[sending.symbol.layer, sending.symbol.index as usize],
            );
            bytes.put_list(&sending.nodes);
        }
    }

    [&plan.scheme.to_string(), &plan.code, &plan.guarantee.basis]
        .iter()
        .for_each(|text| bytes.put_counted(text.as_bytes()));
    put_optional(&mut bytes, plan.mu.map(|mu| mu as u64));
    put_optional(&mut bytes, plan.guarantee.failure_bound.map(f64::to_bits));
    bytes.put_u8(plan.separate_proofs.into());
    put_all(
        &mut bytes,
        &[policy.max_block_bytes, policy.horizon_seconds as usize],
    );
    put_optional(&mut bytes, policy.retention_seconds.map(u64::from));
    for member in members {
        bytes.put_slice(&member.key);
        bytes.put_slice(&member.possession);
    }
    bytes
}
