//! The heuristic search for a balanced assignment that no set of honest voters stalls on.
//!
//! Symbols are dealt like cards until every subset peels. Then, for as long as a fixed amount of
//! work lasts, each node gives one symbol back, and nodes trade symbols until every subset peels
//! again. The same few subsets stall time after time, so trades are judged on those that ever have,
//! and all subsets are tried only when none of these does.

use std::collections::VecDeque;

use super::subsets::{Holdings, scaled};
use crate::base::Sampler;
use crate::coding::cit::{Coding, SymbolId};
use crate::ldpc::peeling::LANES;

/// The peelings that one tier may spend on lowering k. Work is counted, never timed, so that the
/// result is the same on every machine.
const PEELINGS: u64 = 3_000_000;
/// The trades in a row that may fail to help before a k is given up.
const PATIENCE: usize = 400;
/// How many cards a node chooses among, to share as few as it can with any one other node.
const CHOICES: usize = 48;
/// The largest committee for which that choice is worth its time.
const MAX_CHOOSING_NODES: usize = 64;

type Lists = Vec<Vec<u32>>;

/// Gives `node` a symbol in place of the one at position `at` of its list.
#[derive(Clone, Copy)]
struct Change {
    node: usize,
    at: usize,
    symbol: u32,
}

/// A subset that stalls, and the symbols that it is stuck on.
struct Stall {
    subset: usize,
    symbols: Vec<SymbolId>,
}

pub(super) struct Search<'a> {
    coding: &'a Coding,
    sampler: Sampler,
    lists: Lists,
    /// What `lists` gives each node, and for each base symbol how many lists have it.
    holdings: Holdings<'a>,
    copies: Vec<u32>,
    /// The start of each list that the cheaper tiers rest on, which may no longer change.
    settled: usize,
    /// This tier's subsets that have stalled at some time.
    suspects: Vec<Vec<usize>>,
    peelings: u64,
}

impl<'a> Search<'a> {
    pub fn new(coding: &'a Coding, nodes: usize, seed: u64) -> Self {
        Self {
            coding,
            sampler: Sampler::new(seed, "exact assignment", 0),
            lists: vec![Vec::new(); nodes],
            holdings: Holdings::new(coding, nodes),
            copies: vec![0; coding.shape().size(coding.shape().base())],
            settled: 0,
            suspects: Vec::new(),
            peelings: 0,
        }
    }

    /// Lengthens the lists until every `honest` nodes peel every layer, and returns their length.
    pub fn add_tier(&mut self, honest: usize) -> usize {
        self.suspects.clear();
        let dealt = self.deal(self.copies.len());
        let prefixes = |k: usize| dealt.iter().map(|list| list[..k].to_vec()).collect();
        let mut k = self.settled.max(1);
        self.load(prefixes(k));
        // This ends, since at the largest k every node holds every symbol.
        while !self.all_peel(honest) {
            k = crate::planner::bounds::least(k + 1, self.copies.len(), |k| {
                self.load(prefixes(k));
                self.stuck_suspects(0).is_some()
            });
            self.load(prefixes(k));
        }

        let limit = self.peelings + scaled(self.coding, PEELINGS);
        let mut best = self.lists.clone();
        while k > self.settled.max(1) {
            self.give_back();
            if !self.repair(honest, limit) {
                break;
            }
            (best, k) = (self.lists.clone(), k - 1);
        }
        self.load(best);
        self.settled = k;
        k
    }

    /// Each node's first `k` symbols, with more dealt if the tiers so far have fewer.
    pub fn into_lists(mut self, k: usize) -> Lists {
        let mut lists = self.deal(k);
        lists.iter_mut().for_each(|list| list.truncate(k));
        lists
    }

