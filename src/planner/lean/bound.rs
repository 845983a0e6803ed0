//! The union bound over one layer's stopping sets. docs/schemes.md has the argument.

use std::f64::consts::LN_2;

use super::Ensemble;
use crate::planner::bounds::{ln_all_lack, ln_choose, ln_sum};

/// How many neighbouring terms share one coarse bound.
const RUN: usize = 16;
/// A run this far below the sum, in natural logarithms, is left at its coarse bound.
const NEGLIGIBLE: f64 = 25.0;

/// One layer's code, before it is drawn.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct LayerDesign {
    pub ensemble: Ensemble,
    /// A draw is rejected if it has a stopping set of this size or less.
    pub searched: usize,
}

/// The stopping sets that an accepted code is expected to have, by how easy they are to miss.
///
/// A *group* is what one base symbol brings a node of this layer: in the base layer that symbol,
/// and above it the data symbol and the parity symbol of its proof.
pub struct LayerBound {
    /// For each number from 0, ln of the expected number of stopping sets that meet so many groups.
    ln_sets: Vec<f64>,
    /// The same, summed over each [`RUN`].
    ln_runs: Vec<f64>,
}

impl LayerBound {
    /// `None` if a draw cannot be shown to be accepted at least half of the time.
    pub fn new(design: LayerDesign, is_base: bool) -> Option<Self> {
        let mut by_size = design.ensemble.ln_stopping_sets();
        let (small, large) = by_size.split_at_mut_checked(design.searched.checked_add(1)?)?;
        // Markov's inequality bounds the chance of a rejection. Conditioning on acceptance divides
        // every expectation by at most the chance of that.
        let ln_rejected = Some(ln_sum(small)).filter(|&ln_rejected| ln_rejected <= -LN_2)?;
        let ln_accepted = (-ln_rejected.exp()).ln_1p();
        small.fill(f64::NEG_INFINITY);
        large.iter_mut().for_each(|ln_sets| *ln_sets -= ln_accepted);
        let ln_sets = if is_base { by_size } else { by_pairs(&by_size) };
        Some(Self {
            ln_runs: ln_sets.chunks(RUN).map(ln_sum).collect(),
            ln_sets,
        })
    }

    /// The chance that some `honest` of the `nodes`, each with `k` of the `base` symbols, cannot
    /// peel this layer, from above.
    pub fn ln_failure(&self, base: usize, k: usize, nodes: usize, honest: usize) -> f64 {
        let carriers = base / (self.ln_sets.len() - 1);
        let ln_missed = |groups: usize| ln_all_lack(base, groups * carriers, k, nodes, honest);
        // More groups are harder to miss, so a run's first term bounds the chance for all of it.
        let mut runs: Vec<(f64, usize)> = (self.ln_runs.iter().zip((0..).step_by(RUN)))
            .map(|(ln_sets, first)| (ln_sets + ln_missed(first), first))
            .collect();
        runs.sort_unstable_by(|a, b| b.0.total_cmp(&a.0));
        let mut largest = f64::NEG_INFINITY;
        let sums = runs.into_iter().map(|(coarse, first)| {
            if coarse <= largest - NEGLIGIBLE {
                return coarse;
            }
            let terms = (first..).zip(&self.ln_sets[first..]).take(RUN);
            let terms: Vec<f64> = terms
                .map(|(groups, sets)| sets + ln_missed(groups))
                .collect();
            let sum = ln_sum(&terms);
            largest = largest.max(sum);
            sum
        });
        ln_sum(&sums.collect::<Vec<_>>())
    }
}

/// Regroups an upper layer's sets by the pairs that they meet. Data and parity symbols are paired
/// by a uniform matching, so the pairs that a set holds whole are hypergeometric, and are most when
/// the set is half data and half parity.
fn by_pairs(by_size: &[f64]) -> Vec<f64> {
    let pairs = (by_size.len() - 1) / 2;
    let mut ln_factorials = vec![0.0; pairs + 1];
    (1..=pairs).for_each(|n| ln_factorials[n] = ln_factorials[n - 1] + (n as f64).ln());
    let choose = |n: usize, k: usize| ln_factorials[n] - ln_factorials[k] - ln_factorials[n - k];
    let ln_placings: Vec<f64> = (0..=pairs).map(|parity| ln_choose(pairs, parity)).collect();
    let mut terms = Vec::new();
    let by_pairs = (0..=pairs).map(|met| {
        terms.clear();
        terms.extend((met..=2 * met).map(|size| {
            let (data, parity, whole) = (size / 2, size.div_ceil(2), size - met);
            by_size[size] + choose(data, whole) + choose(pairs - data, parity - whole)
                - ln_placings[parity]
        }));
        ln_sum(&terms)
    });
    by_pairs.collect()
}
