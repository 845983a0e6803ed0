//! Peeling what sets of nodes hold between them, 64 sets at a time. Each set has a *lane*: one bit
//! of every symbol's word.

use std::ops::Range;

use crate::base::{ByLayer, NodeId, Tier};
use crate::coding::SymbolId;
use crate::coding::cit::TreeCodes;
use crate::ldpc::gf2::{ones, transpose};
use crate::ldpc::peeling::{LANES, peel_lanes};
use crate::planner::error::TooManySubsets;
use crate::planner::tree_plan::TreePlan;

/// The most subsets that are tried on a tree of the paper's size. A larger tree gets fewer.
const MAX_SUBSETS: u64 = 4_000_000;
/// The ones that the matrices of such a tree hold, at most.
const USUAL_EDGES: u64 = 2048;

/// As many peelings of this tree as take the time of `peelings` of the paper's.
pub(super) fn scaled(codes: &TreeCodes, peelings: u64) -> u64 {
    let mut edges = 0;
    for layer in codes.shape().layers() {
        for column in codes.code(layer).matrix().columns() {
            edges += column.len().max(1) as u64;
        }
    }
    peelings * USUAL_EDGES / USUAL_EDGES.max(edges)
}

/// C(nodes, size), if that many subsets can be tried on this tree.
pub fn count_subsets(codes: &TreeCodes, nodes: usize, size: usize) -> Result<u64, TooManySubsets> {
    let Some(others) = nodes.checked_sub(size) else {
        return Ok(0);
    };
    let most = scaled(codes, MAX_SUBSETS);
    let too_many = || TooManySubsets { nodes, size, most };
    let mut count: u64 = 1;
    for taken in 0..size.min(others) {
        let product = count
            .checked_mul((nodes - taken) as u64)
            .ok_or_else(too_many)?;
        count = product / (taken as u64 + 1);
        if count > most {
            return Err(too_many());
        }
    }
    Ok(count)
}

/// Tries every subset of `size` of the `candidates`, each with its share of `tier`, and returns the
/// first that does not peel. It serves a plan of any scheme.
///
/// # Panics
/// If the plan has no such tier, or no such node.
pub fn stalling_subset(
    plan: &TreePlan,
    tier: Tier,
    candidates: &[NodeId],
    size: usize,
) -> Result<Option<Vec<NodeId>>, TooManySubsets> {
    if count_subsets(&plan.coding.codes, candidates.len(), size)? == 0 {
        return Ok(None);
    }
    let mut holdings = Holdings::new(&plan.coding.codes, candidates.len());
    for (at, &node) in candidates.iter().enumerate() {
        holdings.set(at, plan.share(node, tier).symbols());
    }
    let found = holdings.stalling_subsets(size, 1).stalling.pop();
    Ok(found.map(|subset| subset.into_iter().map(|at| candidates[at]).collect()))
}

/// For each of some nodes, a bitmap of the tree's symbols that it holds, itself or in a proof.
pub(super) struct Holdings<'a> {
    codes: &'a TreeCodes,
    /// The bits of each layer's symbols.
    layer_bits: ByLayer<Range<usize>>,
    /// The symbols of the whole tree.
    symbols: usize,
    /// The length of one bitmap.
    words: usize,
    /// The nodes' bitmaps, end to end.
    bitmaps: Vec<u64>,
}

/// What trying the subsets in turn found.
pub(super) struct TriedSubsets {
    /// The members of each subset that does not peel.
    pub stalling: Vec<Vec<usize>>,
    /// The work that it took.
    pub peelings: u64,
}

impl<'a> Holdings<'a> {
    /// For `nodes` that hold nothing yet.
    pub fn new(codes: &'a TreeCodes, nodes: usize) -> Self {
        let mut layer_bits = Vec::new();
        let mut symbols = 0;
        for layer in codes.shape().layers() {
            let start = symbols;
            symbols += codes.shape().size(layer);
            layer_bits.push(start..symbols);
        }
        let words = symbols.div_ceil(64);
        Self {
            codes,
            layer_bits: layer_bits.into(),
            symbols,
            words,
            bitmaps: vec![0; nodes * words],
        }
    }

