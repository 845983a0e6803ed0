//! From a committee and a scheme to a plan: the codes as deployed, the assignment, and its guarantee.

use std::sync::Arc;

use super::exact::TooManySubsets;
use super::{exact, k_dispersal, k_secure, lean};
use crate::base::{NodeId, Thresholds};
use crate::coding::cit::assignment::{AssignmentError, Share, Tier};
use crate::coding::cit::header::MAX_BLOCK_BYTES;
use crate::coding::cit::shape::ShapeError;
use crate::coding::cit::{Assignment, Coding, Shape};
use crate::design::certificate::CertifiedCode;
use crate::design::shipped::Family;
use crate::ldpc::code::CodeError;
use crate::protocol::provenance::{Guarantee, LayerFacts, Scheme};

/// The paper's p_th.
pub const DEFAULT_FAILURE_PROBABILITY: f64 = 1e-8;
/// The paper's b.
pub const DEFAULT_BLOCK_BYTES: usize = 1_000_000;

/// Where a tree's codes come from.
#[derive(Debug, Clone)]
pub enum Codes {
    Shipped(Family),
    /// The user's own, top layer first. They set the tree's shape.
    Custom(Vec<CertifiedCode>),
}

#[derive(Debug, Clone)]
pub struct PlanRequest {
    pub thresholds: Thresholds,
    pub scheme: Scheme,
    pub codes: Codes,
    pub mu: Option<usize>,
    /// The block that costs are given for, and that a scheme may tune its tree to.
    pub block_bytes: usize,
    pub failure_probability: f64,
    pub separate_proofs: bool,
    pub optimistic: bool,
    /// The valid phase's k, in place of a guarantee.
    pub unsafe_k: Option<usize>,
    pub seed: u64,
}

