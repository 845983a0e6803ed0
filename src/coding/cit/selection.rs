//! Which symbols to ask which nodes for, found by peeling on indices alone.

use std::collections::VecDeque;

use super::SymbolId;
use super::decoder::Progress;
use crate::base::NodeId;
use crate::planner::Plan;

/// Nodes that are taken beyond the first few that peel. More symbols to choose from means fewer to
/// download, and spreads the load.
const SPARE_NODES: usize = 1;

/// Takes a few nodes from the front of `queue` whose shares, with what is `known`, peel every layer.
/// Of their symbols it picks only those that peeling would not supply. If the whole queue is not
/// enough, it picks all that add anything. Nodes with nothing to add leave the queue.
pub fn select(
    plan: &Plan,
    tier: usize,
    known: &Progress,
    queue: &mut VecDeque<NodeId>,
) -> Vec<(NodeId, Vec<SymbolId>)> {
    let (mut reach, mut spare) = (known.clone(), SPARE_NODES);
    let (mut taken, mut passed) = (Vec::new(), Vec::new());
    while spare > 0 || !reach.is_complete() {
        let Some(node) = queue.pop_front() else { break };
        let mut symbols = plan.share(node, tier).symbols();
        symbols.retain(|&id| known.would_gain(id));
        if symbols.is_empty() {
            continue;
        }
        if reach.is_complete() {
            spare -= 1;
        } else if !symbols.iter().any(|&id| reach.would_gain(id)) {
            passed.push(node);
            continue;
        }
        symbols.iter().for_each(|&id| reach.learn(id));
        taken.push((node, symbols));
    }

    // Base symbols for their own sake first, and only then any symbol for the sake of its proof.
    let mut reach = known.clone();
    let mut picked = vec![Vec::new(); taken.len()];
    for for_proofs in [false, true] {
        for ((_, symbols), picked) in taken.iter().zip(&mut picked) {
            for &id in symbols {
                if if for_proofs {
                    reach.would_gain(id)
                } else {
                    id.layer == plan.shape().base() && !reach.knows(id)
                } {
                    reach.learn(id);
                    picked.push(id);
                }
            }
        }
    }
    let (requests, unused): (Vec<_>, Vec<_>) = taken
        .iter()
        .map(|(node, _)| *node)
        .zip(picked)
        .partition(|(_, picked)| !picked.is_empty());
    passed
        .into_iter()
        .rev()
        .chain(unused.into_iter().map(|(node, _)| node))
        .for_each(|node| queue.push_front(node));
    requests
}
