//! A plan beside the other schemes and the baselines, for the same committee and block.

use super::cost::ReedSolomon;
use super::error::PlanError;
use super::plan::Plan;
use super::request::{Codes, PlanRequest};
use super::summary::{PlanSummary, summarise};
use crate::protocol::Scheme;

/// One of cito's schemes, planned with its guarantee.
#[derive(Debug, Clone, PartialEq)]
pub struct Alternative {
    /// The scheme that was tried.
    pub scheme: Scheme,
    /// Whether it was asked for tiers.
    pub optimistic: bool,
    /// Its figures, or why it cannot serve this committee.
    pub summary: Result<PlanSummary, PlanError>,
}

/// Every scheme that cito runs, and the baselines that a [`PlanSummary`] does not hold.
#[derive(Debug, Clone, PartialEq)]
pub struct SchemeComparison {
    /// Each scheme with an ordinary quorum. Then, with tiers, `lean` and the request's own scheme
    /// if the request is optimistic.
    pub alternatives: Vec<Alternative>,
    /// The scheme that sends least with an ordinary quorum. `None` if none can serve the committee.
    pub cheapest: Option<Scheme>,
    /// What a Reed-Solomon dispersal would cost.
    pub reed_solomon: ReedSolomon,
    /// b/h: a node's part of the floor.
    pub floor_share_bytes: u64,
}

/// Plans every scheme for the committee and the block of `request`. `planned` must be the summary
/// of that very request, which is not planned again.
pub fn compare(request: &PlanRequest, planned: &PlanSummary) -> SchemeComparison {
    let mut alternatives = Vec::new();
    for scheme in Scheme::ALL {
        let ordinary = PlanRequest {
            optimistic: false,
            ..with_scheme(request, scheme)
        };
        alternatives.push(alternative(&ordinary, request, planned));
    }
    let cheapest = cheapest(&alternatives);
    for scheme in Scheme::ALL {
        if scheme == Scheme::Lean || (scheme == request.scheme && request.optimistic) {
            let tiered = PlanRequest {
                optimistic: true,
                ..with_scheme(request, scheme)
            };
            alternatives.push(alternative(&tiered, request, planned));
        }
    }
    let honest = request.thresholds.honest_voters();
    SchemeComparison {
        alternatives,
        cheapest,
        reed_solomon: ReedSolomon::new(request.thresholds, request.block_bytes),
        floor_share_bytes: request.block_bytes.div_ceil(honest) as u64,
    }
}

/// The request for `scheme` with its guarantee, less the choices that do not carry over to it.
fn with_scheme(request: &PlanRequest, scheme: Scheme) -> PlanRequest {
    let mut changed = PlanRequest {
        scheme,
        unsafe_k: None,
        unsafe_fingerprint_bits: None,
        ..request.clone()
    };
    if scheme != request.scheme {
        changed.mu = None;
    }
    if scheme == Scheme::Lean || scheme.row_form().is_some() {
        changed.codes = Codes::Unchosen;
    }
    changed
}

/// Plans `wanted`, unless it is the `original` request, whose summary is `planned`.
fn alternative(wanted: &PlanRequest, original: &PlanRequest, planned: &PlanSummary) -> Alternative {
    let is_original = wanted.scheme == original.scheme
        && wanted.optimistic == original.optimistic
        && wanted.unsafe_k == original.unsafe_k
        && wanted.unsafe_fingerprint_bits == original.unsafe_fingerprint_bits;
    let summary = if is_original {
        Ok(planned.clone())
    } else {
        Plan::new(wanted).map(|plan| summarise(&plan, wanted.block_bytes))
    };
    Alternative {
        scheme: wanted.scheme,
        optimistic: wanted.optimistic,
        summary,
    }
}

/// The scheme that sends least. A tie goes by the alphabet.
fn cheapest(alternatives: &[Alternative]) -> Option<Scheme> {
    let cheapest = alternatives
        .iter()
        .filter_map(|alternative| alternative.summary.as_ref().ok())
        .min_by_key(|summary| (summary.payload_bytes, summary.scheme.to_string()))?;
    Some(cheapest.scheme)
}
