//! From a request to an `exact` plan: whether it can be checked, and then tier by tier.

use super::search::AssignmentSearch;
use super::subsets::count_subsets;
use crate::base::v1::prose;
use crate::coding::cit::assignment::{Draw, TierTerms};
use crate::coding::cit::{Assignment, TreeCodes};
use crate::planner::certified_tree::CertifiedTree;
use crate::planner::error::PlanError;
use crate::planner::request::PlanRequest;
use crate::planner::tiers;
use crate::planner::tree_plan::TreePlan;
use crate::protocol::Guarantee;

/// The largest committee, however few subsets it has: a deployment lists each node's symbols.
pub const MAX_NODES: usize = 4096;

/// Plans `exact`. A k that was set by hand is dealt and not checked, so the caller must void the
/// guarantee.
pub fn plan(request: &PlanRequest) -> Result<TreePlan, PlanError> {
    if request.mu.is_some() {
        return Err(PlanError::MuUnused(request.scheme));
    }
    let tree = CertifiedTree::new(&request.codes)?.arrange(request.seed, None)?;
    check_size(request, &tree.codes)?;
    let assignment = assign(request, &tree.codes)?;
    let honest_voters: Vec<usize> = assignment
        .tiers
        .values()
        .map(|tier| request.thresholds.honest_among(tier.votes))
        .collect();
    let guarantee = Guarantee {
        failure_bound: Some(0.0),
        basis: prose::exact_basis(&honest_voters, request.thresholds.nodes()),
    };
    Ok(tree.into_plan(request, None, assignment, guarantee))
}

/// Refuses a committee whose subsets are too many to try, or whose nodes are too many to list.
fn check_size(request: &PlanRequest, codes: &TreeCodes) -> Result<(), PlanError> {
    let thresholds = request.thresholds;
    let nodes = thresholds.nodes();
    // The quorum comes first, so that dropping the tiers is suggested only where it would help.
    count_subsets(codes, nodes, thresholds.honest_voters()).map_err(PlanError::TooManySubsets)?;
    for votes in tiers::votes(request).into_iter().rev() {
        count_subsets(codes, nodes, thresholds.honest_among(votes))
            .map_err(PlanError::TooManySubsetsInTier)?;
    }
    if nodes > MAX_NODES {
        return Err(PlanError::TooManyNodes {
            nodes,
            most: MAX_NODES,
        });
    }
    Ok(())
}

/// Searches for each tier's lists, the cheapest first, since the others extend them.
fn assign(request: &PlanRequest, codes: &TreeCodes) -> Result<Assignment, PlanError> {
    let thresholds = request.thresholds;
    let mut search = AssignmentSearch::new(codes, thresholds.nodes(), request.seed);
    let mut found = Vec::new();
    for votes in tiers::votes(request) {
        let k = match request.unsafe_k {
            Some(k) if votes == thresholds.quorum() => k,
            _ => search.add_tier(thresholds.honest_among(votes)),
        };
        found.push(TierTerms { votes, k });
    }
    let symbols = codes.shape().size(codes.shape().base());
    let tiers = tiers::settle(request, found, symbols)?;
    let ordinary = tiers[tiers.last_key()];
    let lists = search.into_lists(ordinary.k).into();
    Ok(Assignment::new(request.seed, Draw::Listed(lists), tiers))
}
