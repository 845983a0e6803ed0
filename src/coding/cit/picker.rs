//! Which symbols to ask which nodes for, found by peeling on indices alone.

use std::collections::VecDeque;

use super::assignment::Assignment;
use super::codes::TreeCodes;
use super::progress::Progress;
use super::shape::Shape;
use crate::base::NodeId;
use crate::coding::bundle::Manifest;
use crate::coding::seam::{Picker, Request};
use crate::coding::stock::Stock;
use crate::coding::symbol::SymbolId;

/// Nodes that are taken beyond the first few that peel. More symbols to choose from means fewer to
/// download, and spreads the load.
const SPARE_NODES: usize = 1;

/// Takes a few nodes whose shares peel every layer, and of their symbols only those that peeling
/// would not supply.
pub(super) struct TreePicker<'a> {
    shape: &'a Shape,
    assignment: &'a Assignment,
    stock: Stock,
    known: Progress<'a>,
}

/// A node that is taken, with the symbols of its share that are news.
struct Candidate {
    node: NodeId,
    offered: Vec<SymbolId>,
    picked: Vec<SymbolId>,
}

impl<'a> TreePicker<'a> {
    /// A picker that knows no symbol yet, among nodes that have this `stock`.
    pub fn new(codes: &'a TreeCodes, assignment: &'a Assignment, stock: Stock) -> Self {
        Self {
            shape: codes.shape(),
            assignment,
            stock,
            known: Progress::new(codes),
        }
    }

    /// Takes nodes from the queue until they would complete the tree. One that adds nothing to
    /// those before it is put back, since they may yet fail.
    fn candidates(&self, queue: &mut VecDeque<NodeId>) -> Vec<Candidate> {
        let mut reach = self.known.clone();
        let mut spare = SPARE_NODES;
        let mut candidates = Vec::new();
        let mut passed_over = Vec::new();
        while spare > 0 || !reach.is_complete() {
            let Some(node) = queue.pop_front() else { break };
            let share = |seat, tier| self.assignment.share(self.shape, seat, tier);
            let mut offered = self.stock.symbols(node, share);
            offered.retain(|&id| self.known.would_gain(id));
            if offered.is_empty() {
                continue;
            }
            if reach.is_complete() {
                spare -= 1;
            } else if !offered.iter().any(|&id| reach.would_gain(id)) {
                passed_over.push(node);
                continue;
            }
            for &id in &offered {
                reach.learn(id);
            }
            candidates.push(Candidate {
                node,
                offered,
                picked: Vec::new(),
            });
        }
        for node in passed_over.into_iter().rev() {
            queue.push_front(node);
        }
        candidates
    }
}

/// Picks each offered symbol that is `wanted`, given all that was picked before it.
fn pick_where(
    candidates: &mut [Candidate],
    reach: &mut Progress,
    wanted: impl Fn(&Progress, SymbolId) -> bool,
) {
    for candidate in candidates {
        for &id in &candidate.offered {
            if wanted(reach, id) {
                reach.learn(id);
                candidate.picked.push(id);
            }
        }
    }
}

impl Picker for TreePicker<'_> {
    fn pick(&self, queue: &mut VecDeque<NodeId>) -> Vec<Request> {
        let mut candidates = self.candidates(queue);
        let mut reach = self.known.clone();
        // Base symbols for their own sake first, and only then any symbol for the sake of its
        // proof.
        let base = self.shape.base();
        pick_where(&mut candidates, &mut reach, |reach, id| {
            id.layer == base && !reach.knows(id)
        });
        pick_where(&mut candidates, &mut reach, |reach, id| {
            reach.would_gain(id)
        });

        let mut requests = Vec::new();
        for Candidate { node, picked, .. } in candidates {
            if picked.is_empty() {
                queue.push_front(node);
            } else {
                requests.push(Request {
                    node,
                    manifests: Manifest::fewest(&picked),
                });
            }
        }
        requests
    }

    fn learn(&mut self, _: NodeId, manifest: &Manifest) {
        for id in manifest.ids() {
            self.known.learn(id);
        }
    }

    fn is_complete(&self) -> bool {
        self.known.is_complete()
    }
}
