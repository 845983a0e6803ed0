//! Dispersal-efficient PEG: Algorithm 1 of Mitra, Tauz and Dolecek, "Communication-efficient LDPC
//! code design for data availability oracle in side blockchains" (2021).
//!
//! Stopping sets are made of cycles. Where PEG would pick any of its candidate checks, DE-PEG picks
//! the one that leaves the bad cycles cheapest to cover, hoping that the stopping sets follow.

use super::cover::busiest;
use super::cycles::extrinsic_message_degree;
use super::peg::{BuildError, Candidates, Graph, Size, grow};
use crate::base::Sampler;
use crate::base::v1::names::draws;
use crate::ldpc::Matrix;

/// Scoring gives up after about this many elementary steps, which take some tens of seconds.
const MAX_STEPS: u64 = 40_000_000_000;
/// The most cycles through one edge, and the most that are kept.
const MAX_CYCLES: usize = 1 << 20;

/// Which cycles count as bad.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct CycleLimits {
    /// The paper's g_max: an edge whose cycles are longer is placed as PEG would place it.
    pub longest_cycle: usize,
    /// The paper's T_th: a cycle of a higher EMD is not remembered.
    pub highest_emd: usize,
}

impl CycleLimits {
    /// The paper's choice for a layer of this length.
    pub fn for_length(columns: usize) -> Self {
        Self {
            longest_cycle: if columns <= 64 { 6 } else { 8 },
            highest_emd: 5,
        }
    }
}

/// The DE-PEG code of this size and seed.
pub fn build(size: Size, limits: CycleLimits, seed: u64) -> Result<Matrix, BuildError> {
    // The list of cycles is allocated by the size, so check that first.
    size.check()?;
    let mut chooser = Chooser {
        limits,
        sampler: Sampler::new(seed, draws::DE_PEG, 0),
        bad: CycleList::new(size.columns),
    };
    grow(size, |graph, column, candidates| {
        chooser.choose(graph, column, candidates)
    })
}

/// What DE-PEG carries from one edge to the next.
struct Chooser {
    limits: CycleLimits,
    sampler: Sampler,
    bad: CycleList,
}

impl Chooser {
    /// Picks the check for the next edge of `column`, and remembers the bad cycles that it closes.
    fn choose(
        &mut self,
        graph: &Graph,
        column: u32,
        candidates: Candidates,
    ) -> Result<u32, BuildError> {
        let Candidates {
            mut checks,
            cycle_length,
        } = candidates;
        if cycle_length.is_none_or(|length| length > self.limits.longest_cycle) {
            return Ok(self.any_of(&checks));
        }
        if checks.len() > 1 {
            checks = self.cheapest_to_cover(graph, column, &checks)?;
        }
        let chosen = self.any_of(&checks);
        for cycle in cycles_formed(graph, chosen)? {
            let edges = cycle
                .iter()
                .flat_map(|&member| &graph.columns[member as usize]);
            // The new edge is not in the graph yet.
            let emd = extrinsic_message_degree(edges.copied().chain([chosen]));
            if emd <= self.limits.highest_emd {
                self.bad.push(cycle);
            }
        }
        Ok(chosen)
    }

    fn any_of(&mut self, checks: &[u32]) -> u32 {
        checks[self.sampler.below(checks.len())]
    }

    /// Those of `checks` whose new cycles, with the bad ones so far, have the least greedy cover.
    fn cheapest_to_cover(
        &mut self,
        graph: &Graph,
        column: u32,
        checks: &[u32],
    ) -> Result<Vec<u32>, BuildError> {
        let mut least = usize::MAX;
        let mut cheapest = Vec::new();
        for &check in checks {
            let formed = cycles_formed(graph, check)?;
            let size = self.bad.greedy_size(formed, column)?;
            if size < least {
                least = size;
                cheapest.clear();
            }
            if size == least {
                cheapest.push(check);
            }
        }
        Ok(cheapest)
    }
}

/// The columns of each shortest cycle that an edge from the newest column to `check` would close.
fn cycles_formed(graph: &Graph, check: u32) -> Result<Vec<Vec<u32>>, BuildError> {
    // Walks back from `check`, one step nearer each time. Each entry is a check that has been
    // reached, and the columns on the way to it.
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
            for &onward in &graph.columns[column as usize] {
                if graph.row_distance[onward as usize] == nearer - 1 {
                    paths.push((onward, path.clone()));
                }
            }
        }
        if cycles.len() > MAX_CYCLES {
            return Err(BuildError::TooManyCycles);
        }
    }
    Ok(cycles)
}

/// The paper's list L, indexed by column.
struct CycleList {
    /// The columns of each cycle.
    cycles: Vec<Vec<u32>>,
    /// For each column, the positions in `cycles` of those that pass through it, ascending.
    cycles_of: Vec<Vec<u32>>,
    /// The work of all scoring so far, to hold against [`MAX_STEPS`].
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
        for &column in &cycle {
            self.cycles_of[column as usize].push(index);
        }
        self.cycles.push(cycle);
    }

    /// The paper's greedy-size(L ∪ `formed`, v_j). `ignored` is never picked, since it lies in
    /// every formed cycle and would hide the difference between candidates.
    fn greedy_size(&mut self, formed: Vec<Vec<u32>>, ignored: u32) -> Result<usize, BuildError> {
        let kept = self.cycles.len();
        self.steps += 100 * formed.len() as u64;
        for cycle in formed {
            self.push(cycle);
        }
        let size = self.cover_size(ignored);
        self.steps +=
            (size * ignored as usize + self.cycles_of.len() + 30 * self.cycles.len()) as u64;
        self.truncate(kept);
        if self.steps > MAX_STEPS || kept > MAX_CYCLES {
            return Err(BuildError::TooManyCycles);
        }
        Ok(size)
    }

    /// The size of the greedy cover of the list by the columns before `ignored`. Later columns have
    /// no edges yet, so these are all that can be picked.
    fn cover_size(&self, ignored: u32) -> usize {
        let mut unmet: Vec<usize> = self.cycles_of.iter().map(Vec::len).collect();
        let mut met = vec![false; self.cycles.len()];
        let mut size = 0;
        while let Some(best) = busiest(&unmet[..ignored as usize]) {
            size += 1;
            for &index in &self.cycles_of[best] {
                if met[index as usize] {
                    continue;
                }
                met[index as usize] = true;
                for &column in &self.cycles[index as usize] {
                    unmet[column as usize] -= 1;
                }
            }
        }
        size
    }

    /// Forgets all but the first `kept` cycles.
    fn truncate(&mut self, kept: usize) {
        for column in self.cycles.drain(kept..).flatten() {
            self.cycles_of[column as usize].pop();
        }
    }
}
