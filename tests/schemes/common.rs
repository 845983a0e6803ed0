//! Requests and plans that several tests use, and plain ways to judge them.

use std::sync::LazyLock;

use cito::internal::base::{NodeId, Thresholds, Tier};
use cito::internal::coding::cit::Progress;
use cito::internal::planner::cost::Payload;
use cito::internal::planner::{Plan, PlanRequest, RecheckError, TreePlan};
use cito::internal::protocol::Scheme;

const SCHEMES: [Scheme; 5] = [
    Scheme::Aced,
    Scheme::KDispersal,
    Scheme::KSecure,
    Scheme::Exact,
    Scheme::Lean,
];

/// A plan of each scheme for seven nodes, two of them malicious.
pub static SEVEN: LazyLock<[TreePlan; 5]> =
    LazyLock::new(|| SCHEMES.map(|scheme| tree_plan(&request(scheme, 7, 2))));

pub fn request(scheme: Scheme, nodes: usize, faulty: usize) -> PlanRequest {
    PlanRequest {
        scheme,
        ..PlanRequest::new(Thresholds::new(nodes, faulty).unwrap(), 1)
    }
}

pub fn optimistic(scheme: Scheme, nodes: usize, faulty: usize) -> PlanRequest {
    PlanRequest {
        optimistic: true,
        ..request(scheme, nodes, faulty)
    }
}

/// The plan of a request for a scheme on the tree.
pub fn tree_plan(request: &PlanRequest) -> TreePlan {
    Plan::new(request).unwrap().tree().unwrap().clone()
}

/// The planner's recheck, of a tree.
pub fn recheck(plan: &TreePlan) -> Result<String, RecheckError> {
    cito::internal::planner::recheck(&plan.clone().into())
}

pub fn seven(scheme: Scheme) -> TreePlan {
    SEVEN
        .iter()
        .find(|plan| plan.scheme == scheme)
        .unwrap()
        .clone()
}

/// Every subset of `size` of the first `nodes` nodes, in lexicographic order.
pub fn subsets(nodes: usize, size: usize) -> Vec<Vec<NodeId>> {
    let masks = (0..1u32 << nodes).filter(|mask| mask.count_ones() as usize == size);
    let members = |mask: u32| {
        (0..nodes as u32)
            .filter(|node| mask >> node & 1 == 1)
            .map(NodeId::new)
            .collect()
    };
    let mut subsets: Vec<Vec<NodeId>> = masks.map(members).collect();
    subsets.sort_unstable();
    subsets
}

/// By the retriever's own peeling, which shares nothing with the planner's.
pub fn peels(plan: &TreePlan, tier: Tier, nodes: &[NodeId]) -> bool {
    let mut progress = Progress::new(&plan.coding.codes);
    for &node in nodes {
        for symbol in plan.share(node, tier).symbols() {
            progress.learn(symbol);
        }
    }
    progress.is_complete()
}

/// The payload, and a generous allowance for what gRPC adds to it.
pub fn megabytes(plan: &TreePlan, tier: Tier) -> f64 {
    let framing = plan.thresholds.nodes() * (1000 + 2 * plan.coding.assignment.tiers[tier].k);
    (Payload::of(&plan.clone().into(), tier, 1_000_000).total + framing as u64) as f64 / 1e6
}
