//! The stalling attack that can succeed: find a stopping set that enough honest nodes all lack,
//! send shares to those nodes only, and let the colluders fill the certificate.
//!
//! It tries the certified stopping sets of every layer, then two heuristic searches for larger
//! ones, and then, if the committee is small enough, every subset of nodes. Only the last is
//! exhaustive.

use super::aim::{Aim, FoundBy};
use crate::base::{Layer, NodeId, Sampler, Tier};
use crate::coding::cit::{Holders, Progress};
use crate::design::stopping_sets::{Mode, Search};
use crate::ldpc::peeling::Peeler;
use crate::planner::bounds::ln_all_lack;
use crate::planner::exact::stalling_subset;
use crate::planner::{Plan, TreePlan};

/// The greedy search starts again from another node this often at most, within its work.
const GREEDY_RESTARTS: usize = 24;
/// The symbols of nodes that the greedy search may look at in one layer.
const GREEDY_WORK: usize = 60_000_000;
/// How many sizes past the certificate's the heuristic search tries, two symbols apart.
const HEURISTIC_SIZES: usize = 4;
/// The steps that it may take for each size.
const HEURISTIC_STEPS: u64 = 200_000_000;
/// How boldly it prunes.
const HEURISTIC_REACH: f64 = 0.36;
/// It gives up at a size where the log of the chance that enough nodes lack a set is this low.
const HOPELESS_LN_CHANCE: f64 = -12.0;

/// Finds the `needed` of the `honest` nodes (ascending) that best hide a stopping set in `tier`.
pub(super) fn aim(plan: &TreePlan, tier: Tier, honest: &[NodeId], needed: usize, seed: u64) -> Aim {
    let mut hunt = Hunt {
        plan,
        tier,
        honest,
        needed,
        holders: Holders::new(
            &plan.coding.assignment,
            plan.shape(),
            plan.thresholds.nodes(),
            tier,
        ),
        best: None,
    };
    hunt.try_certified();
    hunt.try_greedy(seed);
    hunt.try_heuristic();
    let mut best = hunt.try_every_subset();

    // Where too few lack the set, the attack is still run, with the next nodes that come.
    let lacking = best.recipients;
    let others = honest
        .iter()
        .filter(|node| lacking.binary_search(node).is_err());
    best.recipients = lacking.iter().chain(others).copied().take(needed).collect();
    best
}

/// The search for an aim in one tier. Each way after the first is skipped once an aim stalls.
struct Hunt<'a> {
    plan: &'a TreePlan,
    tier: Tier,
    honest: &'a [NodeId],
    needed: usize,
    holders: Holders,
    best: Option<Aim>,
}

impl Hunt<'_> {
    fn try_certified(&mut self) {
        let plan = self.plan;
        for layer in plan.shape().layers().rev() {
            for set in &plan.facts[layer].stopping_sets {
                self.consider(layer, set.clone(), FoundBy::Certified);
            }
        }
    }

    fn try_greedy(&mut self, seed: u64) {
        let mut sampler = Sampler::new(seed, "starve", self.tier.number().into());
        for layer in self.plan.shape().layers().rev() {
            if self.has_succeeded() {
                return;
            }
            for set in greedy_sets(self.plan, self.tier, layer, self.honest, &mut sampler) {
                self.consider(layer, set, FoundBy::Greedy);
            }
        }
    }

    fn try_heuristic(&mut self) {
        if self.has_succeeded() {
            return;
        }
        for set in sets_past_certificate(self.plan, self.tier, self.honest.len(), self.needed) {
            self.consider(self.plan.shape().base(), set, FoundBy::Heuristic);
        }
    }

    /// The last way, which gives the best aim of all.
    fn try_every_subset(mut self) -> Aim {
        let best = self.best.take();
        let mut best = best.expect("the greedy search gives a set for every layer");
        if best.stalls() {
            return best;
        }
        let Ok(stalling) = stalling_subset(self.plan, self.tier, self.honest, self.needed) else {
            // There are too many subsets to try.
            return best;
        };
        if let Some(nodes) = stalling
            && let Some(stall) = peel_shares(self.plan, self.tier, &nodes).stall()
        {
            let set = shrink(self.plan, stall.layer, &stall.stopping_set);
            best = self.aim_at(stall.layer, set, FoundBy::EverySubset);
        }
        best.exhaustive = true;
        best
    }

    fn has_succeeded(&self) -> bool {
        self.best.as_ref().is_some_and(Aim::stalls)
    }

    /// Keeps a set if more honest nodes lack it than lack any before it.
    fn consider(&mut self, layer: Layer, stopping_set: Vec<u32>, found_by: FoundBy) {
        let aim = self.aim_at(layer, stopping_set, found_by);
        let most_lacking = self.best.as_ref().map(|best| best.lacking);
        if most_lacking.is_none_or(|most| aim.lacking > most) {
            self.best = Some(aim);
        }
    }

    /// The aim whose recipients are all the honest nodes that lack this set, ascending.
    fn aim_at(&self, layer: Layer, stopping_set: Vec<u32>, found_by: FoundBy) -> Aim {
        let mut recipients = self.holders.lacking(layer, &stopping_set);
        recipients.retain(|node| self.honest.binary_search(node).is_ok());
        Aim {
            tier: self.tier,
            layer,
            stopping_set,
            lacking: recipients.len(),
            needed: self.needed,
            found_by,
            exhaustive: false,
            recipients,
        }
    }
}

