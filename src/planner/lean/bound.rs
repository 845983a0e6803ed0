//! The union bound over one layer's stopping sets. docs/schemes.md has the argument.

use std::f64::consts::LN_2;

use super::ensemble::Ensemble;
use crate::planner::bounds::{ln_all_lack, ln_choose, ln_sum};

/// How many neighbouring terms share one coarse bound.
const RUN: usize = 16;
/// A run this far below the sum, in natural logarithms, is left at its coarse bound.
const NEGLIGIBLE: f64 = 25.0;

/// One layer's code, before it is drawn.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct LayerDesign {
    /// What the code is drawn from.
    pub ensemble: Ensemble,
    /// A draw is rejected if it has a stopping set of this size or less.
    pub searched: usize,
}

/// Where in its tree a layer lies, which decides how its symbols reach a node.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum LayerKind {
    /// Its symbols are assigned one by one.
    Base,
    /// Its symbols come in pairs, in the proofs of base symbols.
    Upper,
}

impl LayerDesign {
    /// What this layer is in a tree whose base layer has `base_symbols`.
    pub(super) fn kind(self, base_symbols: usize) -> LayerKind {
        if self.ensemble.columns == base_symbols {
            LayerKind::Base
        } else {
            LayerKind::Upper
        }
    }

    /// Whether a draw can be shown to be accepted at least half of the time.
    pub(in crate::planner) fn is_mostly_accepted(self) -> bool {
        ln_sets_once_accepted(self).is_some()
    }
}

/// The stopping sets that an accepted code is expected to have, by how easy they are to miss.
///
/// A *group* is what one base symbol brings a node of this layer: in the base layer that symbol,
/// and above it the data symbol and the parity symbol of its proof.
pub(super) struct LayerBound {
    /// For each number from 0, ln of the expected number of stopping sets that meet so many groups.
    ln_sets: Vec<f64>,
    /// The same, summed over each [`RUN`].
    ln_runs: Vec<f64>,
}

/// A bound on the sum of the [`RUN`] terms from the `first` on.
struct CoarseRun {
    first: usize,
    ln_bound: f64,
}

impl LayerBound {
    /// `None` if a draw cannot be shown to be accepted at least half of the time.
    pub fn new(design: LayerDesign, kind: LayerKind) -> Option<Self> {
        let by_size = ln_sets_once_accepted(design)?;
        let ln_sets = match kind {
            LayerKind::Base => by_size,
            LayerKind::Upper => by_pairs(&by_size),
        };
        Some(Self {
            ln_runs: ln_sets.chunks(RUN).map(ln_sum).collect(),
            ln_sets,
        })
    }

    /// A bound on the chance that some `honest` of the `nodes`, each with `k` of the
    /// `base_symbols`, cannot peel this layer.
    pub fn ln_failure(&self, base_symbols: usize, k: usize, nodes: usize, honest: usize) -> f64 {
        let all_groups = self.ln_sets.len() - 1;
        let carriers_of_each = base_symbols / all_groups;
        let ln_missed =
            |groups: usize| ln_all_lack(base_symbols, groups * carriers_of_each, k, nodes, honest);
        // More groups are harder to miss, so a run's first term bounds the chance for all of it.
        let mut runs = Vec::new();
        for (run, ln_sets) in self.ln_runs.iter().enumerate() {
            let first = run * RUN;
            runs.push(CoarseRun {
                first,
                ln_bound: ln_sets + ln_missed(first),
            });
        }
        runs.sort_unstable_by(|a, b| b.ln_bound.total_cmp(&a.ln_bound));

        let mut largest = f64::NEG_INFINITY;
        let mut sums = Vec::new();
        for run in runs {
            if run.ln_bound <= largest - NEGLIGIBLE {
                sums.push(run.ln_bound);
                continue;
            }
            let end = self.ln_sets.len().min(run.first + RUN);
            let terms: Vec<f64> = (run.first..end)
                .map(|groups| self.ln_sets[groups] + ln_missed(groups))
                .collect();
            let sum = ln_sum(&terms);
            largest = largest.max(sum);
            sums.push(sum);
        }
        ln_sum(&sums)
    }
}

/// For each size from 0, ln of the stopping sets to expect of a draw that was accepted. `None` if
/// over half of the draws may be rejected.
fn ln_sets_once_accepted(design: LayerDesign) -> Option<Vec<f64>> {
    let mut by_size = design.ensemble.ln_stopping_sets();
    let first_unsearched = design.searched.checked_add(1)?;
    let (searched, unsearched) = by_size.split_at_mut_checked(first_unsearched)?;
    // Markov's inequality bounds the chance of a rejection. Conditioning on acceptance divides
    // every expectation by at most the chance of that.
    let ln_rejected = ln_sum(searched);
    let mostly_accepted = ln_rejected <= -LN_2;
    if !mostly_accepted {
        return None;
    }
    let ln_accepted = (-ln_rejected.exp()).ln_1p();
    searched.fill(f64::NEG_INFINITY);
    for ln_sets in unsearched {
        *ln_sets -= ln_accepted;
    }
    Some(by_size)
}

/// Regroups an upper layer's sets by the pairs that they meet. Data and parity symbols are paired
/// by a uniform matching, so the pairs that a set holds whole are hypergeometric, and are most when
/// the set is half data and half parity.
fn by_pairs(by_size: &[f64]) -> Vec<f64> {
    let pairs = (by_size.len() - 1) / 2;
    let mut ln_factorials = vec![0.0; pairs + 1];
    for n in 1..=pairs {
        ln_factorials[n] = ln_factorials[n - 1] + (n as f64).ln();
    }
    let ln_ways = |n: usize, k: usize| ln_factorials[n] - ln_factorials[k] - ln_factorials[n - k];
    let ln_placings: Vec<f64> = (0..=pairs).map(|parity| ln_choose(pairs, parity)).collect();
    let ln_sets_meeting = |met: usize, size: usize| {
        let data = size / 2;
        let parity = size.div_ceil(2);
        let whole = size - met;
        by_size[size] + ln_ways(data, whole) + ln_ways(pairs - data, parity - whole)
            - ln_placings[parity]
    };
    let mut by_pairs = Vec::new();
    let mut terms = Vec::new();
    for met in 0..=pairs {
        terms.clear();
        terms.extend((met..=2 * met).map(|size| ln_sets_meeting(met, size)));
        by_pairs.push(ln_sum(&terms));
    }
    by_pairs
}
