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
    pub seed: u64,
    pub sets: Vec<Vec<u32>>,
}

impl Candidate {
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
    let mut field: Vec<_> = seeds
        .into_iter()
        .map(|seed| Candidate {
            seed,
            sets: Vec::new(),
        })
        .collect();
    let mut round = |field: &mut [Candidate], mode| {
        let seeds: Vec<u64> = field.iter().map(|candidate| candidate.seed).collect();
        for (candidate, found) in field.iter_mut().zip(search(&seeds, mode)?) {
            candidate.sets.extend(found);
            sort(&mut candidate.sets);
        }
        Ok(())
    };
    for reach in QUICK_ROUNDS {
        if heuristic && field.len() > FEWEST_KEPT {
            round(&mut field, Mode::Heuristic { reach })?;
            // On a small sample of the sets, their number says more than their cover.
            field.sort_by_cached_key(|c| (c.sets.len(), c.cover_size(), c.seed));
            field.truncate(field.len().div_ceil(KEEP_ONE_IN).max(FEWEST_KEPT));
        }
    }
    round(&mut field, Mode::Exhaustive)?;
    field.sort_by_cached_key(|c| (c.cover_size(), c.sets.len(), c.seed));
    Ok(field)
}