/// What peeling makes of some nodes' shares.
fn peel_shares<'a>(plan: &'a TreePlan, tier: Tier, nodes: &[NodeId]) -> Progress<'a> {
    let mut progress = Progress::new(&plan.coding.codes);
    for &node in nodes {
        if progress.is_complete() {
            break;
        }
        for symbol in plan.share(node, tier).symbols() {
            progress.learn(symbol);
        }
    }
    progress
}

/// In how many of `draws` random choices of `size` nodes their shares decode. This is what an
/// attack's choice of nodes is held against.
pub fn random_subsets_decoding(
    plan: &Plan,
    tier: Tier,
    size: usize,
    draws: usize,
    seed: u64,
) -> usize {
    let Some(plan) = plan.tree() else {
        let is_enough = size >= plan.thresholds().honest_voters();
        return if is_enough { draws } else { 0 };
    };
    let mut sampler = Sampler::new(seed, "random subsets", 0);
    let nodes = plan.thresholds.nodes();
    let draw = |_| -> Vec<NodeId> {
        let numbers = sampler.distinct(size.min(nodes), nodes);
        numbers.into_iter().map(NodeId::new).collect()
    };
    (0..draws)
        .map(draw)
        .filter(|subset| peel_shares(plan, tier, subset).is_complete())
        .count()
}

/// Stopping sets of the base layer that are a little larger than the certified ones, for as long as
/// a set of that size has some chance of being lacked by `needed` of `honest` nodes.
fn sets_past_certificate(
    plan: &TreePlan,
    tier: Tier,
    honest: usize,
    needed: usize,
) -> Vec<Vec<u32>> {
    let base = plan.shape().base();
    let matrix = plan.coding.codes.code(base).matrix();
    let symbols = matrix.columns().len();
    let k = plan.share(NodeId::new(0), tier).valid.len();
    let has_chance = |&size: &usize| {
        needed <= honest && ln_all_lack(symbols, size, k, honest, needed) > HOPELESS_LN_CHANCE
    };
    let search = |size| {
        let mode = Mode::Heuristic {
            reach: HEURISTIC_REACH,
        };
        let search = Search::new(matrix, size, mode).ok()?;
        search.run(HEURISTIC_STEPS).ok()
    };
    let smallest = plan.facts[base].searched_to + 2;
    let sizes = (smallest..symbols).step_by(2).take(HEURISTIC_SIZES);
    sizes
        .take_while(has_chance)
        .map_while(search)
        .flatten()
        .collect()
}

/// From a random node, keeps adding the node that holds least of what is still stuck, for as long
/// as something stays stuck. Gives one stopping set of `layer` for each start, and at least one.
fn greedy_sets(
    plan: &TreePlan,
    tier: Tier,
    layer: Layer,
    honest: &[NodeId],
    sampler: &mut Sampler,
) -> Vec<Vec<u32>> {
    let mut holdings: Vec<Vec<u32>> = honest
        .iter()
        .map(|&node| held_in_layer(plan, tier, layer, node))
        .collect();
    let work_per_node: usize = holdings.iter().map(Vec::len).sum();
    let mut work = 0;
    let mut sets = Vec::new();
    while sets.len() < GREEDY_RESTARTS && work < GREEDY_WORK {
        sampler.shuffle(&mut holdings);
        let mut peeler = Peeler::new(plan.coding.codes.code(layer).matrix(), []);
        let mut next = holdings.first();
        while let Some(held) = next {
            let mut extended = peeler.clone();
            for &index in held {
                extended.learn(index);
            }
            if extended.is_complete() {
                break;
            }
            peeler = extended;
            work += work_per_node;
            next = adding_least(&holdings, &peeler);
        }
        sets.push(shrink(plan, layer, &peeler.stuck()));
    }
    sets
}

/// The symbols of `layer` that a node holds, in its share or in that share's proofs, ascending.
fn held_in_layer(plan: &TreePlan, tier: Tier, layer: Layer, node: NodeId) -> Vec<u32> {
    let share = plan.share(node, tier).symbols();
    let mut held: Vec<u32> = share
        .into_iter()
        .flat_map(|symbol| plan.shape().with_proof(symbol))
        .filter(|symbol| symbol.layer == layer)
        .map(|symbol| symbol.index)
        .collect();
    held.sort_unstable();
    held.dedup();
    held
}

/// The first of the holdings with the fewest symbols that are new to `peeler`, but with some.
fn adding_least<'a>(holdings: &'a [Vec<u32>], peeler: &Peeler) -> Option<&'a Vec<u32>> {
    let mut least = None;
    let mut fewest = usize::MAX;
    for held in holdings {
        let new = held.iter().filter(|&&index| !peeler.knows(index)).count();
        if 0 < new && new < fewest {
            least = Some(held);
            fewest = new;
        }
    }
    least
}

/// A minimal stopping set within `stuck` (ascending). Every node that lacks the whole lacks the
/// part.
fn shrink(plan: &TreePlan, layer: Layer, stuck: &[u32]) -> Vec<u32> {
    let symbols = 0..plan.shape().size(layer) as u32;
    let known = symbols.filter(|index| stuck.binary_search(index).is_err());
    let mut peeler = Peeler::new(plan.coding.codes.code(layer).matrix(), known);
    for &index in stuck {
        let mut smaller = peeler.clone();
        smaller.learn(index);
        if !smaller.is_complete() {
            peeler = smaller;
        }
    }
    peeler.stuck()
}
