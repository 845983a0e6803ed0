//! What an adversary works out when it picks its nodes after the commit.

use std::collections::BTreeSet;

use super::aim::Aim;
use super::starve;
use crate::base::{NodeId, Tier};
use crate::coding::SymbolId;
use crate::planner::Plan;

/// These symbols, and every other whose proof carries one of them.
pub fn carriers_of(plan: &Plan, symbols: &BTreeSet<SymbolId>) -> BTreeSet<SymbolId> {
    let Some(tree) = plan.tree().filter(|_| !symbols.is_empty()) else {
        return symbols.clone();
    };
    let shape = tree.shape();
    let of_layer =
        |layer| (0..shape.size(layer) as u32).map(move |index| SymbolId { layer, index });
    let carries = |&id: &SymbolId| shape.with_proof(id).any(|held| symbols.contains(&held));
    shape.layers().flat_map(of_layer).filter(carries).collect()
}

/// The `count` of the `holders` (ascending) without which the others come closest to a stall, as
/// far as the searches of `starve` find. With them comes what was aimed at, unless none is left.
pub fn worst_nodes(
    plan: &Plan,
    tier: Tier,
    holders: &[NodeId],
    count: usize,
) -> (Vec<NodeId>, Option<Aim>) {
    let left = holders.len().saturating_sub(count);
    if left == 0 {
        return (holders.to_vec(), None);
    }
    let aim = match plan.tree() {
        Some(tree) => starve::aim(tree, tier, holders, left, plan.seed()),
        None => Aim::at_shards(plan.thresholds(), holders, left, plan.seed()),
    };
    let spared = BTreeSet::from_iter(&aim.recipients);
    let worst = holders.iter().filter(|node| !spared.contains(node));
    (worst.copied().collect(), Some(aim))
}
