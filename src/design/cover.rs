//! Covers: columns that between them meet every one of some sets.

/// The paper's greedy cover V^gr, in the order picked: again and again, the column that lies in the
/// most sets not yet met. Ties go to the lowest column. An empty set cannot be met and is ignored.
pub fn greedy(sets: &[Vec<u32>]) -> Vec<u32> {
    let columns = sets
        .iter()
        .flatten()
        .max()
        .map_or(0, |&last| last as usize + 1);
    let mut sets_of = vec![Vec::new(); columns];
    for (index, set) in sets.iter().enumerate() {
        set.iter()
            .for_each(|&column| sets_of[column as usize].push(index));
    }
    let mut unmet: Vec<usize> = sets_of.iter().map(Vec::len).collect();
    let mut met = vec![false; sets.len()];
    let mut cover = Vec::new();
    while let Some(best) = busiest(&unmet) {
        cover.push(best as u32);
        for &index in &sets_of[best] {
            if !std::mem::replace(&mut met[index], true) {
                sets[index]
                    .iter()
                    .for_each(|&column| unmet[column as usize] -= 1);
            }
        }
    }
    cover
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
    let columns = sets
        .iter()
        .flatten()
        .max()
        .map_or(0, |&last| last as usize + 1);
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
        .map(|s| &s[..])
        .collect();
    let is_minimum = search.extend(&unmet).is_some();
    search.best.sort_unstable();
    Smallest {
        columns: search.best,
        is_minimum,
    }
}

/// The search recurses once for each column picked.
const DEEPEST_COVER: usize = 1000;

struct CoverSearch {
    best: Vec<u32>,
    picked: Vec<u32>,
    /// Columns whose covers have all been tried.
    barred: Vec<bool>,
    /// Zero between uses.
    counts: Vec<usize>,
    steps_left: u64,
}

impl CoverSearch {
    fn extend(&mut self, unmet: &[&[u32]]) -> Option<()> {
        if unmet.is_empty() {
            if self.picked.len() < self.best.len() {
                self.best.clone_from(&self.picked);
            }
            return Some(());
        }
        let members = || {
            unmet
                .iter()
                .copied()
                .flatten()
                .map(|&column| column as usize)
        };
        let steps = 100 + 4 * unmet.iter().map(|set| set.len() as u64).sum::<u64>();
        self.steps_left = self.steps_left.checked_sub(steps)?;
        if self.picked.len() >= DEEPEST_COVER {
            return None;
        }

        members().for_each(|column| self.counts[column] += usize::from(!self.barred[column]));
        let reach = |set: &[u32]| {
            set.iter()
                .map(|&c| self.counts[c as usize])
                .max()
                .unwrap_or(0)
        };
        // A column that meets n sets serves each at the price of 1/n, and none is served cheaper.
        let needed: f64 = unmet.iter().map(|set| 1.0 / reach(set) as f64).sum();
        let hardest = unmet.iter().min_by_key(|set| reach(set))?;
        let options = hardest
            .iter()
            .map(|&column| (self.counts[column as usize], column));
        let mut options: Vec<_> = options.filter(|&(count, _)| count > 0).collect();
        members().for_each(|column| self.counts[column] = 0);
        if self.picked.len() as f64 + needed > self.best.len() as f64 - 1.0 + 1e-6 {
            return Some(());
        }

        options.sort_unstable_by_key(|&(count, column)| (std::cmp::Reverse(count), column));
        // A column that meets this set alone is no better than any other of its columns.
        options.truncate(options.partition_point(|&(count, _)| count > 1).max(1));
        for &(_, column) in &options {
            let rest: Vec<_> = unmet
                .iter()
                .copied()
                .filter(|set| !set.contains(&column))
                .collect();
            self.picked.push(column);
            self.extend(&rest)?;
            self.picked.pop();
            self.barred[column as usize] = true;
        }
        options
            .iter()
            .for_each(|&(_, column)| self.barred[column as usize] = false);
        Some(())
    }
}