    /// Makes `symbols` and their proofs all that `node` holds.
    pub fn set(&mut self, node: usize, symbols: impl IntoIterator<Item = SymbolId>) {
        let bitmap = &mut self.bitmaps[node * self.words..][..self.words];
        bitmap.fill(0);
        for symbol in symbols {
            for held in self.codes.shape().with_proof(symbol) {
                let bit = self.layer_bits[held.layer].start + held.index as usize;
                bitmap[bit / 64] |= 1 << (bit % 64);
            }
        }
    }

    fn of(&self, node: usize) -> &[u64] {
        &self.bitmaps[node * self.words..][..self.words]
    }

    /// Peels up to [`LANES`] subsets, which get the lanes in order.
    pub fn peel_subsets(&self, subsets: &[Vec<usize>]) -> StuckLanes<'_> {
        let mut unions = vec![0; subsets.len() * self.words];
        for (union, subset) in unions.chunks_mut(self.words).zip(subsets) {
            for &node in subset {
                join(union, self.of(node));
            }
        }
        self.peel(&unions)
    }

    /// Peels up to [`LANES`] bitmaps, which lie end to end.
    fn peel(&self, unions: &[u64]) -> StuckLanes<'_> {
        // Turn a bitmap of held symbols for each lane into a word of lacking lanes for each symbol.
        let mut unknown = vec![0; self.words * 64];
        let (squares, _) = unknown.as_chunks_mut();
        for (word, square) in squares.iter_mut().enumerate() {
            for (lane, union) in unions.chunks(self.words).enumerate() {
                square[lane] = !union[word];
            }
            transpose(square);
        }
        unknown.truncate(self.symbols);
        for (layer, bits) in self.layer_bits.iter() {
            peel_lanes(self.codes.code(layer).matrix(), &mut unknown[bits.clone()]);
        }
        StuckLanes {
            layer_bits: &self.layer_bits,
            unknown,
        }
    }

    /// Tries the subsets of `size` nodes in lexicographic order, until `enough` have stalled. There
    /// must be `size` nodes or more.
    pub fn stalling_subsets(&self, size: usize, enough: usize) -> TriedSubsets {
        let nodes = self.bitmaps.len() / self.words;
        // A subset's union is that of its picks, joined with that of some last nodes.
        let mut of_picks = RunningUnions::new(size, self.words);
        let mut of_last_nodes = RunningUnions::new(size, self.words);
        for count in 0..size {
            of_last_nodes.extend(count, self.of(nodes - 1 - count));
        }
        let mut tried = TriedSubsets {
            stalling: Vec::new(),
            peelings: 0,
        };
        let mut cursor = SubsetCursor::new(nodes, size);
        let mut unions = Vec::with_capacity(LANES * self.words);
        // The picks that `of_picks` is still right for, or `None` after the last subset.
        let mut kept_picks = Some(0);
        while kept_picks.is_some() && tried.stalling.len() < enough {
            let first_lane = cursor.clone();
            unions.clear();
            for _lane in 0..LANES {
                let Some(kept) = kept_picks else {
                    break;
                };
                let picks = cursor.picks.len();
                for count in kept..picks {
                    of_picks.extend(count, self.of(cursor.picks[count]));
                }
                let parts = of_picks
                    .first(picks)
                    .iter()
                    .zip(of_last_nodes.first(size - picks));
                unions.extend(parts.map(|(picked, last)| picked | last));
                kept_picks = cursor.advance();
            }
            let stalled = self.peel(&unions).lanes();
            tried.stalling.extend(first_lane.subsets_in(stalled));
            tried.peelings += LANES as u64;
        }
        tried.stalling.truncate(enough);
        tried
    }
}

fn join(union: &mut [u64], bitmap: &[u64]) {
    for (union, word) in union.iter_mut().zip(bitmap) {
        *union |= word;
    }
}

/// For a sequence of bitmaps, the union of the first none, the first one, the first two and so on.
struct RunningUnions {
    words: usize,
    unions: Vec<u64>,
}

impl RunningUnions {
    fn new(bitmaps: usize, words: usize) -> Self {
        Self {
            words,
            unions: vec![0; (bitmaps + 1) * words],
        }
    }