    /// The lists, dealt on to `k` symbols in rounds. Each deck has the symbols of fewest copies.
    fn deal(&mut self, k: usize) -> Lists {
        let (nodes, symbols) = (self.lists.len(), self.copies.len());
        let choices = if nodes <= MAX_CHOOSING_NODES {
            CHOICES
        } else {
            1
        };
        let mut table = Table::new(nodes, symbols, choices > 1);
        for (node, list) in self.lists.iter().enumerate() {
            list.iter().for_each(|&symbol| table.give(node, symbol));
        }
        let mut level = self.copies.iter().copied().min().unwrap_or(0);
        let mut cards: VecDeque<(u32, u32)> = VecDeque::new();
        for node in (self.lists[0].len()..k).flat_map(|_| 0..nodes) {
            let at = loop {
                let mut new = (0..)
                    .zip(&cards)
                    .filter(|(_, card)| !table.holds(node, card.1));
                if let Some(first) = new.next() {
                    let rivals = new
                        .take(choices - 1)
                        .take_while(|(_, card)| card.0 == first.1.0);
                    let crowding =
                        |(at, card): (usize, &(u32, u32))| (table.crowding(node, card.1), at);
                    break rivals.map(crowding).fold(crowding(first), Ord::min).1;
                }
                let due = |symbol: &u32| self.copies[*symbol as usize] <= level;
                let mut deck: Vec<u32> = (0..symbols as u32).filter(due).collect();
                self.sampler.shuffle(&mut deck);
                cards.extend(deck.into_iter().map(|symbol| (level, symbol)));
                level += 1;
            };
            table.give(node, cards[at].1);
            cards.remove(at);
        }
        table.lists
    }

    fn load(&mut self, lists: Lists) {
        self.lists = lists;
        self.copies.fill(0);
        self.lists
            .iter()
            .flatten()
            .for_each(|&symbol| self.copies[symbol as usize] += 1);
        (0..self.lists.len()).for_each(|node| self.refresh(node));
    }

    fn refresh(&mut self, node: usize) {
        let layer = self.coding.shape().base();
        self.holdings.set(
            node,
            self.lists[node]
                .iter()
                .map(|&index| SymbolId { layer, index }),
        );
    }

    /// Takes from each node its symbol of most copies.
    fn give_back(&mut self) {
        for node in 0..self.lists.len() {
            let list = &mut self.lists[node];
            let open = self.settled..list.len();
            if let Some(at) = open.max_by_key(|&at| self.copies[list[at] as usize]) {
                self.copies[list.remove(at) as usize] -= 1;
            }
            self.refresh(node);
        }
    }

    /// The exhaustive check. Some of the subsets that fail it become suspects.
    fn all_peel(&mut self, honest: usize) -> bool {
        let walked = self.holdings.stalling_subsets(honest, LANES / 4);
        self.peelings += walked.peelings;
        let passed = walked.stalling.is_empty();
        self.suspects.extend(walked.stalling);
        passed
    }

    /// The suspects' stuck symbols in all, and their stalls. `None` once that count passes `most`.
    fn stuck_suspects(&mut self, most: u64) -> Option<(u64, Vec<Stall>)> {
        let (mut total, mut stalls) = (0, Vec::new());
        // The newest are the likeliest to stall.
        for (batch, subsets) in self.suspects.chunks(LANES).enumerate().rev() {
            self.peelings += LANES as u64;
            let stuck = self.holdings.peel_subsets(subsets);
            total += stuck.total();
            if total > most {
                return None;
            }
            let stall = |lane| Stall {
                subset: batch * LANES + lane,
                symbols: stuck.symbols(lane),
            };
            stalls.extend(stuck.stalling().map(stall));
        }
        Some((total, stalls))
    }

