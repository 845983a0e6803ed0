//! The stalling attack that can succeed: find a stopping set that enough honest nodes all lack, send
//! shares to those nodes only, and let the colluders fill the certificate.
//!
//! It tries the certified stopping sets of every layer, then two heuristic searches for larger ones,
//! and then, if the committee is small enough, every subset of nodes. Only the last is exhaustive.

use std::fmt;

use serde::Serialize;

use crate::base::{NodeId, Sampler};
use crate::coding::cit::assignment::Holders;
use crate::coding::cit::decoder::Progress;
use crate::design::stopping_sets::{Mode, Search};
use crate::ldpc::peeling::Peeler;
use crate::planner::Plan;
use crate::planner::bounds::ln_all_lack;
use crate::planner::exact::stalling_subset;

/// The greedy search starts again from another node this often at most, within its work.
const RESTARTS: usize = 24;
/// The symbols of nodes that the greedy search may look at in one layer.
const WORK: usize = 60_000_000;
/// The steps of each search past the certificate, and how boldly it prunes.
const SEARCH_STEPS: u64 = 200_000_000;
const SEARCH_REACH: f64 = 0.36;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Method {
    Certified,
    Heuristic,
    Greedy,
    EverySubset,
}

/// The best stopping set that was found in one tier.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub struct Aim {
    pub tier: usize,
    pub layer: usize,
    pub stopping_set: Vec<u32>,
    /// The honest nodes that hold no symbol of it.
    pub lacking: usize,
    /// The honest votes that the certificate needs: h, with f colluders.
    pub needed: usize,
    pub found_by: Method,
    /// Whether every subset of that many nodes was tried, so that no better attack exists.
    pub exhaustive: bool,
    /// The honest nodes to send shares to.
    #[serde(skip)]
    pub recipients: Vec<NodeId>,
}

impl Aim {
    pub fn stalls(&self) -> bool {
        self.lacking >= self.needed
    }

    /// How close the attack comes. From 1 up, it succeeds.
    pub fn strength(&self) -> f64 {
        if self.stalls() {
            1.0
        } else {
            self.lacking as f64 / self.needed as f64
        }
    }
}

impl fmt::Display for Aim {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let method = match self.found_by {
            Method::Certified => "from the code's certificate",
            Method::Heuristic => "by a heuristic search of the code",
            Method::Greedy => "by a greedy search",
            Method::EverySubset => "by trying every subset",
        };
        write!(
            f,
            "a stopping set of {} in layer {} ({method}): ",
            self.stopping_set.len(),
            self.layer
        )?;
        write!(
            f,
            "{} honest nodes lack it, and the attack needs {}",
            self.lacking, self.needed
        )?;
        if self.exhaustive && !self.stalls() {
            write!(f, "; every subset of {} peels", self.needed)
        } else {
            Ok(())
        }
    }
}

/// Finds the `needed` of the `honest` nodes (ascending) that best hide a stopping set in `tier`.
pub fn aim(plan: &Plan, tier: usize, honest: &[NodeId], needed: usize, seed: u64) -> Aim {
    let shape = plan.shape();
    let holders = Holders::new(&plan.assignment, shape, plan.thresholds.nodes(), tier);
    let lacking = |layer: usize, set: &[u32]| -> Vec<NodeId> {
        holders
            .lacking(layer, set)
            .into_iter()
            .filter(|node| honest.binary_search(node).is_ok())
            .collect()
    };
    let rate = |layer, stopping_set: Vec<u32>, found_by| {
        let recipients = lacking(layer, &stopping_set);
        Aim {
            tier,
            layer,
            stopping_set,
            lacking: recipients.len(),
            needed,
            found_by,
            exhaustive: false,
            recipients,
        }
    };
    let better = |best: Option<Aim>, next: Aim| {
        Some(
            best.filter(|best| best.lacking >= next.lacking)
                .unwrap_or(next),
        )
    };

    let certified = shape.layers().rev().flat_map(|layer| {
        plan.facts[layer - 1]
            .stopping_sets
            .iter()
            .map(move |set| (layer, set))
    });
    let mut best = certified
        .map(|(layer, set)| rate(layer, set.clone(), Method::Certified))
        .fold(None, better);
    let mut sampler = Sampler::new(seed, "starve", tier as u64);
    for layer in shape.layers().rev() {
        if !best.as_ref().is_some_and(Aim::stalls) {
            best = grow(plan, tier, layer, honest, &mut sampler)
                .into_iter()
                .map(|set| rate(layer, set, Method::Greedy))
                .fold(best, better);
        }
    }
    if !best.as_ref().is_some_and(Aim::stalls) {
        let found = search_past_certificate(plan, tier, honest.len(), needed);
        best = found
            .into_iter()
            .map(|set| rate(shape.base(), set, Method::Heuristic))
            .fold(best, better);
    }
    let mut best = best.expect("the greedy search gives a set for every layer");
    if !best.stalls()
        && let Ok(subset) = stalling_subset(plan, tier, honest, needed)
    {
        if let Some((layer, stuck)) =
            subset.and_then(|subset| progress_of(plan, tier, &subset).stall())
        {
            best = rate(layer, shrink(plan, layer, stuck), Method::EverySubset);
        }
        best.exhaustive = true;
    }

    // Where too few lack the set, the attack is still run, with the next nodes that come.
    let others = honest
        .iter()
        .filter(|node| best.recipients.binary_search(node).is_err());
    best.recipients = best
        .recipients
        .iter()
        .chain(others)
        .copied()
        .take(needed)
        .collect();
    best
}

