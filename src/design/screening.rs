//! Picks the best code of many seeds, spending little on those that look bad early.

use super::cover;
use super::stopping_sets::{Mode, sort};

/// The quick rounds, by their reach. Each costs over twice the one before, and keeps a quarter.
const QUICK_ROUNDS: [f64; 3] = [0.48, 0.5, 0.52];
const KEEP_ONE_IN: usize = 4;
/// A quick round keeps at least this many, because it misses too much to name a winner.
const FEWEST_KEPT: usize = 4;

/// A seed, and the minimal stopping sets that its code is known to have.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Candidate {
    /// The seed that its code is built from.
    pub seed: u64,
    /// In the order of [`sort`]. They are all there only for a finalist.
    pub sets: Vec<Vec<u32>>,
}

impl Candidate {
    /// The size of the greedy cover of its sets.
    pub fn cover_size(&self) -> usize {
        cover::greedy(&self.sets).len()
    }
}

/// The finalists, each searched exhaustively: smallest greedy cover first, then fewest sets, then
/// lowest seed. With `heuristic`, quick rounds thin the field first, and may drop the best code.
///
/// `search` is given one round's seeds and mode, and returns the sets that it finds for each.
pub fn screen<E>(
    seeds: impl IntoIterator<Item = u64>,
    heuristic: bool,
    mut search: impl FnMut(&[u64], Mode) -> Result<Vec<Vec<Vec<u32>>>, E>,
) -> Result<Vec<Candidate>, E> {
    let unsearched = |seed| Candidate {
        seed,
        sets: Vec::new(),
    };
    let mut field: Vec<Candidate> = seeds.into_iter().map(unsearched).collect();
    for reach in QUICK_ROUNDS {
        if !heuristic || field.len() <= FEWEST_KEPT {
            break;
        }
        run_round(&mut field, Mode::Heuristic { reach }, &mut search)?;
        // On a small sample of the sets, their number says more than their cover.
        field.sort_by_cached_key(|entry| (entry.sets.len(), entry.cover_size(), entry.seed));
        let kept = field.len().div_ceil(KEEP_ONE_IN).max(FEWEST_KEPT);
        field.truncate(kept);
    }
    run_round(&mut field, Mode::Exhaustive, &mut search)?;
    field.sort_by_cached_key(|entry| (entry.cover_size(), entry.sets.len(), entry.seed));
    Ok(field)
}

/// Searches every candidate's code, and adds what is found to its sets.
fn run_round<E>(
    field: &mut [Candidate],
    mode: Mode,
    search: impl FnOnce(&[u64], Mode) -> Result<Vec<Vec<Vec<u32>>>, E>,
) -> Result<(), E> {
    let seeds: Vec<u64> = field.iter().map(|candidate| candidate.seed).collect();
    let found = search(&seeds, mode)?;
    for (candidate, sets) in field.iter_mut().zip(found) {
        candidate.sets.extend(sets);
        sort(&mut candidate.sets);
    }
    Ok(())
}
