//! Covers: columns that between them meet every one of some sets.

use std::cmp::Reverse;

/// The paper's greedy cover V^gr, in the order picked: again and again, the column that lies in the
/// most sets not yet met. Ties go to the lowest column. An empty set cannot be met and is ignored.
pub fn greedy(sets: &[Vec<u32>]) -> Vec<u32> {
    let mut sets_of = vec![Vec::new(); column_count(sets)];
    for (index, set) in sets.iter().enumerate() {
        for &column in set {
            sets_of[column as usize].push(index);
        }
    }
    // For each column, how many of its sets are not yet met.
    let mut unmet: Vec<usize> = sets_of.iter().map(Vec::len).collect();
    let mut met = vec![false; sets.len()];
    let mut cover = Vec::new();
    while let Some(best) = busiest(&unmet) {
        cover.push(best as u32);
        for &index in &sets_of[best] {
            if met[index] {
                continue;
            }
            met[index] = true;
            for &column in &sets[index] {
                unmet[column as usize] -= 1;
            }
        }
    }
    cover
}

/// One more than the highest column in `sets`.
fn column_count(sets: &[Vec<u32>]) -> usize {
    let highest = sets.iter().flatten().max();
    highest.map_or(0, |&column| column as usize + 1)
}

/// The first place of the largest count, unless all are zero.
pub(super) fn busiest(counts: &[usize]) -> Option<usize> {
    let most = counts.iter().copied().max().filter(|&most| most > 0)?;
    counts.iter().position(|&count| count == most)
}

/// The smallest cover that a bounded search has found.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Smallest {
    /// Ascending, and never larger than the greedy cover.
    pub columns: Vec<u32>,
    /// Whether the search finished, so that no cover is smaller.
    pub is_minimum: bool,
}

/// A minimum cover, by branch and bound. The problem is NP-hard, so the search stops after `steps`
/// steps of about a nanosecond.
pub fn minimum(sets: &[Vec<u32>], steps: u64) -> Smallest {
    let columns = column_count(sets);
    let mut search = CoverSearch {
        best: greedy(sets),
        picked: Vec::new(),
        barred: vec![false; columns],
        counts: vec![0; columns],
        steps_left: steps,
    };
    let unmet: Vec<&[u32]> = sets
        .iter()
        .filter(|set| !set.is_empty())
        .map(Vec::as_slice)
        .collect();
    let is_minimum = search.extend(&unmet).is_ok();
    search.best.sort_unstable();
    Smallest {
        columns: search.best,
        is_minimum,
    }
}

/// The search recurses once for each column picked.
const DEEPEST_COVER: usize = 1000;

/// The search ran out of steps, or went too deep.
struct GaveUp;

/// A column that the search may pick next.
struct Branch {
    column: u32,
    /// How many of the unmet sets it meets.
    meets: usize,
}

struct CoverSearch {
    /// The smallest cover so far.
    best: Vec<u32>,
    /// The columns of the cover that is being built.
    picked: Vec<u32>,
    /// Columns whose covers have all been tried.
    barred: Vec<bool>,
    /// For each column that is not barred, how many unmet sets it meets. Zero between uses.
    counts: Vec<usize>,
    steps_left: u64,
}

impl CoverSearch {
    /// Tries every way to cover `unmet` that could, with the picked columns, beat the best cover.
    fn extend(&mut self, unmet: &[&[u32]]) -> Result<(), GaveUp> {
        if unmet.is_empty() {
            if self.picked.len() < self.best.len() {
                self.best.clone_from(&self.picked);
            }
            return Ok(());
        }
        let members: u64 = unmet.iter().map(|set| set.len() as u64).sum();
        let steps = 100 + 4 * members;
        self.steps_left = self.steps_left.checked_sub(steps).ok_or(GaveUp)?;
        if self.picked.len() >= DEEPEST_COVER {
            return Err(GaveUp);
        }

        for &column in unmet.iter().copied().flatten() {
            self.counts[column as usize] += usize::from(!self.barred[column as usize]);
        }
        let branches = self.branches(unmet);
        for &column in unmet.iter().copied().flatten() {
            self.counts[column as usize] = 0;
        }

        for &Branch { column, .. } in &branches {
            let rest: Vec<&[u32]> = unmet
                .iter()
                .copied()
                .filter(|set| !set.contains(&column))
                .collect();
            self.picked.push(column);
            self.extend(&rest)?;
            self.picked.pop();
            self.barred[column as usize] = true;
        }
        for branch in &branches {
            self.barred[branch.column as usize] = false;
        }
        Ok(())
    }

    /// The columns worth trying for the hardest of the `unmet` sets, busiest first. There are none
    /// if the best cover cannot be beaten from here. `counts` must be filled in.
    fn branches(&self, unmet: &[&[u32]]) -> Vec<Branch> {
        let meets = |column: u32| self.counts[column as usize];
        let reach = |set: &[u32]| set.iter().copied().map(meets).max().unwrap_or(0);
        // A column that meets n sets serves each at the price of 1/n, and none is served cheaper.
        let needed: f64 = unmet.iter().map(|set| 1.0 / reach(set) as f64).sum();
        if self.picked.len() as f64 + needed > self.best.len() as f64 - 1.0 + 1e-6 {
            return Vec::new();
        }

        let hardest = unmet
            .iter()
            .min_by_key(|set| reach(set))
            .expect("some set is unmet");
        let mut branches: Vec<Branch> = hardest
            .iter()
            .map(|&column| Branch {
                column,
                meets: meets(column),
            })
            .filter(|branch| branch.meets > 0)
            .collect();
        branches.sort_unstable_by_key(|branch| (Reverse(branch.meets), branch.column));
        // A column that meets this set alone is no better than any other of its columns.
        let shared = branches.partition_point(|branch| branch.meets > 1);
        branches.truncate(shared.max(1));
        branches
    }
}
