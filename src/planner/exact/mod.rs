//! The scheme for small committees: an assignment under which every h nodes peel every layer.
//!
//! The assignment is found by a heuristic, so its k need not be the least possible. What is
//! exhaustive is the check: a tier is accepted only once every one of its subsets has been peeled.

mod search;
mod subsets;

use super::certified_tree::CertifiedTree;
use super::{Plan, PlanError, PlanRequest};
use crate::base::NodeId;
use crate::coding::cit::Assignment;
use crate::coding::cit::assignment::{Draw, Tier};
use crate::protocol::provenance::Guarantee;
use search::Search;
use subsets::Holdings;
pub use subsets::{MAX_SUBSETS, TooManySubsets, count_subsets};

/// The largest committee, however few subsets it has: a deployment lists each node's symbols.
pub const MAX_NODES: usize = 4096;

pub(super) fn plan(request: &PlanRequest) -> Result<Plan, PlanError> {
    if request.mu.is_some() {
        return Err(PlanError::MuUnused(request.scheme));
    }
    let (nodes, faulty) = (request.thresholds.nodes(), request.thresholds.faulty());
    let unassigned = Assignment::new(request.seed, Draw::Listed(Vec::new()), Vec::new());
    let guarantee = Guarantee {
        failure_bound: Some(0.0),
        basis: String::new(),
    };
    let mut plan =
        CertifiedTree::new(&request.codes)?.deploy(request, None, unassigned, guarantee)?;
    let votes = request.tier_votes();
    // The quorum comes first, so that dropping --optimistic is suggested only where it would help.
    for &needed in votes.iter().rev() {
        count_subsets(&plan.coding, nodes, needed - faulty).map_err(|source| {
            match needed == request.thresholds.quorum() {
                true => PlanError::TooManySubsets(source),
                false => PlanError::TooManySubsetsInTier(source),
            }
        })?;
    }
    if nodes > MAX_NODES {
        return Err(PlanError::TooManyNodes(nodes));
    }

    let symbols = plan.shape().size(plan.shape().base());
    let mut search = Search::new(&plan.coding, nodes, request.seed);
    let tiers = votes.iter().map(|&votes| match request.unsafe_k {
        Some(k) if votes == request.thresholds.quorum() => Tier { votes, k },
        _ => Tier {
            votes,
            k: search.add_tier(votes - faulty),
        },
    });
    let tiers = request.settle_tiers(tiers.collect(), symbols)?;
    let lists = search.into_lists(tiers[tiers.len() - 1].k);
    let sizes: Vec<String> = tiers
        .iter()
        .map(|tier| (tier.votes - faulty).to_string())
        .collect();
    plan.guarantee.basis = match &sizes[..] {
        [honest] => format!("every set of {honest} of the {nodes} nodes peels every layer"),
        _ => format!(
            "tier by tier, every set of {} of the {nodes} nodes peels every layer",
            sizes.join(", ")
        ),
    };
    plan.assignment = Assignment::new(request.seed, Draw::Listed(lists), tiers);
    Ok(plan)
}

/// Tries every subset of `size` of the `candidates`, each with its share of `tier`, and returns the
/// first that does not peel. It serves a plan of any scheme.
///
/// # Panics
/// If the plan has no such tier, or no such node.
pub fn stalling_subset(
    plan: &Plan,
    tier: usize,
    candidates: &[NodeId],
    size: usize,
) -> Result<Option<Vec<NodeId>>, TooManySubsets> {
    if count_subsets(&plan.coding, candidates.len(), size)? == 0 {
        return Ok(None);
    }
    let mut holdings = Holdings::new(&plan.coding, candidates.len());
    for (at, &node) in candidates.iter().enumerate() {
        holdings.set(at, plan.share(node, tier).symbols());
    }
    let found = holdings.stalling_subsets(size, 1).stalling.pop();
    Ok(found.map(|subset| subset.into_iter().map(|at| candidates[at]).collect()))
}
