//! The scheme for large committees: k distinct symbols of long random codes.
//!
//! No search reaches the stopping distance of a long code. But the codes come from the seed, as the
//! assignment does, so their stopping sets need only be bounded in expectation: the failure
//! probability is over both draws. docs/schemes.md has the argument.

mod bound;
mod choice;
mod design;
mod ensemble;
mod scheme;

pub use bound::LayerDesign;
pub(super) use choice::{MAX_BASE_SYMBOLS, WEIGHTS};
pub use design::TreeDesign;
pub use ensemble::Ensemble;
pub(super) use scheme::plan;
