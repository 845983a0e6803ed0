//! Who is sent what, and why that is enough: thresholds, bounds, schemes, assignment and cost. No I/O.

pub mod assignment;
pub mod bounds;
pub mod certified_tree;
pub mod cost;
pub mod exact;
mod k_dispersal;
pub mod k_secure;
pub mod lean;
pub mod plan;
mod recheck;
pub mod thresholds;

pub use assignment::{Assignment, NodeId, Tier};
pub use plan::{Guarantee, Plan, PlanError, PlanRequest, Scheme};
pub use recheck::{RecheckError, recheck};
pub use thresholds::Thresholds;
