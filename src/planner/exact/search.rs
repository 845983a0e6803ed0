//! The heuristic search for a balanced assignment that no set of honest voters stalls on.
//!
//! Symbols are dealt like cards until every subset peels. Then, for as long as a fixed amount of
//! work lasts, each node gives one symbol back, and nodes trade symbols until every subset peels
//! again. The same few subsets stall time after time, so trades are judged on those that ever have,
//! and all subsets are tried only when none of these does.

use super::deal::{Lists, deal};
use super::subsets::{Holdings, scaled};
use crate::base::Sampler;
use crate::base::v1::names::draws;
use crate::coding::SymbolId;
use crate::coding::cit::TreeCodes;
use crate::ldpc::peeling::LANES;
use crate::planner::bounds::least;

/// The peelings that one tier may spend on lowering k. Work is counted, never timed, so that the
/// result is the same on every machine.
const PEELINGS: u64 = 3_000_000;
/// The trades in a row that may fail to help before a k is given up.
const PATIENCE: usize = 400;
/// The most suspects that one exhaustive check adds before it stops.
const NEW_SUSPECTS: usize = LANES / 4;

/// Gives `node` a symbol in place of the one at position `at` of its list.
#[derive(Clone, Copy)]
struct Replacement {
    node: usize,
    at: usize,
    symbol: u32,
}

/// A suspect that stalls now.
struct StuckSuspect {
    /// Its position among the suspects.
    suspect: usize,
    /// The symbols that it cannot peel.
    symbols: Vec<SymbolId>,
}

/// How far the suspects are from peeling.
#[derive(Default)]
struct Stuckness {
    /// The stuck symbols, summed over the suspects. Trades try to bring this to zero.
    total: u64,
    stuck: Vec<StuckSuspect>,
}

/// The lists so far. Tiers are added from the cheapest on, and each extends the lists of the last.
pub(super) struct AssignmentSearch<'a> {
    codes: &'a TreeCodes,
    sampler: Sampler,
    lists: Lists,
    /// What `lists` gives each node, with the proofs.
    holdings: Holdings<'a>,
    /// For each base symbol, how many lists have it.
    copies: Vec<u32>,
    /// The start of each list that the cheaper tiers rest on, which may no longer change.
    settled: usize,
    /// This tier's subsets that have stalled at some time.
    suspects: Vec<Vec<usize>>,
    /// The work done so far.
    peelings: u64,
}

impl<'a> AssignmentSearch<'a> {
    /// Starts with an empty list for each node.
    pub fn new(codes: &'a TreeCodes, nodes: usize, seed: u64) -> Self {
        Self {
            codes,
            sampler: Sampler::new(seed, draws::EXACT_ASSIGNMENT, 0),
            lists: vec![Vec::new(); nodes],
            holdings: Holdings::new(codes, nodes),
            copies: vec![0; codes.shape().size(codes.shape().base())],
            settled: 0,
            suspects: Vec::new(),
            peelings: 0,
        }
    }

    /// Lengthens the lists until every `honest` nodes peel every layer, and returns their length.
    pub fn add_tier(&mut self, honest: usize) -> usize {
        self.suspects.clear();
        self.deal_until_all_peel(honest);
        self.shorten(honest);
        self.settled = self.k();
        self.settled
    }

    /// Each node's first `k` symbols, with more dealt if the tiers so far have fewer.
    pub fn into_lists(mut self, k: usize) -> Lists {
        let dealt = deal(&self.lists, &self.copies, k, &mut self.sampler);
        prefixes(&dealt, k)
    }

    /// The length of every list.
    fn k(&self) -> usize {
        self.lists[0].len()
    }

    fn shortest_k(&self) -> usize {
        self.settled.max(1)
    }

    /// Deals every symbol to every node, and keeps the shortest prefixes that pass the check.
    fn deal_until_all_peel(&mut self, honest: usize) {
        let symbols = self.copies.len();
        let dealt = deal(&self.lists, &self.copies, symbols, &mut self.sampler);
        self.load(prefixes(&dealt, self.shortest_k()));
        // This ends, since at the largest k every node holds every symbol.
        while !self.all_peel(honest) {
            let k = least(self.k() + 1, symbols, |k| {
                self.load(prefixes(&dealt, k));
                self.shortfall_within(0).is_some()
            });
            self.load(prefixes(&dealt, k));
        }
    }

    /// Lowers k by one at a time, and ends on the last lists that passed the check.
    fn shorten(&mut self, honest: usize) {
        let work_limit = self.peelings + scaled(self.codes, PEELINGS);
        while self.k() > self.shortest_k() {
            let checked = self.lists.clone();
            self.give_back();
            if !self.trade_until_all_peel(honest, work_limit) {
                self.load(checked);
                return;
            }
        }
    }

    fn load(&mut self, lists: Lists) {
        self.lists = lists;
        self.copies.fill(0);
        for &symbol in self.lists.iter().flatten() {
            self.copies[symbol as usize] += 1;
        }
        for node in 0..self.lists.len() {
            self.refresh(node);
        }
    }

    /// Brings a node's holdings in line with its list.
    fn refresh(&mut self, node: usize) {
        let layer = self.codes.shape().base();
        let symbols = self.lists[node]
            .iter()
            .map(|&index| SymbolId { layer, index });
        self.holdings.set(node, symbols);
    }

