//! What a search asks of a walk, and the limits within which it answers.

use crate::ldpc::Matrix;

/// The largest size that a search may be asked for.
pub const MAX_SEARCH_SIZE: usize = 128;
/// The most sets that a search lists before it gives up.
pub const MAX_SETS: usize = 1_000_000;
/// Into how many ways one level of splitting divides the tree beneath a node.
pub const SPLIT_WAYS: usize = 8;

/// Why a search has no result.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum SearchError {
    /// Both the size asked for and the matrix's length are past [`MAX_SEARCH_SIZE`].
    #[error("no search goes past size {MAX_SEARCH_SIZE}")]
    SizeTooLarge,
    /// It has found more sets than it may hold in memory.
    #[error("there are more than {MAX_SETS} minimal stopping sets: search to a smaller size")]
    TooManySets,
    /// It needs more steps than it was given.
    #[error("the search ran out of steps")]
    OutOfSteps,
}

/// What all the tasks of one search have in common.
pub struct Scope<'a> {
    /// The matrix that is searched.
    pub matrix: &'a Matrix,
    /// The size of the largest sets that are wanted.
    pub max_size: usize,
    /// A node whose bound passes this is dropped, whatever room it has left.
    pub ceiling: i32,
    /// Every column, unless `max_size` is 0. A set is found under the first of its columns here.
    pub roots: Vec<u32>,
}

/// The sets whose first root is this one, narrowed by `levels` digits of `path`.
#[derive(Clone, Copy)]
pub struct Task {
    /// A position in [`Scope::roots`].
    pub root: usize,
    /// A number in base [`SPLIT_WAYS`], whose lowest digit is the way taken first.
    pub path: usize,
    /// How many times the root's tree is split.
    pub levels: u32,
}

impl Task {
    /// The way to take at each level, from the root down.
    pub fn ways(self) -> impl Iterator<Item = usize> {
        (0..self.levels).map(move |level| self.path / SPLIT_WAYS.pow(level) % SPLIT_WAYS)
    }
}
