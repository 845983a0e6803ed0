//! One search of one matrix, cut into parts that can run on any thread and in any order.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use sha2::{Digest, Sha256};

use super::bound::UNIT;
use super::sets::sort;
use super::task::{MAX_SEARCH_SIZE, SPLIT_WAYS, Scope, SearchError, Task};
use super::vector::Instructions;
use super::walk::Walk;
use crate::base::SearchDigest;
use crate::ldpc::Matrix;

/// How many parts a search has. They are alike in cost, and a prime keeps them so.
pub const PARTS: usize = 251;

/// How thorough a search is.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Mode {
    /// Finds every set.
    Exhaustive,
    /// Gives up on any partial set that is known to need more than `reach` times the size limit in
    /// further columns. Those are the sparse ones, which cost most and yield least. What it lists
    /// are minimal stopping sets, but **it misses some**.
    Heuristic { reach: f64 },
}

/// On the paper's base layers, this finds over half of the sets in under a third of the time.
pub const DEFAULT_REACH: f64 = 0.52;

/// Every minimal stopping set of at most `max_size` columns. Each ascends, and they are ordered by
/// size and then by their columns.
///
/// # Panics
/// Past [`MAX_SEARCH_SIZE`] or a million sets. For a matrix from outside, use [`enumerate_within`].
pub fn enumerate(matrix: &Matrix, max_size: usize) -> Vec<Vec<u32>> {
    enumerate_within(matrix, max_size, u64::MAX).expect("the search is within its limits")
}

/// As [`enumerate`], but gives up past those limits, or after `steps` steps of work. A step takes
/// about a nanosecond, and their number is the same on every machine.
pub fn enumerate_within(matrix: &Matrix, max_size: usize, steps: u64) -> Option<Vec<Vec<u32>>> {
    let search = Search::new(matrix, max_size, Mode::Exhaustive).ok()?;
    search.run(steps).ok()
}

/// A search that is ready to run, whole or in parts. Sets come in the order of [`enumerate`].
pub struct Search<'a> {
    pub(super) scope: Scope<'a>,
    instructions: Instructions,
}

impl<'a> Search<'a> {
    /// Prepares a search for sets of at most `max_size` columns, which may be more than there are.
    pub fn new(matrix: &'a Matrix, max_size: usize, mode: Mode) -> Result<Self, SearchError> {
        let max_size = max_size.min(matrix.columns().len());
        if max_size > MAX_SEARCH_SIZE {
            return Err(SearchError::SizeTooLarge);
        }
        let ceiling = match mode {
            Mode::Exhaustive => i32::MAX,
            Mode::Heuristic { reach } => (reach * max_size as f64 * f64::from(UNIT)) as i32,
        };
        let roots = if max_size == 0 {
            Vec::new()
        } else {
            order_roots(matrix)
        };
        Ok(Self {
            scope: Scope {
                matrix,
                max_size,
                ceiling,
                roots,
            },
            instructions: Instructions::fastest(),
        })
    }

    /// The same search on other instructions, to compare them.
    pub fn with_instructions(self, instructions: Instructions) -> Self {
        Self {
            instructions,
            ..self
        }
    }

    /// The whole search on this thread, unless it takes more than `steps` steps.
    pub fn run(&self, steps: u64) -> Result<Vec<Vec<u32>>, SearchError> {
        let whole_trees = (0..self.scope.roots.len()).map(|root| Task {
            root,
            path: 0,
            levels: 0,
        });
        self.walk(whole_trees, steps)
    }

    /// One of the [`PARTS`]. In an exhaustive search, they find between them what `run` finds.
    pub fn run_part(&self, part: usize) -> Result<Vec<Vec<u32>>, SearchError> {
        let levels = self.split_levels();
        let paths = SPLIT_WAYS.pow(levels);
        let task_count = self.scope.roots.len() * paths;
        let tasks = (part..task_count).step_by(PARTS).map(|index| Task {
            root: index / paths,
            path: index % paths,
            levels,
        });
        self.walk(tasks, u64::MAX)
    }

    /// Names what each part covers. Finished parts carry over only to a search of the same name, so
    /// the tag must change with any change to how tasks are split.
    pub fn digest(&self) -> SearchDigest {
        let mut hasher = Sha256::new_with_prefix(b"cito/search/v1");
        hasher.update(self.scope.matrix.digest().as_bytes());
        let shape = [
            self.scope.max_size as u32,
            self.scope.ceiling as u32,
            PARTS as u32,
            SPLIT_WAYS as u32,
            self.split_levels(),
        ];
        for number in shape.iter().chain(&self.scope.roots) {
            hasher.update(number.to_be_bytes());
        }
        SearchDigest::from_bytes(hasher.finalize().into())
    }

    /// The first few roots hold most of the work, so a deep search of a short code splits them.
    fn split_levels(&self) -> u32 {
        let deep = self.scope.max_size >= 6;
        let short = self.scope.roots.len() <= 2048;
        if deep && short { 2 } else { 0 }
    }

    fn walk(
        &self,
        tasks: impl Iterator<Item = Task>,
        steps: u64,
    ) -> Result<Vec<Vec<u32>>, SearchError> {
        let mut sets = Walk::new(&self.scope, self.instructions).run(tasks, steps)?;
        sort(&mut sets);
        Ok(sets)
    }
}

/// A check in the queue of [`order_roots`]. The emptiest is the least, and then the lowest.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct QueuedCheck {
    /// How many of its columns were not yet roots when it was queued.
    left: usize,
    row: usize,
}

/// A root is ruled out for all later ones. Taking the columns of the emptiest check next leaves
/// each root among checks with few options, where its tree is narrow.
fn order_roots(matrix: &Matrix) -> Vec<u32> {
    let columns = matrix.columns();
    let rows = matrix.rows();
    // For each check, how many of its columns are not yet roots.
    let mut left: Vec<usize> = rows.iter().map(Vec::len).collect();
    let queued = |row, left| Reverse(QueuedCheck { left, row });
    let mut emptiest: BinaryHeap<_> = (0..rows.len()).map(|row| queued(row, left[row])).collect();
    let mut taken = vec![false; columns.len()];
    let mut roots = Vec::with_capacity(columns.len());
    while let Some(Reverse(check)) = emptiest.pop() {
        let outdated = check.left != left[check.row];
        if check.left == 0 || outdated {
            continue;
        }
        let mut next = rows[check.row].clone();
        next.retain(|&column| !taken[column as usize]);
        next.sort_by_cached_key(|&column| {
            let checks = &columns[column as usize];
            checks.iter().map(|&row| left[row as usize]).sum::<usize>()
        });
        for column in next {
            taken[column as usize] = true;
            roots.push(column);
            for &row in &columns[column as usize] {
                left[row as usize] -= 1;
                emptiest.push(queued(row as usize, left[row as usize]));
            }
        }
    }
    // What is left is in no check at all.
    roots.extend((0..columns.len() as u32).filter(|&column| !taken[column as usize]));
    roots
}
