//! The stopping sets that a search has found, and their covers.

use serde_json::{Value, json};

use super::tally::{Frequencies, spaced, tally};
use crate::design::cover::{self, Smallest};
use crate::design::stopping_sets::Mode;

/// The search for a minimum cover gets about a second.
const COVER_STEPS: u64 = 1_000_000_000;

/// The report of one finished search. It says whether the search was exhaustive.
pub struct Findings {
    max_size: usize,
    mode: Mode,
    sets: Vec<Vec<u32>>,
    by_size: Frequencies,
    greedy_cover: Vec<u32>,
    smallest_cover: Smallest,
}

impl Findings {
    /// Covers the `sets` that a search to `max_size` in `mode` has found. Looking for a cover that
    /// is smaller than the greedy one takes up to about a second.
    pub fn new(sets: Vec<Vec<u32>>, max_size: usize, mode: Mode) -> Self {
        Self {
            max_size,
            mode,
            by_size: tally(sets.iter().map(Vec::len)),
            greedy_cover: cover::greedy(&sets),
            smallest_cover: cover::minimum(&sets, COVER_STEPS),
            sets,
        }
    }

    /// How many sets there are of each size, and their covers.
    pub fn summary(&self) -> String {
        let max_size = self.max_size;
        let found = self.sets.len();
        let mut text = match self.mode {
            Mode::Exhaustive => {
                format!("exhaustive search to size {max_size}: {found} minimal stopping sets\n")
            }
            Mode::Heuristic { .. } => format!(
                "heuristic search to size {max_size}: {found} minimal stopping sets found, \
                 and there may be more\n"
            ),
        };
        for (size, count) in &self.by_size {
            text += &format!("  size {size}: {count}\n");
        }
        if found > 0 {
            let size = self.greedy_cover.len();
            let columns = spaced(&self.greedy_cover);
            text += &format!("greedy cover of {size} (columns from 0): {columns}\n");
            text += &self.smallest_cover_line();
        }
        text
    }

    /// A line for each set, with its columns from 0.
    pub fn set_lines(&self) -> String {
        self.sets.iter().map(|set| spaced(set) + "\n").collect()
    }

    /// Everything in the summary, and the sets.
    pub fn to_json(&self) -> Value {
        json!({
            "max_size": self.max_size,
            "exhaustive": self.mode == Mode::Exhaustive,
            "counts": self.by_size,
            "cover": self.greedy_cover,
            "smallest_cover": self.smallest_cover.columns,
            "smallest_cover_is_minimum": self.smallest_cover.is_minimum,
            "sets": self.sets,
        })
    }

    fn smallest_cover_line(&self) -> String {
        let size = self.smallest_cover.columns.len();
        let columns = spaced(&self.smallest_cover.columns);
        let beats_greedy = size < self.greedy_cover.len();
        let is_minimum = self.smallest_cover.is_minimum;
        if beats_greedy && is_minimum {
            format!("minimum cover of {size}: {columns}\n")
        } else if beats_greedy {
            format!("smaller cover of {size}, not proved minimum: {columns}\n")
        } else if is_minimum {
            "no cover of these sets is smaller\n".into()
        } else {
            "a limited search found no smaller cover\n".into()
        }
    }
}
