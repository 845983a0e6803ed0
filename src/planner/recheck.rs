//! Checking a stored plan's guarantee again, trusting as little of the plan as can be helped.

use super::certified_tree::{MAX_CUSTOM_SYMBOLS, layer_mu};
use super::exact::TooManySubsets;
use super::lean::{Design, Ensemble, LayerBound, LayerDesign};
use super::{Plan, bounds, exact, k_secure, lean};
use crate::base::NodeId;
use crate::coding::cit::assignment::{AssignmentError, Draw};
use crate::design::certificate::CertifiedCode;
use crate::design::shipped::{self, Family};
use crate::protocol::provenance::{Guarantee, Scheme};

/// How far two machines' logarithms may take a bound apart.
const ROUNDING: f64 = 1e-6;

/// Why a plan's guarantee could not be confirmed.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum RecheckError {
    #[error("it has no guarantee to check: {0}")]
    NoGuarantee(String),
    #[error("its assignment is not valid: {0}")]
    Assignment(#[from] AssignmentError),
    #[error("its {part} is not one that the scheme {scheme} makes")]
    Foreign { scheme: Scheme, part: &'static str },
    #[error("it claims a failure probability of {stored:.3e}, but the bound is {computed:.3e}")]
    Bound { stored: f64, computed: f64 },
    #[error("{0}")]
    TooManySubsets(#[from] TooManySubsets),
    #[error("in tier {tier}, the nodes {nodes:?} cannot peel the tree between them")]
    Stalls { tier: usize, nodes: Vec<NodeId> },
    #[error(
        "its mu needs layer {layer} searched to size {needed}, but it was searched to {searched}"
    )]
    NotSearched {
        layer: usize,
        needed: usize,
        searched: usize,
    },
    #[error("the stopping sets that it lists for layer {0} are not those of that layer's code")]
    StoppingSets(usize),
    #[error("too few nodes are assigned a symbol of the stopping set {set:?} of layer {layer}")]
    Unsecured { layer: usize, set: Vec<u32> },
    #[error("the code of layer {0} is not the one that its seed draws")]
    NotDrawn(usize),
}

/// Checks a plan's guarantee again, and says in a line what was checked.
pub fn recheck(plan: &Plan) -> Result<String, RecheckError> {
    let Some(stored) = plan.guarantee.failure_bound else {
        return Err(RecheckError::NoGuarantee(plan.guarantee.basis.clone()));
    };
    let (assignment, shape) = (&plan.assignment, plan.shape());
    assignment.check(shape, plan.thresholds)?;
    let draw_fits = match plan.scheme {
        Scheme::Aced => assignment.draw == Draw::WithReplacement,
        Scheme::Exact => matches!(assignment.draw, Draw::Listed(_)),
        _ => assignment.draw == Draw::Distinct,
    };
    let one_phase = assignment.secure.is_empty() && assignment.top_ups.is_empty();
    require(
        plan,
        "assignment",
        draw_fits && (one_phase || plan.scheme == Scheme::KSecure),
    )?;
    require(plan, "failure bound", (0.0..=1.0).contains(&stored))?;
    require(plan, "list of layers", plan.facts.len() == shape.base())?;
    // What follows takes time that grows quickly with the base layer.
    let most = if plan.scheme == Scheme::Lean {
        lean::MAX_BASE_SYMBOLS
    } else {
        MAX_CUSTOM_SYMBOLS
    };
    require(plan, "tree", shape.size(shape.base()) <= most)?;
    match plan.scheme {
        Scheme::Exact => every_subset(plan),
        Scheme::Lean => random_codes(plan, stored),
        Scheme::Aced | Scheme::KDispersal | Scheme::KSecure => certified_codes(plan, stored),
    }
}

fn require(plan: &Plan, part: &'static str, fits: bool) -> Result<(), RecheckError> {
    fits.then_some(()).ok_or(RecheckError::Foreign {
        scheme: plan.scheme,
        part,
    })
}

/// Sums `ln_bound(k, honest voters)` over the tiers, and holds the stored bound to it.
fn confirm_bound(
    plan: &Plan,
    stored: f64,
    ln_bound: impl Fn(usize, usize) -> f64,
) -> Result<String, RecheckError> {
    let tiers = plan.assignment.tiers.iter();
    let terms = tiers.map(|tier| ln_bound(tier.k, tier.votes - plan.thresholds.faulty()));
    let computed = Guarantee::probability(bounds::ln_sum(&terms.collect::<Vec<_>>()));
    match computed <= stored * (1.0 + ROUNDING) {
        true => Ok(format!("the failure bound comes to {computed:.2e}")),
        false => Err(RecheckError::Bound { stored, computed }),
    }
}

fn every_subset(plan: &Plan) -> Result<String, RecheckError> {
    let everyone: Vec<NodeId> = plan.node_ids().collect();
    require(plan, "committee", everyone.len() <= exact::MAX_NODES)?;
    let sizes = plan
        .assignment
        .tiers
        .iter()
        .map(|tier| tier.votes - plan.thresholds.faulty());
    let counts = sizes
        .clone()
        .map(|size| exact::count_subsets(&plan.coding, everyone.len(), size));
    let subsets = counts.sum::<Result<u64, _>>()?;
    for (tier, size) in sizes.enumerate() {
        if let Some(nodes) = exact::stalling_subset(plan, tier, &everyone, size)? {
            return Err(RecheckError::Stalls { tier, nodes });
        }
    }
    Ok(format!(
        "every possible set of honest voters peels every layer ({subsets} tried)"
    ))
}

