//! Who is sent what, and why that is enough: bounds, schemes and cost. No I/O.

pub mod bounds;
pub mod certified_tree;
pub mod cost;
pub mod exact;
mod k_dispersal;
pub mod k_secure;
pub mod lean;
pub mod plan;
mod recheck;
pub mod summary;

pub use plan::{Plan, PlanError, PlanRequest};
pub use recheck::{RecheckError, recheck};
