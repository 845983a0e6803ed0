//! The exhaustive search for small minimal stopping sets.
//!
//! A stopping set is a set of columns that meets no check exactly once. Peeling fails exactly when
//! the erased symbols hold one, and so exactly when they hold a minimal one.

mod bound;
mod checkpoint;
mod search;
mod vector;
mod walk;

pub use checkpoint::{Checkpoint, CheckpointError};
pub use search::{DEFAULT_REACH, Mode, PARTS, Search, SearchError};
pub use vector::Instructions;

use crate::ldpc::Matrix;

/// The largest size that a search may be asked for.
pub const MAX_SEARCH_SIZE: usize = 128;
/// The most sets that a search lists before it gives up.
pub const MAX_SETS: usize = 1_000_000;

/// Every minimal stopping set of at most `max_size` columns. Each ascends, and they are ordered by
/// size and then by their columns.
///
/// # Panics
/// Past [`MAX_SEARCH_SIZE`] or [`MAX_SETS`]. For a matrix from outside, use [`enumerate_within`].
pub fn enumerate(matrix: &Matrix, max_size: usize) -> Vec<Vec<u32>> {
    enumerate_within(matrix, max_size, u64::MAX).expect("the search is within its limits")
}

/// As [`enumerate`], but gives up past those limits, or after `steps` steps of work. A step takes
/// about a nanosecond, and their number is the same on every machine.
pub fn enumerate_within(matrix: &Matrix, max_size: usize, steps: u64) -> Option<Vec<Vec<u32>>> {
    Search::new(matrix, max_size, Mode::Exhaustive)
        .ok()?
        .run(steps)
        .ok()
}

/// Puts sets in the order that [`enumerate`] gives, without repeats.
pub fn sort(sets: &mut Vec<Vec<u32>>) {
    sets.iter_mut().for_each(|set| set.sort_unstable());
    sets.sort_unstable_by(|a, b| (a.len(), a).cmp(&(b.len(), b)));
    sets.dedup();
}

/// Whether the stopping set `set` holds no smaller one: given any one of its columns, peeling
/// recovers all the others.
pub fn is_minimal(matrix: &Matrix, set: &[u32]) -> bool {
    let mut edges: Vec<(u32, usize)> = Vec::new();
    for (member, &column) in set.iter().enumerate() {
        edges.extend(
            matrix.columns()[column as usize]
                .iter()
                .map(|&row| (row, member)),
        );
    }
    edges.sort_unstable();
    let checks: Vec<_> = edges.chunk_by(|a, b| a.0 == b.0).collect();
    (0..set.len()).all(|given| {
        let mut erased = vec![true; set.len()];
        erased[given] = false;
        let mut progress = true;
        // Every column before `given` is already known to unravel the whole set.
        while progress && erased[..given].iter().all(|&erased| erased) {
            progress = false;
            for check in &checks {
                let mut unknown = check.iter().filter(|edge| erased[edge.1]);
                if let (Some(&(_, only)), None) = (unknown.next(), unknown.next()) {
                    erased[only] = false;
                    progress = true;
                }
            }
        }
        erased[..given].contains(&false) || !erased.contains(&true)
    })
}
