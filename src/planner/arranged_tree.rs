//! A tree whose codes are ready to encode with: the half of a plan that is not its assignment.

use std::sync::Arc;

use super::error::PlanError;
use super::request::PlanRequest;
use super::tree_plan::TreePlan;
use crate::base::v1::names::draws;
use crate::base::{ByLayer, Layer, Sampler};
use crate::coding::cit::{Assignment, Shape, TreeCodes, TreeCoding};
use crate::ldpc::Matrix;
use crate::ldpc::code::LayerCode;
use crate::protocol::{Guarantee, LayerFacts};

/// Codes whose columns are in their final order.
pub(super) struct ArrangedTree {
    /// The kind of code, in the words of [`crate::base::v1::prose`].
    pub name: String,
    pub codes: TreeCodes,
    pub facts: ByLayer<LayerFacts>,
}

impl ArrangedTree {
    /// The plan that answers `request` with this tree and `assignment`.
    pub fn into_plan(
        self,
        request: &PlanRequest,
        mu: Option<usize>,
        assignment: Assignment,
        guarantee: Guarantee,
    ) -> TreePlan {
        TreePlan {
            thresholds: request.thresholds,
            scheme: request.scheme,
            code: self.name,
            coding: TreeCoding {
                codes: Arc::new(self.codes),
                assignment,
                separate_proofs: request.separate_proofs,
            },
            facts: self.facts,
            mu,
            guarantee,
        }
    }
}

/// Orders the columns of `layer`'s matrix from the seed, with those of `cover` first.
pub(super) fn arrange_layer(
    shape: &Shape,
    layer: Layer,
    matrix: Matrix,
    cover: &[u32],
    seed: u64,
) -> Result<LayerCode, PlanError> {
    let mut sampler = Sampler::new(seed, draws::COLUMN_ORDER, layer.number().into());
    LayerCode::arrange(matrix, shape.data(layer), cover, &mut sampler)
        .map_err(|source| PlanError::Code { layer, source })
}
