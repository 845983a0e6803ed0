//! Peeling what sets of nodes hold between them, 64 sets at a time.

use crate::coding::cit::{Coding, SymbolId};
use crate::ldpc::gf2::{ones, transpose};
use crate::ldpc::peeling::{LANES, peel_lanes};

/// The most subsets that are tried on a tree of the paper's size. A larger tree gets fewer.
pub const MAX_SUBSETS: u64 = 4_000_000;
/// The ones that the matrices of such a tree hold, at most.
const USUAL_EDGES: u64 = 2048;

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{nodes} nodes have too many subsets of {size} to try them all (the limit is {most})")]
pub struct TooManySubsets {
    pub nodes: usize,
    pub size: usize,
    pub most: u64,
}

/// As many peelings of this tree as take the time of `peelings` of the paper's.
pub(super) fn scaled(coding: &Coding, peelings: u64) -> u64 {
    let columns = coding
        .shape()
        .layers()
        .flat_map(|layer| coding.code(layer).matrix().columns());
    let edges: usize = columns.map(|column| column.len().max(1)).sum();
    peelings * USUAL_EDGES / USUAL_EDGES.max(edges as u64)
}

/// C(nodes, size), if that many subsets can be tried on this tree.
pub fn count_subsets(coding: &Coding, nodes: usize, size: usize) -> Result<u64, TooManySubsets> {
    let Some(others) = nodes.checked_sub(size) else {
        return Ok(0);
    };
    let most = scaled(coding, MAX_SUBSETS);
    let grow = |count: u64, taken: usize| {
        let count = count.checked_mul((nodes - taken) as u64)? / (taken as u64 + 1);
        (count <= most).then_some(count)
    };
    (0..size.min(others))
        .try_fold(1, grow)
        .ok_or(TooManySubsets { nodes, size, most })
}

/// For each of some nodes, a bitmap of the tree's symbols that it holds, itself or in a proof.
pub(super) struct Holdings<'a> {
    coding: &'a Coding,
    /// The bit at which each layer starts, top first, and the bit at which the last one ends.
    starts: Vec<usize>,
    words: usize,
    bitmaps: Vec<u64>,
}

/// What a walk through the subsets found.
pub(super) struct Walked {
    pub stalling: Vec<Vec<usize>>,
    pub peelings: u64,
}

impl<'a> Holdings<'a> {
    pub fn new(coding: &'a Coding, nodes: usize) -> Self {
        let mut starts = vec![0];
        for layer in coding.shape().layers() {
            starts.push(starts[layer - 1] + coding.shape().size(layer));
        }
        let words = starts[starts.len() - 1].div_ceil(64);
        Self {
            coding,
            starts,
            words,
            bitmaps: vec![0; nodes * words],
        }
    }

    pub fn set(&mut self, node: usize, symbols: impl IntoIterator<Item = SymbolId>) {
        let bitmap = &mut self.bitmaps[node * self.words..][..self.words];
        bitmap.fill(0);
        for id in symbols
            .into_iter()
            .flat_map(|id| self.coding.shape().with_proof(id))
        {
            let bit = self.starts[id.layer - 1] + id.index as usize;
            bitmap[bit / 64] |= 1 << (bit % 64);
        }
    }

    fn of(&self, node: usize) -> &[u64] {
        &self.bitmaps[node * self.words..][..self.words]
    }

