//! One search of one matrix, cut into parts that can run on any thread and in any order.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use sha2::{Digest, Sha256};

use super::bound::UNIT;
use super::vector::Instructions;
use super::walk::Walk;
use super::{MAX_SEARCH_SIZE, MAX_SETS, sort};
use crate::ldpc::Matrix;

/// How many parts a search has. They are alike in cost, and a prime keeps them so.
pub const PARTS: usize = 251;
pub(super) const SPLIT_WAYS: usize = 8;

#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum SearchError {
    #[error("no search goes past size {MAX_SEARCH_SIZE}")]
    SizeTooLarge,
    #[error("there are more than {MAX_SETS} minimal stopping sets: search to a smaller size")]
    TooManySets,
    #[error("the search ran out of steps")]
    OutOfSteps,
}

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

/// The sets whose first root is this one, narrowed by `levels` digits of `path`.
#[derive(Clone, Copy)]
pub(super) struct Task {
    pub root: usize,
    path: usize,
    levels: u32,
}

impl Task {
    pub fn ways(self) -> impl Iterator<Item = usize> {
        (0..self.levels).map(move |level| self.path / SPLIT_WAYS.pow(level) % SPLIT_WAYS)
    }
}

pub struct Search<'a> {
    pub(super) matrix: &'a Matrix,
    pub(super) max_size: usize,
    /// A node whose bound passes this is dropped, whatever room it has left.
    pub(super) ceiling: i32,
    /// Every column. A set is found under the first of its columns in this order.
    pub(super) roots: Vec<u32>,
    instructions: Instructions,
}

impl<'a> Search<'a> {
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
            matrix,
            max_size,
            ceiling,
            roots,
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
        self.walk(0, 0, 1, steps)
    }

    /// One of the [`PARTS`]. In an exhaustive search, they find between them what `run` finds.
    pub fn run_part(&self, part: usize) -> Result<Vec<Vec<u32>>, SearchError> {
        self.walk(self.split_levels(), part, PARTS, u64::MAX)
    }

    /// Names what each part covers. Finished parts carry over only to a search of the same name, so
    /// the tag must change with any change to how tasks are split.
    pub fn fingerprint(&self) -> [u8; 32] {
        let mut hasher = Sha256::new_with_prefix(b"cito/search/v1");
        hasher.update(self.matrix.digest());
        let shape = [self.max_size, self.ceiling as usize, PARTS, SPLIT_WAYS].map(|n| n as u32);
        for number in shape
            .iter()
            .chain(&[self.split_levels()])
            .chain(&self.roots)
        {
            hasher.update(number.to_be_bytes());
        }
        hasher.finalize().into()
    }

    /// The first few roots hold most of the work, so a deep search of a short code splits them.
    fn split_levels(&self) -> u32 {
        if self.max_size >= 6 && self.roots.len() <= 2048 {
            2
        } else {
            0
        }
    }

    fn walk(
        &self,
        levels: u32,
        first: usize,
        stride: usize,
        steps: u64,
    ) -> Result<Vec<Vec<u32>>, SearchError> {
        let paths = SPLIT_WAYS.pow(levels);
        let indices = (first..self.roots.len() * paths).step_by(stride);
        let tasks = indices.map(|index| Task {
            root: index / paths,
            path: index % paths,
            levels,
        });
        let mut sets = Walk::new(self, self.instructions).run(tasks, steps)?;
        sort(&mut sets);
        Ok(sets)
    }
}

/// A root is ruled out for all later ones. Taking the columns of the emptiest check next leaves
/// each root among checks with few options, where its tree is narrow.
fn order_roots(matrix: &Matrix) -> Vec<u32> {
    let (columns, rows) = (matrix.columns(), matrix.rows());
    let mut left: Vec<usize> = rows.iter().map(Vec::len).collect();
    let mut emptiest: BinaryHeap<_> = left.iter().copied().zip(0..).map(Reverse).collect();
    let mut taken = vec![false; columns.len()];
    let mut roots = Vec::with_capacity(columns.len());
    while let Some(Reverse((count, row))) = emptiest.pop() {
        if count == 0 || count != left[row] {
            continue;
        }
        let mut next: Vec<u32> = rows[row]
            .iter()
            .copied()
            .filter(|&c| !taken[c as usize])
            .collect();
        next.sort_by_cached_key(|&column| {
            columns[column as usize]
                .iter()
                .map(|&row| left[row as usize])
                .sum::<usize>()
        });
        for column in next {
            taken[column as usize] = true;
            roots.push(column);
            for &row in &columns[column as usize] {
                left[row as usize] -= 1;
                emptiest.push(Reverse((left[row as usize], row as usize)));
            }
        }
    }
    roots.extend((0..columns.len() as u32).filter(|&column| !taken[column as usize]));
    roots
}
