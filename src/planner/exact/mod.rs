//! The scheme for small committees: an assignment under which every h nodes peel every layer.
//!
//! The assignment is found by a heuristic, so its k need not be the least possible. What is
//! exhaustive is the check: a tier is accepted only once every one of its subsets has been peeled.

mod deal;
mod scheme;
mod search;
mod subsets;

pub(super) use scheme::{MAX_NODES, plan};
pub(super) use subsets::count_subsets;
pub use subsets::stalling_subset;
