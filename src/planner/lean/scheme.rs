//! From a request to a `lean` plan: choose a design without the seed, and then draw it.

use super::design::TreeDesign;
use crate::design::shipped::Family;
use crate::planner::error::PlanError;
use crate::planner::request::{Codes, PlanRequest};
use crate::planner::tree_plan::TreePlan;

/// Plans `lean`, which takes neither a μ nor a choice of codes.
pub fn plan(request: &PlanRequest) -> Result<TreePlan, PlanError> {
    if request.mu.is_some() {
        return Err(PlanError::MuUnused(request.scheme));
    }
    if !matches!(
        request.codes,
        Codes::Unchosen | Codes::Shipped(Family::DePeg)
    ) {
        return Err(PlanError::CodesUnused);
    }
    TreeDesign::choose(request).deploy(request)
}
