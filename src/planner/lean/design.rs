//! A tree whose codes are yet to be drawn: its bound, and the plan that a seed makes of it.

use super::bound::{LayerBound, LayerDesign};
use crate::base::v1::prose;
use crate::base::{ByLayer, Layer};
use crate::coding::cit::assignment::Draw;
use crate::coding::cit::{Assignment, Shape, TreeCodes};
use crate::planner::arranged_tree::{ArrangedTree, arrange_layer};
use crate::planner::bounds::ln_sum;
use crate::planner::error::PlanError;
use crate::planner::request::PlanRequest;
use crate::planner::tiers;
use crate::planner::tree_plan::TreePlan;
use crate::protocol::{Guarantee, LayerFacts};

/// A tree of rate 1/2 whose codes are yet to be drawn. [`TreeDesign::choose`] finds the cheapest.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct TreeDesign {
    /// The sizes of the layers.
    pub shape: Shape,
    /// How each layer's code is drawn.
    pub layers: ByLayer<LayerDesign>,
}

impl TreeDesign {
    /// The whole union bound, as a function of k and the honest voters. The error is a layer whose
    /// draws would be rejected too often.
    pub fn ln_failure(&self, nodes: usize) -> Result<impl Fn(usize, usize) -> f64 + use<>, Layer> {
        let base_symbols = self.base_symbols();
        let mut bounds = Vec::new();
        for (layer, &design) in self.layers.iter() {
            let bound = LayerBound::new(design, design.kind(base_symbols));
            bounds.push(bound.ok_or(layer)?);
        }
        Ok(move |k, honest| {
            let terms: Vec<f64> = bounds
                .iter()
                .map(|bound| bound.ln_failure(base_symbols, k, nodes, honest))
                .collect();
            ln_sum(&terms)
        })
    }

    /// Sizes the request's tiers for this design, and draws its codes.
    pub fn deploy(&self, request: &PlanRequest) -> Result<TreePlan, PlanError> {
        let nodes = request.thresholds.nodes();
        let ln_failure = self.ln_failure(nodes).map_err(PlanError::NoCode)?;
        let sized = tiers::size(request, self.base_symbols(), ln_failure)?;
        let assignment = Assignment::new(request.seed, Draw::Distinct, sized.tiers);
        let guarantee = Guarantee::bounded(sized.ln_bound, prose::LEAN_BASIS.into());
        let tree = self.draw(request.seed)?;
        Ok(tree.into_plan(request, None, assignment, guarantee))
    }

    fn base_symbols(&self) -> usize {
        self.shape.size(self.shape.base())
    }

    fn draw(&self, seed: u64) -> Result<ArrangedTree, PlanError> {
        let mut codes = Vec::new();
        let mut facts = Vec::new();
        let mut weights = Vec::new();
        for (layer, design) in self.layers.iter() {
            let accepted = design.ensemble.accepted(seed, layer, design.searched);
            let matrix = accepted.ok_or(PlanError::NoCode(layer))?;
            codes.push(arrange_layer(&self.shape, layer, matrix, &[], seed)?);
            facts.push(LayerFacts {
                searched_to: design.searched,
                ..LayerFacts::default()
            });
            weights.push(design.ensemble.weight);
        }
        Ok(ArrangedTree {
            name: prose::random_codes(&weights),
            codes: TreeCodes::new(self.shape.clone(), codes.into())?,
            facts: facts.into(),
        })
    }
}
