//! The schemes with a valid phase alone: the paper's k-dispersal, and ACeD's draws with
//! replacement. Every h nodes miss fewer symbols of each layer than its smallest stopping set has.

use super::certified_tree::CertifiedTree;
use super::error::PlanError;
use super::request::PlanRequest;
use super::tree_plan::TreePlan;
use super::{bounds, tiers};
use crate::base::v1::prose;
use crate::coding::cit::Assignment;
use crate::coding::cit::assignment::{Draw, MAX_DRAWS};
use crate::protocol::{Guarantee, Scheme};

/// What sets `aced`, `k-dispersal` and an optimistic `k-dispersal` apart.
struct ValidPhase {
    draw: Draw,
    largest_k: usize,
    ln_bound: bounds::MissBound,
    basis: String,
}

impl ValidPhase {
    fn of(request: &PlanRequest, symbols: usize, mu: usize) -> Self {
        if request.scheme == Scheme::Aced {
            Self {
                draw: Draw::WithReplacement,
                largest_k: MAX_DRAWS,
                ln_bound: bounds::ln_with_replacement,
                basis: prose::aced_basis(mu),
            }
        } else if request.optimistic {
            Self {
                draw: Draw::Distinct,
                largest_k: symbols,
                ln_bound: bounds::ln_either,
                basis: prose::optimistic_k_dispersal_basis(mu),
            }
        } else {
            Self {
                draw: Draw::Distinct,
                largest_k: symbols,
                ln_bound: bounds::ln_lemma_2,
                basis: prose::k_dispersal_basis(mu),
            }
        }
    }
}

/// Plans `aced` or `k-dispersal`, by default at the largest μ that needs no secure phase.
pub(super) fn plan(request: &PlanRequest) -> Result<TreePlan, PlanError> {
    let tree = CertifiedTree::new(&request.codes)?;
    let most = tree.stopping_distance_mu();
    let mu = request.mu.unwrap_or(most);
    tree.check_mu(mu)?;
    if mu > most {
        return Err(PlanError::MuPastStoppingDistance {
            scheme: request.scheme,
            mu,
            most,
        });
    }
    let symbols = tree.base_symbols();
    let nodes = request.thresholds.nodes();
    let phase = ValidPhase::of(request, symbols, mu);
    let sized = tiers::size(request, phase.largest_k, |k, honest| {
        (phase.ln_bound)(symbols, mu, k, nodes, honest)
    })?;
    let assignment = Assignment::new(request.seed, phase.draw, sized.tiers);
    let guarantee = Guarantee::bounded(sized.ln_bound, phase.basis);
    let tree = tree.arrange(request.seed, None)?;
    Ok(tree.into_plan(request, Some(mu), assignment, guarantee))
}
