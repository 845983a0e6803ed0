//! A plan's tiers: the votes that each needs, and its k. Lists of tiers start with the cheapest,
//! which needs the most votes, and end with the ordinary quorum.

use super::bounds::{least, ln_sum};
use super::error::PlanError;
use super::request::PlanRequest;
use crate::base::ByTier;
use crate::coding::cit::assignment::TierTerms;

/// Tiers, with the bound that they were sized by.
pub(super) struct SizedTiers {
    pub tiers: ByTier<TierTerms>,
    /// The logarithm of the sum of the tiers' bounds.
    pub ln_bound: f64,
}

/// The votes that each tier would need. An optimistic request gets a tier for 5% and one for 25% of
/// the nodes being silent, where those leave more than a quorum.
pub(super) fn votes(request: &PlanRequest) -> Vec<usize> {
    let nodes = request.thresholds.nodes();
    let quorum = request.thresholds.quorum();
    let mut votes = Vec::new();
    if request.optimistic {
        votes.extend([nodes - nodes / 20, nodes - nodes / 4]);
        votes.retain(|&needed| needed > quorum);
        votes.dedup();
    }
    votes.push(quorum);
    votes
}

/// The logarithm of one tier's equal part of the failure probability.
pub(super) fn ln_allowance(request: &PlanRequest) -> f64 {
    let tiers = votes(request).len() as f64;
    request.failure_probability.ln() - tiers.ln()
}

/// Gives each tier the least k, at most `most`, whose `ln_bound(k, honest voters)` is within its
/// allowance, and then [`settle`]s them.
pub(super) fn size(
    request: &PlanRequest,
    most: usize,
    ln_bound: impl Fn(usize, usize) -> f64,
) -> Result<SizedTiers, PlanError> {
    let ln_allowed = ln_allowance(request);
    let ln_failure =
        |tier: TierTerms| ln_bound(tier.k, request.thresholds.honest_among(tier.votes));
    let mut tiers = Vec::new();
    for votes in votes(request) {
        let k = least(1, most, |k| {
            ln_failure(TierTerms { votes, k }) <= ln_allowed
        });
        let tier = TierTerms { votes, k };
        if request.unsafe_k.is_none() && ln_failure(tier) > ln_allowed {
            return Err(PlanError::Unreachable { most });
        }
        tiers.push(tier);
    }
    let tiers = settle(request, tiers, most)?;
    let ln_failures: Vec<f64> = tiers.values().copied().map(ln_failure).collect();
    Ok(SizedTiers {
        tiers,
        ln_bound: ln_sum(&ln_failures),
    })
}

/// Gives the ordinary quorum the request's `unsafe_k`, which may be at most `most`, and drops each
/// tier that is no cheaper than the next.
pub(super) fn settle(
    request: &PlanRequest,
    mut tiers: Vec<TierTerms>,
    most: usize,
) -> Result<ByTier<TierTerms>, PlanError> {
    if let Some(k) = request.unsafe_k {
        if !(1..=most).contains(&k) {
            return Err(PlanError::UnsafeK { k, most });
        }
        let ordinary = tiers.len() - 1;
        tiers[ordinary].k = k;
    }
    let mut kept: Vec<TierTerms> = Vec::new();
    for tier in tiers.into_iter().rev() {
        if kept.last().is_none_or(|next| tier.k < next.k) {
            kept.push(tier);
        }
    }
    kept.reverse();
    Ok(kept.into())
}
