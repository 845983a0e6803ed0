//! The exhaustive search for small minimal stopping sets.
//!
//! A stopping set is a set of columns that meets no check exactly once. Peeling fails exactly when
//! the erased symbols hold one, and so exactly when they hold a minimal one.
//!
//! `search` cuts the work into the tasks of `task`, and `walk` explores the tree beneath them. It
//! prunes by the lower bound of `bound`, which runs on the lanes of `vector`. `checkpoint` keeps
//! the parts that are finished.

mod bound;
mod checkpoint;
mod search;
mod sets;
mod task;
mod vector;
mod walk;

pub use checkpoint::{Checkpoint, CheckpointError};
pub use search::{DEFAULT_REACH, Mode, PARTS, Search, enumerate, enumerate_within};
pub use sets::{is_minimal, sort};
pub use task::{MAX_SEARCH_SIZE, SearchError};
pub use vector::Instructions;
