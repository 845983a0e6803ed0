//! The Coded Interleaving Tree, behind the coding seam as [`TreeCoding`].
//!
//! Only the planner, the adversary and the reports, which study the tree itself, look in here.

pub mod assignment;
mod bundles;
mod codes;
mod decoder;
pub mod hash;
mod holders;
mod incorrect_coding;
mod opening;
mod picker;
mod progress;
mod shape;
mod tree;
mod tree_coding;

pub use assignment::Assignment;
pub use codes::TreeCodes;
pub use decoder::TreeDecoder;
pub use holders::Holders;
pub use progress::Progress;
pub use shape::{MAX_BATCH, Shape, ShapeError};
pub use tree::Tree;
pub use tree_coding::TreeCoding;