    /// Takes from each node its symbol of most copies.
    fn give_back(&mut self) {
        for node in 0..self.lists.len() {
            let list = &mut self.lists[node];
            let unsettled = self.settled..list.len();
            if let Some(at) = unsettled.max_by_key(|&at| self.copies[list[at] as usize]) {
                let symbol = list.remove(at);
                self.copies[symbol as usize] -= 1;
            }
            self.refresh(node);
        }
    }

    /// The exhaustive check. Some of the subsets that fail it become suspects.
    fn all_peel(&mut self, honest: usize) -> bool {
        let tried = self.holdings.stalling_subsets(honest, NEW_SUSPECTS);
        self.peelings += tried.peelings;
        let passed = tried.stalling.is_empty();
        self.suspects.extend(tried.stalling);
        passed
    }

    /// Peels the suspects. It stops with `None` as soon as over `most` symbols are stuck.
    fn shortfall_within(&mut self, most: u64) -> Option<Stuckness> {
        let mut stuckness = Stuckness::default();
        // The newest are the likeliest to stall.
        for (chunk, subsets) in self.suspects.chunks(LANES).enumerate().rev() {
            self.peelings += LANES as u64;
            let stuck = self.holdings.peel_subsets(subsets);
            stuckness.total += stuck.total();
            if stuckness.total > most {
                return None;
            }
            for lane in stuck.stalling() {
                stuckness.stuck.push(StuckSuspect {
                    suspect: chunk * LANES + lane,
                    symbols: stuck.symbols(lane),
                });
            }
        }
        Some(stuckness)
    }

    /// Says whether trades made every subset peel before patience or the work ran out.
    fn trade_until_all_peel(&mut self, honest: usize, work_limit: u64) -> bool {
        while self.trade_until_suspects_peel(work_limit) {
            if self.all_peel(honest) {
                return true;
            }
        }
        false
    }

    /// The same for the suspects alone. A trade is kept unless it adds to their stuckness.
    fn trade_until_suspects_peel(&mut self, work_limit: u64) -> bool {
        let mut stuckness = self
            .shortfall_within(u64::MAX)
            .expect("no total is over u64::MAX");
        let mut failures = 0;
        while stuckness.total > 0 && failures < PATIENCE && self.peelings < work_limit {
            failures += 1;
            let stuck = pick(&mut self.sampler, &stuckness.stuck);
            let Some(trade) = self.propose(stuck) else {
                continue;
            };
            let undo = self.apply(trade);
            let Some(after) = self.shortfall_within(stuckness.total) else {
                self.apply(undo);
                continue;
            };
            if after.total < stuckness.total {
                failures = 0;
            }
            stuckness = after;
        }
        stuckness.total == 0 && self.peelings < work_limit
    }

    /// Hands a member of a stalling subset a symbol that it is stuck on, in a way that keeps the
    /// balance: for one of more copies, or in exchange with a node that has it.
    fn propose(&mut self, stuck: &StuckSuspect) -> Option<Vec<Replacement>> {
        let missing = *pick(&mut self.sampler, &stuck.symbols);
        let wanted = self.carrier_of(missing);
        let node = *pick(&mut self.sampler, &self.suspects[stuck.suspect]);
        let unsettled = self.k() - self.settled;
        if unsettled == 0 {
            return None;
        }
        let at = self.settled + self.sampler.below(unsettled);
        let given = self.lists[node][at];
        let taking = Replacement {
            node,
            at,
            symbol: wanted,
        };
        if self.copies[given as usize] > self.copies[wanted as usize] {
            return Some(vec![taking]);
        }
        let giving = self.find_partner(wanted, given)?;
        Some(vec![taking, giving])
    }

    /// A base symbol that is `symbol`, or a random one of those whose proofs carry it.
    fn carrier_of(&mut self, symbol: SymbolId) -> u32 {
        let shape = self.codes.shape();
        if symbol.layer == shape.base() {
            return symbol.index;
        }
        let carriers: Vec<u32> = (0..self.copies.len() as u32)
            .filter(|&index| {
                shape
                    .proof_pair(symbol.layer, index)
                    .contains(&symbol.index)
            })
            .collect();
        *pick(&mut self.sampler, &carriers)
    }

    /// The first node, from a random one on, that can part with `wanted` and take `offered`.
    fn find_partner(&mut self, wanted: u32, offered: u32) -> Option<Replacement> {
        let nodes = self.lists.len();
        let start = self.sampler.below(nodes);
        for node in (start..nodes).chain(0..start) {
            let list = &self.lists[node];
            let unsettled = &list[self.settled..];
            if let Some(offset) = unsettled.iter().position(|&held| held == wanted)
                && !list.contains(&offered)
            {
                return Some(Replacement {
                    node,
                    at: self.settled + offset,
                    symbol: offered,
                });
            }
        }
        None
    }

    /// Makes a trade, which changes each of its nodes once, and returns the trade that undoes it.
    fn apply(&mut self, mut trade: Vec<Replacement>) -> Vec<Replacement> {
        for Replacement { node, at, symbol } in &mut trade {
            self.copies[*symbol as usize] += 1;
            std::mem::swap(&mut self.lists[*node][*at], symbol);
            self.copies[*symbol as usize] -= 1;
            self.refresh(*node);
        }
        trade
    }
}

fn prefixes(lists: &Lists, k: usize) -> Lists {
    lists.iter().map(|list| list[..k].to_vec()).collect()
}

fn pick<'a, T>(sampler: &mut Sampler, items: &'a [T]) -> &'a T {
    &items[sampler.below(items.len())]
}