    /// The union of the first `count` bitmaps.
    fn first(&self, count: usize) -> &[u64] {
        &self.unions[count * self.words..][..self.words]
    }

    /// Makes `bitmap` the one that follows the first `count`.
    fn extend(&mut self, count: usize, bitmap: &[u64]) {
        let (before, after) = self.unions[count * self.words..].split_at_mut(self.words);
        after[..self.words].copy_from_slice(before);
        join(after, bitmap);
    }
}

/// What peeling left unknown.
pub(super) struct StuckLanes<'a> {
    layer_bits: &'a ByLayer<Range<usize>>,
    /// For each symbol of the tree, a bit for each subset that could not peel it.
    unknown: Vec<u64>,
}

impl StuckLanes<'_> {
    /// A bit for each subset that stalls.
    fn lanes(&self) -> u64 {
        self.unknown.iter().fold(0, |any, lanes| any | lanes)
    }

    /// The lanes of the subsets that stall, ascending.
    pub fn stalling(&self) -> impl Iterator<Item = usize> + use<> {
        ones(self.lanes())
    }

    /// The stuck symbols, summed over the subsets.
    pub fn total(&self) -> u64 {
        let counts = self.unknown.iter().map(|lanes| lanes.count_ones());
        counts.map(u64::from).sum()
    }

    /// The symbols that one subset is stuck on, top layer first.
    pub fn symbols(&self, lane: usize) -> Vec<SymbolId> {
        let mut symbols = Vec::new();
        for (layer, bits) in self.layer_bits.iter() {
            for (index, lanes) in (0..).zip(&self.unknown[bits.clone()]) {
                if (lanes >> lane) & 1 == 1 {
                    symbols.push(SymbolId { layer, index });
                }
            }
        }
        symbols
    }
}

/// A subset: its `picks`, and as many of the last nodes as make up its size. Leaving those implicit
/// keeps a step's mean cost constant even when a subset is nearly the whole committee.
#[derive(Clone)]
struct SubsetCursor {
    nodes: usize,
    size: usize,
    picks: Vec<usize>,
}

impl SubsetCursor {
    /// Starts at the first subset in lexicographic order.
    fn new(nodes: usize, size: usize) -> Self {
        let mut cursor = Self {
            nodes,
            size,
            picks: Vec::new(),
        };
        cursor.pick_from(0);
        cursor
    }

    /// Fills the subset with the nodes from `next` on, unless those are the last nodes.
    fn pick_from(&mut self, next: usize) {
        let wanted = self.size - self.picks.len();
        if next + wanted < self.nodes {
            self.picks.extend(next..next + wanted);
        }
    }

    /// Moves to the next subset, if there is one, and says how many picks stayed.
    fn advance(&mut self) -> Option<usize> {
        let dropped = self.picks.pop()?;
        let kept = self.picks.len();
        self.pick_from(dropped + 1);
        Some(kept)
    }

    fn members(&self) -> Vec<usize> {
        let implicit = self.size - self.picks.len();
        let last_nodes = self.nodes - implicit..self.nodes;
        self.picks.iter().copied().chain(last_nodes).collect()
    }

    /// The members of the subset in each of `lanes`, where this one has lane 0.
    fn subsets_in(mut self, mut lanes: u64) -> Vec<Vec<usize>> {
        let mut subsets = Vec::new();
        while lanes != 0 {
            if lanes & 1 == 1 {
                subsets.push(self.members());
            }
            self.advance();
            lanes >>= 1;
        }
        subsets
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_cursor_visits_every_subset_once() {
        for nodes in 0..9 {
            for size in 0..=nodes {
                let mut cursor = SubsetCursor::new(nodes, size);
                let mut visited = vec![cursor.members()];
                while cursor.advance().is_some() {
                    visited.push(cursor.members());
                }
                let masks = (0..1u64 << nodes).filter(|mask| mask.count_ones() as usize == size);
                let mut all: Vec<Vec<usize>> = masks.map(|mask| ones(mask).collect()).collect();
                all.sort_unstable();
                assert_eq!(visited, all);
            }
        }
    }
}