fn random_codes(plan: &Plan, stored: f64) -> Result<String, RecheckError> {
    let shape = plan.shape();
    require(
        plan,
        "tree",
        shape.size(shape.base()) == 2 * shape.data(shape.base()),
    )?;
    let mut layers = Vec::new();
    for (layer, facts) in shape.layers().zip(&plan.facts) {
        let (matrix, searched) = (plan.coding.code(layer).constructed(), facts.searched_to);
        // Merged edges can hide the weight, but only from below.
        let heaviest = matrix.columns().iter().map(Vec::len).max().unwrap_or(0);
        let ensemble = (lean::WEIGHTS.filter(|&weight| weight >= heaviest))
            .map(|weight| Ensemble {
                columns: shape.size(layer),
                weight,
            })
            .filter(|ensemble| searched <= ensemble.deepest_search())
            // An ensemble that is nearly always rejected would be searched over and over.
            .filter(|&ensemble| LayerBound::new(LayerDesign { ensemble, searched }, true).is_some())
            .find(|ensemble| {
                ensemble
                    .accepted(plan.assignment.seed, layer, searched)
                    .as_ref()
                    == Some(matrix)
            });
        layers.push(LayerDesign {
            ensemble: ensemble.ok_or(RecheckError::NotDrawn(layer))?,
            searched,
        });
    }
    let sizes: Vec<String> = layers
        .iter()
        .map(|layer| layer.searched.to_string())
        .collect();
    let ln_failure = Design {
        shape: shape.clone(),
        layers,
    }
    .ln_failure(plan.thresholds.nodes());
    let bound = confirm_bound(plan, stored, ln_failure.map_err(RecheckError::NotDrawn)?)?;
    Ok(format!(
        "{bound}; the seed draws these codes, and from the top layer down they have no stopping set \
         up to size {}",
        sizes.join(", ")
    ))
}

fn certified_codes(plan: &Plan, stored: f64) -> Result<String, RecheckError> {
    let (shape, nodes) = (plan.shape(), plan.thresholds.nodes());
    let (symbols, mu) = (shape.size(shape.base()), plan.mu.unwrap_or(0));
    require(plan, "mu", (1..=symbols).contains(&mu))?;
    let shipped: Vec<CertifiedCode> = [Family::DePeg, Family::Peg]
        .into_iter()
        .flat_map(shipped::layers)
        .collect();
    let (mut small_sets, mut all_shipped) = (0, true);
    for (layer, facts) in shape.layers().zip(&plan.facts) {
        let (code, needed) = (plan.coding.code(layer), layer_mu(shape, layer, mu) - 1);
        let certified = shipped
            .iter()
            .find(|shipped| shipped.matrix == *code.constructed());
        let certificate = certified.map(|certified| &certified.certificate);
        all_shipped &= certificate.is_some();
        let searched = certificate.map_or(facts.searched_to, |certificate| certificate.searched_to);
        if searched < needed {
            return Err(RecheckError::NotSearched {
                layer,
                needed,
                searched,
            });
        }
        let small: Vec<_> = facts
            .stopping_sets
            .iter()
            .filter(|set| set.len() <= needed)
            .collect();
        let mut known = (certificate
            .iter()
            .flat_map(|certificate| &certificate.stopping_sets))
        .filter(|set| set.len() <= needed)
        .filter_map(|set| code.place_stopping_set(set));
        if !small.iter().all(|set| code.matrix().is_stopping_set(set))
            || !known.all(|set| small.contains(&&set))
        {
            return Err(RecheckError::StoppingSets(layer));
        }
        if let Some(set) = small.first().filter(|_| plan.scheme != Scheme::KSecure) {
            return Err(RecheckError::Unsecured {
                layer,
                set: set.to_vec(),
            });
        }
        small_sets += small.len();
    }
    let bound = confirm_bound(plan, stored, |k, honest| {
        if plan.scheme == Scheme::Aced {
            return bounds::ln_with_replacement(symbols, mu, k, nodes, honest);
        }
        bounds::ln_lemma_2(symbols, mu, k, nodes, honest)
    })
    .or_else(|error| match plan.scheme {
        // With --optimistic it is sized by the smaller of two bounds.
        Scheme::KDispersal => confirm_bound(plan, stored, |k, honest| {
            bounds::ln_either(symbols, mu, k, nodes, honest)
        }),
        _ => Err(error),
    })?;
    let sets = if small_sets == 0 {
        "no stopping set is small enough to escape it".into()
    } else if let Some((layer, set)) = k_secure::holder_rule_breach(plan) {
        return Err(RecheckError::Unsecured {
            layer,
            set: set.clone(),
        });
    } else {
        format!("2f+1 nodes or more hold a symbol of each of the {small_sets} small stopping sets")
    };
    let source = if all_shipped {
        "the shipped certificates"
    } else {
        "the deployment's own lists"
    };
    Ok(format!("{bound} at mu = {mu}; {sets}, going by {source}"))
}
