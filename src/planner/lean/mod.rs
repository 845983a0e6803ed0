//! The scheme for large committees: k distinct symbols of long random codes.
//!
//! No search reaches the stopping distance of a long code. But the codes come from the seed, as the
//! assignment does, so their stopping sets need only be bounded in expectation: the failure
//! probability is over both draws. docs/schemes.md has the argument.

mod bound;
mod design;
mod ensemble;

use std::sync::Arc;

use super::bounds::ln_sum;
use super::plan::Codes;
use super::{Plan, PlanError, PlanRequest};
use crate::base::Sampler;
use crate::coding::cit::assignment::Draw;
use crate::coding::cit::{Assignment, Coding};
use crate::design::shipped::Family;
use crate::ldpc::code::LayerCode;
use crate::protocol::provenance::{Guarantee, LayerFacts};
pub use bound::{LayerBound, LayerDesign};
pub use design::{Design, MAX_BASE_SYMBOLS, WEIGHTS};
pub use ensemble::Ensemble;

pub(super) fn plan(request: &PlanRequest) -> Result<Plan, PlanError> {
    if request.mu.is_some() {
        return Err(PlanError::MuUnused(request.scheme));
    }
    if !matches!(request.codes, Codes::Shipped(Family::DePeg)) {
        return Err(PlanError::CodesUnused);
    }
    Design::choose(request).deploy(request)
}

impl Design {
    /// The whole union bound, as a function of k and the honest voters. The error is a layer whose
    /// draws would be rejected too often.
    pub fn ln_failure(&self, nodes: usize) -> Result<impl Fn(usize, usize) -> f64 + use<>, usize> {
        let base = self.shape.size(self.shape.base());
        let layers = self.shape.layers().zip(&self.layers);
        let bounds = layers
            .map(|(layer, &design)| {
                LayerBound::new(design, layer == self.shape.base()).ok_or(layer)
            })
            .collect::<Result<Vec<_>, _>>()?;
        Ok(move |k, honest| {
            let terms = bounds
                .iter()
                .map(|bound| bound.ln_failure(base, k, nodes, honest));
            ln_sum(&terms.collect::<Vec<_>>())
        })
    }

    /// Sizes the request's tiers for this design, and draws its codes.
    pub fn deploy(&self, request: &PlanRequest) -> Result<Plan, PlanError> {
        let ln_failure = self
            .ln_failure(request.thresholds.nodes())
            .map_err(PlanError::NoCode)?;
        let (tiers, ln_bound) =
            request.size_tiers(self.shape.size(self.shape.base()), ln_failure)?;
        let codes = self
            .shape
            .layers()
            .zip(&self.layers)
            .map(|(layer, design)| {
                let matrix = design
                    .ensemble
                    .accepted(request.seed, layer, design.searched);
                let matrix = matrix.ok_or(PlanError::NoCode(layer))?;
                let mut sampler = Sampler::new(request.seed, "column order", layer as u64);
                LayerCode::arrange(matrix, self.shape.data(layer), &[], &mut sampler)
                    .map_err(|source| PlanError::Code { layer, source })
            });
        let facts = |layer: &LayerDesign| LayerFacts {
            searched_to: layer.searched,
            ..Default::default()
        };
        let weights = self
            .layers
            .iter()
            .map(|layer| layer.ensemble.weight.to_string());
        Ok(Plan {
            thresholds: request.thresholds,
            scheme: request.scheme,
            code: format!(
                "random (column weights {})",
                weights.collect::<Vec<_>>().join(", ")
            ),
            coding: Arc::new(Coding::new(
                self.shape.clone(),
                codes.collect::<Result<_, _>>()?,
            )?),
            facts: self.layers.iter().map(facts).collect(),
            mu: None,
            assignment: Assignment::new(request.seed, Draw::Distinct, tiers),
            guarantee: Guarantee::bounded(ln_bound, "a union bound over stopping sets".into()),
            separate_proofs: request.separate_proofs,
        })
    }
}
