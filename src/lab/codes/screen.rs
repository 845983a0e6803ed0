//! Builds a code from each of many seeds on all cores, and ranks them by their covers.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};

use rayon::prelude::*;
use serde_json::{Value, json};

use crate::base::text::{row, table};
use crate::design::peg::BuildError;
use crate::design::recipe::Recipe;
use crate::design::screening::{self, Candidate};
use crate::design::stopping_sets::{Mode, Search, SearchError};

/// How many of the finalists the text shows.
const SHOWN: usize = 16;
/// Every candidate's sets are held until its round ends.
const MAX_SETS_IN_ALL: usize = 10_000_000;

/// Why a screening has no finalists.
#[derive(Debug, thiserror::Error)]
pub enum ScreenError {
    /// One of the codes could not be built.
    #[error(transparent)]
    Build(#[from] BuildError),
    /// The search of one of the codes passed a limit.
    #[error(transparent)]
    Search(#[from] SearchError),
    /// One round found more sets than are held in memory. A smaller size or fewer seeds may fit.
    #[error("the codes have more than {MAX_SETS_IN_ALL} sets between them")]
    TooManySets,
}

/// Which codes to rank, and how.
pub struct Screening {
    /// What every code is built from, with each of `seeds` in place of its seed.
    pub recipe: Recipe,
    /// Each gives one code.
    pub seeds: Range<u64>,
    /// The stopping sets up to this size are found and covered.
    pub max_size: usize,
    /// Whether quick rounds thin the field first. They may drop the best code.
    pub heuristic: bool,
}

impl Screening {
    /// Runs on the current thread pool. `begin_round` is given each round's mode and its number of
    /// codes. What it returns is called after each of those codes, and dropped when the round ends.
    pub fn run<Tick: Fn() + Sync>(
        &self,
        begin_round: impl Fn(Mode, usize) -> Tick,
    ) -> Result<Shortlist, ScreenError> {
        let finalists = screening::screen(self.seeds.clone(), self.heuristic, |seeds, mode| {
            self.search_each(seeds, mode, begin_round(mode, seeds.len()))
        })?;
        let best_recipe = finalists.first().map(|best| self.recipe_of(best.seed));
        Ok(Shortlist {
            seeds: self.seeds.clone().count(),
            max_size: self.max_size,
            best_command: best_recipe.map(|recipe| recipe.command()),
            finalists,
        })
    }

    fn recipe_of(&self, seed: u64) -> Recipe {
        Recipe {
            seed,
            ..self.recipe
        }
    }

    /// The sets of each seed's code, in the order of `seeds`.
    fn search_each(
        &self,
        seeds: &[u64],
        mode: Mode,
        tick: impl Fn() + Sync,
    ) -> Result<Vec<Vec<Vec<u32>>>, ScreenError> {
        let held = AtomicUsize::new(0);
        let search = |&seed: &u64| {
            let matrix = self.recipe_of(seed).build()?;
            let sets = Search::new(&matrix, self.max_size, mode)?.run(u64::MAX)?;
            let held_before = held.fetch_add(sets.len(), Ordering::Relaxed);
            if held_before > MAX_SETS_IN_ALL {
                return Err(ScreenError::TooManySets);
            }
            tick();
            Ok(sets)
        };
        seeds.par_iter().with_max_len(1).map(search).collect()
    }
}

/// The codes that were searched exhaustively, with the smallest cover first.
pub struct Shortlist {
    /// How many were tried.
    seeds: usize,
    max_size: usize,
    finalists: Vec<Candidate>,
    /// The command that builds the first finalist.
    best_command: Option<String>,
}

impl Shortlist {
    /// A table of the best few, and the command that builds the best.
    pub fn to_text(&self) -> String {
        let header = ["seed", "cover", "sets", "stopping distance"];
        let mut grid = vec![row(header)];
        for finalist in self.finalists.iter().take(SHOWN) {
            let distance = match stopping_distance(finalist) {
                Some(size) => size.to_string(),
                None => format!("over {}", self.max_size),
            };
            grid.push(vec![
                finalist.seed.to_string(),
                finalist.cover_size().to_string(),
                finalist.sets.len().to_string(),
                distance,
            ]);
        }
        format!(
            "{} seeds, of which {} were searched exhaustively to size {}\n\n{}\nthe best: {}\n",
            self.seeds,
            self.finalists.len(),
            self.max_size,
            table(&grid, 0..header.len()),
            self.best_command.as_deref().unwrap_or_default()
        )
    }

    /// As the text, but with every finalist.
    pub fn to_json(&self) -> Value {
        let entry = |finalist: &Candidate| {
            json!({
                "seed": finalist.seed,
                "cover_size": finalist.cover_size(),
                "sets": finalist.sets.len(),
                "stopping_distance": stopping_distance(finalist),
            })
        };
        let finalists: Vec<Value> = self.finalists.iter().map(entry).collect();
        json!({
            "seeds": self.seeds,
            "max_size": self.max_size,
            "finalists": finalists,
            "command": self.best_command,
        })
    }
}

/// The size of its first set, which is its smallest. `None` if the search found no set.
fn stopping_distance(finalist: &Candidate) -> Option<usize> {
    finalist.sets.first().map(Vec::len)
}