    /// Trades symbols until every subset peels, or patience or the work `limit` runs out.
    fn repair(&mut self, honest: usize, limit: u64) -> bool {
        while let Some((mut total, mut stalls)) = self.stuck_suspects(u64::MAX) {
            let mut failures = 0;
            while total > 0 && failures < PATIENCE && self.peelings < limit {
                failures += 1;
                let stall = &stalls[self.sampler.below(stalls.len())];
                let Some(trade) = self.propose(stall) else {
                    continue;
                };
                let undo: Vec<Change> =
                    trade.into_iter().map(|change| self.apply(change)).collect();
                match self.stuck_suspects(total) {
                    Some(after) => {
                        failures = if after.0 < total { 0 } else { failures };
                        (total, stalls) = after;
                    }
                    None => undo.into_iter().for_each(|change| _ = self.apply(change)),
                }
            }
            if total > 0 || self.peelings >= limit {
                break;
            }
            if self.all_peel(honest) {
                return true;
            }
        }
        false
    }

    /// Hands a member of a stalling subset a symbol that it is stuck on, in a way that keeps the
    /// balance: for one of more copies, or in exchange with a node that has it.
    fn propose(&mut self, stall: &Stall) -> Option<Vec<Change>> {
        let (shape, subset) = (self.coding.shape(), &self.suspects[stall.subset]);
        let wanted = stall.symbols[self.sampler.below(stall.symbols.len())];
        let symbol = if wanted.layer == shape.base() {
            wanted.index
        } else {
            let carries = |index: &u32| {
                shape
                    .proof_pair(wanted.layer, *index)
                    .contains(&wanted.index)
            };
            let carriers: Vec<u32> = (0..self.copies.len() as u32).filter(carries).collect();
            carriers[self.sampler.below(carriers.len())]
        };
        let node = subset[self.sampler.below(subset.len())];
        let open = Some(self.lists[node].len() - self.settled).filter(|&open| open > 0)?;
        let at = self.settled + self.sampler.below(open);
        let given = self.lists[node][at];
        let taking = Change { node, at, symbol };
        if self.copies[given as usize] > self.copies[symbol as usize] {
            return Some(vec![taking]);
        }
        let (start, nodes) = (self.sampler.below(self.lists.len()), self.lists.len());
        (start..nodes).chain(0..start).find_map(|node| {
            let list = &self.lists[node];
            let at = self.settled
                + list[self.settled..]
                    .iter()
                    .position(|&held| held == symbol)?;
            (!list.contains(&given)).then(|| {
                vec![
                    taking,
                    Change {
                        node,
                        at,
                        symbol: given,
                    },
                ]
            })
        })
    }

    /// Returns the change that undoes this one.
    fn apply(&mut self, change: Change) -> Change {
        let symbol = std::mem::replace(&mut self.lists[change.node][change.at], change.symbol);
        self.copies[symbol as usize] -= 1;
        self.copies[change.symbol as usize] += 1;
        self.refresh(change.node);
        Change { symbol, ..change }
    }
}

/// A deal in progress.
struct Table {
    lists: Lists,
    held: Vec<Vec<bool>>,
    /// Each symbol's holders, and how many symbols each two nodes share, if nodes choose their cards.
    sharing: Option<(Vec<Vec<usize>>, Lists)>,
}

impl Table {
    fn new(nodes: usize, symbols: usize, choosing: bool) -> Self {
        Self {
            lists: vec![Vec::new(); nodes],
            held: vec![vec![false; symbols]; nodes],
            sharing: choosing.then(|| (vec![Vec::new(); symbols], vec![vec![0; nodes]; nodes])),
        }
    }

    fn holds(&self, node: usize, symbol: u32) -> bool {
        self.held[node][symbol as usize]
    }

    /// How much `node` already shares with the holders of `symbol`.
    fn crowding(&self, node: usize, symbol: u32) -> u32 {
        self.sharing.as_ref().map_or(0, |(holders, shared)| {
            holders[symbol as usize]
                .iter()
                .map(|&other| shared[node][other])
                .sum()
        })
    }

    fn give(&mut self, node: usize, symbol: u32) {
        self.lists[node].push(symbol);
        self.held[node][symbol as usize] = true;
        if let Some((holders, shared)) = &mut self.sharing {
            for &other in &holders[symbol as usize] {
                shared[node][other] += 1;
                shared[other][node] += 1;
            }
            holders[symbol as usize].push(node);
        }
    }
}