/// What peeling makes of some nodes' shares.
pub fn progress_of<'a>(plan: &'a Plan, tier: usize, nodes: &[NodeId]) -> Progress<'a> {
    let mut progress = Progress::new(&plan.coding);
    for &node in nodes {
        if !progress.is_complete() {
            plan.share(node, tier)
                .symbols()
                .into_iter()
                .for_each(|id| progress.learn(id));
        }
    }
    progress
}

/// In how many of `draws` random choices of `size` nodes their shares decode.
pub fn random_subsets_decoding(
    plan: &Plan,
    tier: usize,
    size: usize,
    draws: usize,
    seed: u64,
) -> usize {
    let mut sampler = Sampler::new(seed, "random subsets", 0);
    let nodes = plan.thresholds.nodes();
    (0..draws)
        .filter(|_| {
            progress_of(plan, tier, &sampler.distinct(size.min(nodes), nodes)).is_complete()
        })
        .count()
}

/// Stopping sets of the base layer that are a little larger than the certified ones, for as long as
/// a set of that size has some chance of being lacked by `needed` nodes.
fn search_past_certificate(
    plan: &Plan,
    tier: usize,
    honest: usize,
    needed: usize,
) -> Vec<Vec<u32>> {
    let base = plan.shape().base();
    let (matrix, k) = (
        plan.coding.code(base).matrix(),
        plan.share(0, tier).valid.len(),
    );
    let symbols = matrix.columns().len();
    let has_chance =
        |size: &usize| needed <= honest && ln_all_lack(symbols, *size, k, honest, needed) > -12.0;
    let sizes = (plan.facts[base - 1].searched_to + 2..symbols)
        .step_by(2)
        .take(4)
        .take_while(has_chance);
    let search = |size| {
        Search::new(
            matrix,
            size,
            Mode::Heuristic {
                reach: SEARCH_REACH,
            },
        )
        .ok()?
        .run(SEARCH_STEPS)
        .ok()
    };
    sizes.map_while(search).flatten().collect()
}

/// From a random node, keeps adding the node that holds least of what is still stuck, for as long
/// as something stays stuck. Gives one stopping set for each start.
fn grow(
    plan: &Plan,
    tier: usize,
    layer: usize,
    honest: &[NodeId],
    sampler: &mut Sampler,
) -> Vec<Vec<u32>> {
    let held_by = |&node: &NodeId| -> Vec<u32> {
        let held = plan
            .share(node, tier)
            .symbols()
            .into_iter()
            .flat_map(|id| plan.shape().with_proof(id));
        let mut held: Vec<u32> = held
            .filter(|id| id.layer == layer)
            .map(|id| id.index)
            .collect();
        held.sort_unstable();
        held.dedup();
        held
    };
    let mut shares: Vec<Vec<u32>> = honest.iter().map(held_by).collect();
    let pass = shares.iter().map(Vec::len).sum::<usize>();
    let (mut sets, mut work) = (Vec::new(), 0);
    while sets.len() < RESTARTS && work < WORK {
        sampler.shuffle(&mut shares);
        let mut peeler = Peeler::new(plan.coding.code(layer).matrix(), []);
        let mut next = shares.first();
        while let Some(share) = next {
            let mut extended = peeler.clone();
            share.iter().for_each(|&index| _ = extended.learn(index));
            if extended.is_complete() {
                break;
            }
            peeler = extended;
            work += pass;
            let news = shares.iter().map(|share| {
                (
                    share.iter().filter(|&&index| !peeler.knows(index)).count(),
                    share,
                )
            });
            next = news
                .filter(|(news, _)| *news > 0)
                .min_by_key(|(news, _)| *news)
                .map(|(_, share)| share);
        }
        sets.push(shrink(plan, layer, peeler.stuck()));
    }
    sets
}

/// A minimal stopping set within `stuck`. Every node that lacks the whole lacks the part.
fn shrink(plan: &Plan, layer: usize, stuck: Vec<u32>) -> Vec<u32> {
    let known =
        (0..plan.shape().size(layer) as u32).filter(|index| stuck.binary_search(index).is_err());
    let mut peeler = Peeler::new(plan.coding.code(layer).matrix(), known);
    for &index in &stuck {
        let mut smaller = peeler.clone();
        smaller.learn(index);
        if !smaller.is_complete() {
            peeler = smaller;
        }
    }
    peeler.stuck()
}