#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum PlanError {
    #[error(
        "the failure probability must lie between 0 and 1, both excluded, such as 1e-8; not {0}"
    )]
    FailureProbability(f64),
    #[error("a block of {0} bytes is over the limit of 256 MiB: split it into several blocks")]
    BlockTooLarge(usize),
    #[error("--mu must be at least 1")]
    MuZero,
    #[error(
        "mu = {mu} needs every stopping set of layer {layer} up to size {needed}, but its certificate \
         ends at size {searched}: use --mu {most} or less, or search that code further"
    )]
    MuPastCertificate {
        mu: usize,
        layer: usize,
        needed: usize,
        searched: usize,
        most: usize,
    },
    #[error(
        "{scheme} has no secure phase, so mu = {mu} would leave smaller stopping sets uncovered: \
         use --mu {most} or less, or --scheme k-secure"
    )]
    MuPastStoppingDistance {
        scheme: Scheme,
        mu: usize,
        most: usize,
    },
    #[error("the guarantee of {0} does not rest on a mu: drop --mu, or use --scheme k-secure")]
    MuUnused(Scheme),
    #[error(
        "lean draws its own codes from the seed: drop --code, or use --scheme k-secure or exact"
    )]
    CodesUnused,
    #[error("exact checks every set of honest voters, and {0}: use --scheme lean")]
    TooManySubsets(TooManySubsets),
    #[error(
        "exact checks every set of honest voters in each tier, and {0}: drop --optimistic, or use \
         --scheme lean"
    )]
    TooManySubsetsInTier(TooManySubsets),
    #[error("exact serves at most {most} nodes, not {0}: use --scheme lean", most = exact::MAX_NODES)]
    TooManyNodes(usize),
    #[error("no code without small stopping sets was found for layer {0}: try another --seed")]
    NoCode(usize),
    #[error("--unsafe-k must be from 1 to {most}, not {k}")]
    UnsafeK { k: usize, most: usize },
    #[error("--optimistic does not go with {0}: use --scheme k-dispersal, exact or lean")]
    NoTiers(Scheme),
    #[error(
        "no k up to {most} reaches that failure probability: raise it, or use --scheme k-dispersal"
    )]
    Unreachable { most: usize },
    #[error("the matrices do not fit a tree: {0}")]
    Misfit(String),
    #[error("the matrices do not fit a tree: {0}")]
    Shape(#[from] ShapeError),
    #[error("the matrix of layer {layer} does not fit the tree: {source}")]
    Code { layer: usize, source: CodeError },
    #[error("the assignment is not valid: {0}")]
    Assignment(#[from] AssignmentError),
}

/// A deployment without its committee's keys.
#[derive(Debug, Clone)]
pub struct Plan {
    pub thresholds: Thresholds,
    pub scheme: Scheme,
    /// The kind of code, for people to read.
    pub code: String,
    pub coding: Arc<Coding>,
    /// Top layer first.
    pub facts: Vec<LayerFacts>,
    pub mu: Option<usize>,
    pub assignment: Assignment,
    pub guarantee: Guarantee,
    /// Whether each symbol travels with a proof of its own, as in the paper.
    pub separate_proofs: bool,
}

impl Plan {
    pub fn new(request: &PlanRequest) -> Result<Self, PlanError> {
        Self::with_bound(request).map(|(plan, _)| plan)
    }

    /// Also gives the scheme's bound at the plan's k, which an unsafe k does not turn into a promise.
    pub fn with_bound(request: &PlanRequest) -> Result<(Self, f64), PlanError> {
        if !(request.failure_probability > 0.0 && request.failure_probability < 1.0) {
            return Err(PlanError::FailureProbability(request.failure_probability));
        }
        if request.block_bytes > MAX_BLOCK_BYTES {
            return Err(PlanError::BlockTooLarge(request.block_bytes));
        }
        if request.optimistic && !request.scheme.allows_tiers() {
            return Err(PlanError::NoTiers(request.scheme));
        }
        let mut plan = match request.scheme {
            Scheme::Aced | Scheme::KDispersal => k_dispersal::plan(request)?,
            Scheme::KSecure => k_secure::plan(request)?,
            Scheme::Exact => exact::plan(request)?,
            Scheme::Lean => lean::plan(request)?,
        };
        let unsearched = request.scheme == Scheme::Exact && request.unsafe_k.is_some();
        let bound = plan
            .guarantee
            .failure_bound
            .filter(|_| !unsearched)
            .unwrap_or(1.0)
            .min(1.0);
        if let Some(k) = request.unsafe_k {
            plan.guarantee = Guarantee {
                failure_bound: None,
                basis: format!("k = {k} was set by --unsafe-k"),
            };
        }
        plan.assignment.check(plan.shape(), plan.thresholds)?;
        Ok((plan, bound))
    }

    pub fn shape(&self) -> &Shape {
        self.coding.shape()
    }

    /// The valid phase's k for the ordinary quorum.
    pub fn k(&self) -> usize {
        self.assignment.tiers[self.assignment.last_tier()].k
    }

    pub fn share(&self, node: NodeId, tier: usize) -> Share {
        self.assignment.share(self.shape(), node, tier)
    }

    pub fn node_ids(&self) -> std::ops::Range<NodeId> {
        0..self.thresholds.nodes() as NodeId
    }
}

impl PlanRequest {
    /// The defaults for a committee: `k-secure` on the shipped DE-PEG codes.
    pub fn new(thresholds: Thresholds, seed: u64) -> Self {
        Self {
            thresholds,
            scheme: Scheme::KSecure,
            codes: Codes::Shipped(Family::DePeg),
            mu: None,
            block_bytes: DEFAULT_BLOCK_BYTES,
            failure_probability: DEFAULT_FAILURE_PROBABILITY,
            separate_proofs: false,
            optimistic: false,
            unsafe_k: None,
            seed,
        }
    }

    /// The votes that each tier would need, most first: with 5% and 25% of the nodes silent, and Q.
    pub(super) fn tier_votes(&self) -> Vec<usize> {
        let (nodes, quorum) = (self.thresholds.nodes(), self.thresholds.quorum());
        let cheap = [nodes - nodes / 20, nodes - nodes / 4]
            .into_iter()
            .filter(|&votes| self.optimistic && votes > quorum);
        let mut votes: Vec<usize> = cheap.chain([quorum]).collect();
        votes.dedup();
        votes
    }

    /// Each tier's least k, at most `most`, whose `ln_bound(k, honest voters)` is within the tier's
    /// part of the failure probability. Returns the tiers and the sum of their bounds.
    pub(super) fn size_tiers(
        &self,
        most: usize,
        ln_bound: impl Fn(usize, usize) -> f64,
    ) -> Result<(Vec<Tier>, f64), PlanError> {
        let votes = self.tier_votes();
        let ln_allowed = self.failure_probability.ln() - (votes.len() as f64).ln();
        let bound = |tier: &Tier| ln_bound(tier.k, tier.votes - self.thresholds.faulty());
        let least_k =
            |votes| super::bounds::least(1, most, |k| bound(&Tier { votes, k }) <= ln_allowed);
        let tiers: Vec<Tier> = votes
            .into_iter()
            .map(|votes| Tier {
                votes,
                k: least_k(votes),
            })
            .collect();
        if self.unsafe_k.is_none() && tiers.iter().any(|tier| bound(tier) > ln_allowed) {
            return Err(PlanError::Unreachable { most });
        }
        let tiers = self.settle_tiers(tiers, most)?;
        let bounds: Vec<f64> = tiers.iter().map(bound).collect();
        Ok((tiers, super::bounds::ln_sum(&bounds)))
    }

    /// Gives the ordinary quorum its `unsafe_k`, and drops each tier that is no cheaper than the next.
    pub(super) fn settle_tiers(
        &self,
        mut tiers: Vec<Tier>,
        most: usize,
    ) -> Result<Vec<Tier>, PlanError> {
        tiers.reverse();
        if let Some(k) = self.unsafe_k {
            tiers[0].k = Some(k)
                .filter(|k| (1..=most).contains(k))
                .ok_or(PlanError::UnsafeK { k, most })?;
        }
        tiers.dedup_by(|cheaper, next| cheaper.k >= next.k);
        tiers.reverse();
        Ok(tiers)
    }
}
