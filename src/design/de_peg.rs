//! Dispersal-efficient PEG: Algorithm 1 of Mitra, Tauz and Dolecek, "Communication-efficient LDPC
//! code design for data availability oracle in side blockchains" (2021).
//!
//! Stopping sets are made of cycles. Where PEG would pick any of its candidate checks, DE-PEG picks
//! the one that leaves the bad cycles cheapest to cover, hoping that the stopping sets follow.

use super::cover::busiest;
use super::cycles::extrinsic_message_degree;
use super::peg::{BuildError, Candidates, Graph, Size, grow};
use crate::base::Sampler;
use crate::ldpc::Matrix;

/// Scoring gives up after about this many elementary steps, which take some tens of seconds.
const MAX_STEPS: u64 = 40_000_000_000;
/// The most cycles through one edge, and the most that are kept.
const MAX_CYCLES: usize = 1 << 20;

/// Which cycles count as bad.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Thresholds {
    /// The paper's g_max: an edge whose cycles are longer is placed as PEG would place it.
    pub longest_cycle: usize,
    /// The paper's T_th: a cycle of a higher EMD is not remembered.
    pub highest_emd: usize,
}

impl Thresholds {
    /// The paper's choice for a layer of this length.
    pub fn for_length(columns: usize) -> Self {
        Self {
            longest_cycle: if columns <= 64 { 6 } else { 8 },
            highest_emd: 5,
        }
    }
}

/// The DE-PEG code of this size and seed.
pub fn build(size: Size, thresholds: Thresholds, seed: u64) -> Result<Matrix, BuildError> {
    size.check()?;
    let mut sampler = Sampler::new(seed, "de-peg", 0);
    let mut bad = CycleList::new(size.columns);
    grow(
        size,
        |graph,
         column,
         Candidates {
             mut checks,
             cycle_length,
         }| {
            if cycle_length.is_none_or(|length| length > thresholds.longest_cycle) {
                return Ok(checks[sampler.below(checks.len())]);
            }
            if checks.len() > 1 {
                let mut scored = Vec::with_capacity(checks.len());
                for &check in &checks {
                    scored.push((
                        bad.greedy_size(cycles_formed(graph, check)?, column)?,
                        check,
                    ));
                }
                let least = scored.iter().map(|&(score, _)| score).min();
                checks = scored
                    .iter()
                    .filter(|pair| Some(pair.0) == least)
                    .map(|pair| pair.1)
                    .collect();
            }
            let chosen = checks[sampler.below(checks.len())];
            for cycle in cycles_formed(graph, chosen)? {
                let edges = cycle
                    .iter()
                    .flat_map(|&member| &graph.columns[member as usize]);
                if extrinsic_message_degree(edges.copied().chain([chosen]))
                    <= thresholds.highest_emd
                {
                    bad.push(cycle);
                }
            }
            Ok(chosen)
        },
    )
}

/// The columns of each shortest cycle that an edge from the newest column to `check` would close.
fn cycles_formed(graph: &Graph, check: u32) -> Result<Vec<Vec<u32>>, BuildError> {
    let mut paths = vec![(check, Vec::new())];
    let mut cycles = Vec::new();
    while let Some((row, path)) = paths.pop() {
        let nearer = graph.row_distance[row as usize] - 1;
        for &column in &graph.rows[row as usize] {
            if graph.column_distance[column as usize] != nearer {
                continue;
            }
            let path = [&path[..], &[column]].concat();
            if nearer == 0 {
                cycles.push(path);
                continue;
            }
            let onward = graph.columns[column as usize].iter();
            let onward = onward.filter(|&&row| graph.row_distance[row as usize] == nearer - 1);
            paths.extend(onward.map(|&row| (row, path.clone())));
        }
        if cycles.len() > MAX_CYCLES {
            return Err(BuildError::TooManyCycles);
        }
    }
    Ok(cycles)
}

/// The paper's list L, indexed by column.
struct CycleList {
    cycles: Vec<Vec<u32>>,
    cycles_of: Vec<Vec<u32>>,
    steps: u64,
}

impl CycleList {
    fn new(columns: usize) -> Self {
        Self {
            cycles: Vec::new(),
            cycles_of: vec![Vec::new(); columns],
            steps: 0,
        }
    }

    fn push(&mut self, cycle: Vec<u32>) {
        let index = self.cycles.len() as u32;
        cycle
            .iter()
            .for_each(|&column| self.cycles_of[column as usize].push(index));
        self.cycles.push(cycle);
    }

    /// The paper's greedy-size(L ∪ `formed`, v_j). `ignored` is never picked, since it lies in
    /// every formed cycle and would hide the difference between candidates.
    fn greedy_size(&mut self, formed: Vec<Vec<u32>>, ignored: u32) -> Result<usize, BuildError> {
        let kept = self.cycles.len();
        self.steps += 100 * formed.len() as u64;
        formed.into_iter().for_each(|cycle| self.push(cycle));

        let mut unmet: Vec<usize> = self.cycles_of.iter().map(Vec::len).collect();
        let mut met = vec![false; self.cycles.len()];
        let mut size = 0;
        // Later columns have no edges yet, so the ones before `ignored` are all that can be picked.
        while let Some(best) = busiest(&unmet[..ignored as usize]) {
            size += 1;
            for &index in &self.cycles_of[best] {
                if !std::mem::replace(&mut met[index as usize], true) {
                    let cycle = &self.cycles[index as usize];
                    cycle.iter().for_each(|&column| unmet[column as usize] -= 1);
                }
            }
        }

        for column in self.cycles.drain(kept..).flatten() {
            self.cycles_of[column as usize].pop();
        }
        self.steps += (size * ignored as usize + unmet.len() + 30 * met.len()) as u64;
        if self.steps > MAX_STEPS || kept > MAX_CYCLES {
            return Err(BuildError::TooManyCycles);
        }
        Ok(size)
    }
}
