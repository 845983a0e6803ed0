//! From a request to a plan: the checks that all schemes share, and the choice between them.

use super::error::PlanError;
use super::plan::Plan;
use super::request::PlanRequest;
use super::{exact, k_dispersal, k_secure, lean};
use crate::base::v1::prose;
use crate::coding::MAX_BLOCK_BYTES;
use crate::protocol::{Guarantee, Scheme};

impl Plan {
    /// Works a request out, which for `exact` can take seconds. The assignment is valid, and unless
    /// k was set by hand, its guarantee is within the request's failure probability.
    pub fn new(request: &PlanRequest) -> Result<Self, PlanError> {
        Self::with_bound(request).map(|(plan, _)| plan)
    }

    /// Also gives the scheme's bound on the chance of failure at the plan's k, from 0 to 1. For a k
    /// that was set by hand, that is a figure and no promise.
    pub fn with_bound(request: &PlanRequest) -> Result<(Self, f64), PlanError> {
        check(request)?;
        let mut plan = match request.scheme {
            Scheme::Aced | Scheme::KDispersal => k_dispersal::plan(request)?,
            Scheme::KSecure => k_secure::plan(request)?,
            Scheme::Exact => exact::plan(request)?,
            Scheme::Lean => lean::plan(request)?,
        };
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
        Ok((plan, bound.min(1.0)))
    }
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
    Ok(())
}
