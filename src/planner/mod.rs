//! Who is sent what, and why that is enough: bounds, schemes and cost. No I/O.
//!
//! [`Plan::new`], in `dispatch`, hands a [`PlanRequest`] to its scheme: `k_dispersal` (which is
//! also `aced`), `k_secure`, `exact`, `lean` or `fingerprint` (which is also `fingerprint-tree`).
//! [`recheck()`] checks a stored plan again.

mod arranged_tree;
pub mod bounds;
pub mod certified_tree;
pub mod comparison;
pub mod cost;
mod dispatch;
mod error;
pub mod exact;
mod fingerprint;
mod k_dispersal;
pub mod k_secure;
pub mod lean;
pub mod plan;
mod recheck;
mod recheck_tree;
pub mod request;
pub mod summary;
mod tiers;
pub mod tree_fit;
mod tree_plan;

pub use error::PlanError;
#[cfg(test)]
pub use error::TooManySubsets;
pub use plan::Plan;
pub use recheck::recheck;
pub use recheck_tree::RecheckError;
pub use request::PlanRequest;
pub use tree_plan::TreePlan;