    /// Peels up to [`LANES`] subsets. Returns, for each symbol of the tree, those that are stuck on it.
    pub fn peel_subsets(&self, subsets: &[Vec<usize>]) -> Stuck<'_> {
        let mut unions = vec![0; subsets.len() * self.words];
        for (union, subset) in unions.chunks_mut(self.words).zip(subsets) {
            subset.iter().for_each(|&node| join(union, self.of(node)));
        }
        self.peel(&unions)
    }

    fn peel(&self, unions: &[u64]) -> Stuck<'_> {
        let mut lanes = vec![0; self.words * 64];
        for (word, square) in lanes.as_chunks_mut().0.iter_mut().enumerate() {
            for (lane, union) in unions.chunks(self.words).enumerate() {
                square[lane] = !union[word];
            }
            transpose(square);
        }
        lanes.truncate(self.starts[self.starts.len() - 1]);
        for (layer, range) in (1..).zip(self.starts.windows(2)) {
            peel_lanes(
                self.coding.code(layer).matrix(),
                &mut lanes[range[0]..range[1]],
            );
        }
        Stuck {
            starts: &self.starts,
            lanes,
        }
    }

    /// Tries the subsets of `size` nodes in lexicographic order, until `enough` have stalled.
    pub fn stalling_subsets(&self, size: usize, enough: usize) -> Walked {
        let (words, nodes) = (self.words, self.bitmaps.len() / self.words);
        // Row i of `last` joins the last i nodes, and row i of `first` the first i picks.
        let (mut last, mut first) = (vec![0; (size + 1) * words], vec![0; (size + 1) * words]);
        (0..size).for_each(|row| extend(&mut last, row, self.of(nodes - 1 - row)));
        let mut walked = Walked {
            stalling: Vec::new(),
            peelings: 0,
        };
        let mut cursor = Cursor::new(nodes, size);
        let mut unions = Vec::with_capacity(LANES * words);
        let mut unchanged = Some(0);
        while unchanged.is_some() && walked.stalling.len() < enough {
            let mut replay = cursor.clone();
            unions.clear();
            while let Some(kept) = unchanged.filter(|_| unions.len() < LANES * words) {
                let picks = cursor.picks.len();
                (kept..picks).for_each(|row| extend(&mut first, row, self.of(cursor.picks[row])));
                let halves = first[picks * words..][..words]
                    .iter()
                    .zip(&last[(size - picks) * words..]);
                unions.extend(halves.map(|(first, last)| first | last));
                unchanged = cursor.advance();
            }
            let mut stalled = self.peel(&unions).lanes();
            while stalled != 0 && walked.stalling.len() < enough {
                walked
                    .stalling
                    .extend((stalled & 1 == 1).then(|| replay.members()));
                replay.advance();
                stalled >>= 1;
            }
            walked.peelings += LANES as u64;
        }
        walked
    }
}

fn join(union: &mut [u64], bitmap: &[u64]) {
    union
        .iter_mut()
        .zip(bitmap)
        .for_each(|(union, word)| *union |= word);
}

/// Makes the row after `row` the union of that one and `bitmap`.
fn extend(table: &mut [u64], row: usize, bitmap: &[u64]) {
    let (before, after) = table[row * bitmap.len()..].split_at_mut(bitmap.len());
    after[..bitmap.len()].copy_from_slice(before);
    join(after, bitmap);
}

/// For each symbol of the tree, a bit for each subset that could not peel it.
pub(super) struct Stuck<'a> {
    starts: &'a [usize],
    lanes: Vec<u64>,
}

impl Stuck<'_> {
    /// A bit for each subset that stalls.
    pub fn lanes(&self) -> u64 {
        self.lanes.iter().fold(0, |any, lanes| any | lanes)
    }

    pub fn stalling(&self) -> impl Iterator<Item = usize> + use<> {
        ones(self.lanes())
    }

    /// The stuck symbols, summed over the subsets.
    pub fn total(&self) -> u64 {
        self.lanes
            .iter()
            .map(|lanes| u64::from(lanes.count_ones()))
            .sum()
    }

    pub fn symbols(&self, lane: usize) -> Vec<SymbolId> {
        let layers = (1..)
            .zip(self.starts.windows(2))
            .flat_map(|(layer, range)| {
                let symbols = (0..).zip(&self.lanes[range[0]..range[1]]);
                symbols
                    .filter(|(_, lanes)| *lanes >> lane & 1 == 1)
                    .map(move |(index, _)| SymbolId { layer, index })
            });
        layers.collect()
    }
}

/// A subset: its `picks`, and as many of the last nodes as make up its size. Leaving those implicit
/// keeps a step's mean cost constant even when a subset is nearly the whole committee.
#[derive(Clone)]
struct Cursor {
    nodes: usize,
    size: usize,
    picks: Vec<usize>,
}

impl Cursor {
    fn new(nodes: usize, size: usize) -> Self {
        let mut cursor = Self {
            nodes,
            size,
            picks: Vec::new(),
        };
        cursor.pick_from(0);
        cursor
    }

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
        let last = self.nodes - (self.size - self.picks.len())..self.nodes;
        self.picks.iter().copied().chain(last).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_cursor_visits_every_subset_once() {
        for (nodes, size) in (0..9).flat_map(|nodes| (0..=nodes).map(move |size| (nodes, size))) {
            let mut cursor = Cursor::new(nodes, size);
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
