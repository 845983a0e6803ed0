//! From a request to a plan: the checks that all schemes share, and the choice between them.

use super::error::PlanError;
use super::plan::Plan;
use super::request::PlanRequest;
use super::tree_plan::TreePlan;
use super::{exact, fingerprint, k_dispersal, k_secure, lean};
use crate::base::v1::prose;
use crate::coding::MAX_BLOCK_BYTES;
use crate::coding::fingerprint::RowForm;
use crate::protocol::{Guarantee, Scheme};

impl Plan {
    /// Works a request out, which for `exact` can take seconds. The assignment is valid, and unless
    /// k or the fingerprints' length was set by hand, its guarantee is within the request's failure
    /// probability.
    pub fn new(request: &PlanRequest) -> Result<Self, PlanError> {
        Self::with_bound(request).map(|(plan, _)| plan)
    }

    /// Also gives the scheme's bound on the chance that a committed block stalls, from 0 to 1. For
    /// a k that was set by hand, that is a figure and no promise.
    pub fn with_bound(request: &PlanRequest) -> Result<(Self, f64), PlanError> {
        check(request)?;
        // Any h shards decode, however short their fingerprints are.
        let with_shards = |form| Ok((Self::Fingerprint(fingerprint::plan(request, form)?), 0.0));
        match request.scheme {
            Scheme::Aced | Scheme::KDispersal => settle(request, k_dispersal::plan(request)?),
            Scheme::KSecure => settle(request, k_secure::plan(request)?),
            Scheme::Exact => settle(request, exact::plan(request)?),
            Scheme::Lean => settle(request, lean::plan(request)?),
            Scheme::Fingerprint => with_shards(RowForm::Listed),
            Scheme::FingerprintTree => with_shards(RowForm::Tree),
        }
    }
}

/// Checks a tree's assignment, voids its guarantee if k was set by hand, and gives its bound.
fn settle(request: &PlanRequest, mut plan: TreePlan) -> Result<(Plan, f64), PlanError> {
    let mut bound = plan.guarantee.failure_bound.unwrap_or(1.0);
    if let Some(k) = request.unsafe_k {
        if request.scheme == Scheme::Exact {
            // Its bound of 0 comes from trying every subset, which was not done at this k.
            bound = 1.0;
        }
        plan.guarantee = Guarantee {
            failure_bound: None,
            basis: prose::unsafe_k_basis(k),
        };
    }
    plan.coding
        .assignment
        .check(plan.shape(), plan.thresholds)?;
    Ok((plan.into(), bound.min(1.0)))
}

fn check(request: &PlanRequest) -> Result<(), PlanError> {
    let probability = request.failure_probability;
    // This is false for NaN too.
    let in_range = probability > 0.0 && probability < 1.0;
    if !in_range {
        return Err(PlanError::FailureProbability(probability));
    }
    if request.block_bytes > MAX_BLOCK_BYTES {
        return Err(PlanError::BlockTooLarge(request.block_bytes));
    }
    if request.optimistic && !request.scheme.allows_tiers() {
        return Err(PlanError::NoTiers(request.scheme));
    }
    if request.unsafe_fingerprint_bits.is_some() && request.scheme.row_form().is_none() {
        return Err(PlanError::NoFingerprints(request.scheme));
    }
    Ok(())
}
