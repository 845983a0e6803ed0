//! Checking a stored tree's guarantee again, trusting as little of the plan as can be helped.

use super::arranged_tree::arrange_layer;
use super::bounds::MissBound;
use super::certified_tree::{MAX_CUSTOM_SYMBOLS, layer_mu};
use super::error::TooManySubsets;
use super::lean::{Ensemble, LayerDesign, TreeDesign};
use super::tree_plan::TreePlan;
use super::{bounds, exact, k_secure, lean};
use crate::base::{ByLayer, ByTier, Layer, NodeId, Tier};
use crate::coding::cit::assignment::{AssignmentError, Draw};
use crate::design::certificate::{CertifiedCode, CodeCertificate};
use crate::design::shipped::{self, Family};
use crate::protocol::{Guarantee, Scheme};

/// How far two machines' logarithms may take a bound apart.
const ROUNDING: f64 = 1e-6;

/// Why a plan's guarantee could not be confirmed.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum RecheckError {
    /// The plan promises nothing, for the reason that it stores.
    #[error("it has no guarantee to check: {0}")]
    NoGuarantee(String),
    /// The assignment does not fit the tree or the committee.
    #[error("its assignment is not valid: {0}")]
    Assignment(#[from] AssignmentError),
    /// The scheme's argument does not apply to this plan.
    #[error("its {part} is not one that the scheme {scheme} makes")]
    Foreign {
        /// The scheme that the plan names.
        scheme: Scheme,
        /// What does not fit, for people to read.
        part: &'static str,
    },
    /// The plan promises more than its tiers give.
    #[error("it claims a failure probability of {stored:.3e}, but the bound is {computed:.3e}")]
    Bound {
        /// The plan's own failure bound.
        stored: f64,
        /// The bound at its tiers.
        computed: f64,
    },
    /// The exhaustive check would take too long.
    #[error("{0}")]
    TooManySubsets(#[from] TooManySubsets),
    /// The exhaustive check found honest voters who cannot decode.
    #[error("in tier {tier}, the nodes {nodes:?} cannot peel the tree between them")]
    Stalls {
        /// The tier whose shares they hold.
        tier: Tier,
        /// The first such set of voters.
        nodes: Vec<NodeId>,
    },
    /// The μ rests on stopping sets that nobody searched for.
    #[error(
        "its mu needs layer {layer} searched to size {needed}, but it was searched to {searched}"
    )]
    NotSearched {
        /// The layer whose search falls short.
        layer: Layer,
        /// The size up to which its stopping sets must be known.
        needed: usize,
        /// The size up to which they are.
        searched: usize,
    },
    /// This layer's list has a set that is no stopping set, or omits a known one.
    #[error("the stopping sets that it lists for layer {0} are not those of that layer's code")]
    StoppingSets(Layer),
    /// A stopping set is too small for the valid phase, and the holder rule does not cover it.
    #[error("too few nodes are assigned a symbol of the stopping set {set:?} of layer {layer}")]
    Unsecured {
        /// The layer that the set is in.
        layer: Layer,
        /// The set's symbols, as indices into that layer.
        set: Vec<u32>,
    },
    /// This layer's code is not a random one, so `lean`'s bound says nothing of it.
    #[error("the code of layer {0} is not the one that its seed draws")]
    NotDrawn(Layer),
    /// `lean`'s bound takes the symbols that share a proof to be paired at random, and whoever picks
    /// the order can pair a stopping set's.
    #[error("the order of the symbols of layer {0} is not the one that its seed draws")]
    NotShuffled(Layer),
}

/// Checks the `stored` failure bound of a tree, and says in a line what was checked.
pub(super) fn recheck_tree(plan: &TreePlan, stored: f64) -> Result<String, RecheckError> {
    let shape = plan.shape();
    plan.coding.assignment.check(shape, plan.thresholds)?;
    require(plan, "assignment", assignment_fits_scheme(plan))?;
    require(plan, "failure bound", (0.0..=1.0).contains(&stored))?;
    require(plan, "list of layers", plan.facts.count() == shape.depth())?;
    // What follows takes time that grows quickly with the base layer.
    let longest_base = match plan.scheme {
        Scheme::Lean => lean::MAX_BASE_SYMBOLS,
        _ => MAX_CUSTOM_SYMBOLS,
    };
    require(plan, "tree", shape.size(shape.base()) <= longest_base)?;
    match plan.scheme {
        Scheme::Exact => every_subset(plan),
        Scheme::Lean => random_codes(plan, stored),
        _ => certified_codes(plan, stored),
    }
}

fn assignment_fits_scheme(plan: &TreePlan) -> bool {
    let assignment = &plan.coding.assignment;
    let draw = &assignment.draw;
    let one_phase = assignment.secure.is_empty() && assignment.top_ups.is_empty();
    match plan.scheme {
        Scheme::Aced => one_phase && *draw == Draw::WithReplacement,
        Scheme::KDispersal | Scheme::Lean => one_phase && *draw == Draw::Distinct,
        Scheme::KSecure => *draw == Draw::Distinct,
        Scheme::Exact => one_phase && matches!(draw, Draw::Listed(_)),
        Scheme::Fingerprint | Scheme::FingerprintTree => false,
    }
}

fn require(plan: &TreePlan, part: &'static str, fits: bool) -> Result<(), RecheckError> {
    if !fits {
        return Err(RecheckError::Foreign {
            scheme: plan.scheme,
            part,
        });
    }
    Ok(())
}

/// Sums `ln_bound(k, honest voters)` over the tiers, and holds the stored bound to it.
fn confirm_bound(
    plan: &TreePlan,
    stored: f64,
    ln_bound: impl Fn(usize, usize) -> f64,
) -> Result<String, RecheckError> {
    let mut terms = Vec::new();
    for tier in plan.coding.assignment.tiers.values() {
        terms.push(ln_bound(tier.k, plan.thresholds.honest_among(tier.votes)));
    }
    let computed = Guarantee::probability(bounds::ln_sum(&terms));
    if computed <= stored * (1.0 + ROUNDING) {
        Ok(format!("the failure bound comes to {computed:.2e}"))
    } else {
        Err(RecheckError::Bound { stored, computed })
    }
}

/// For `exact`: peels every set of honest voters of every tier.
fn every_subset(plan: &TreePlan) -> Result<String, RecheckError> {
    let everyone: Vec<NodeId> = plan.node_ids().collect();
    require(plan, "committee", everyone.len() <= exact::MAX_NODES)?;
    let tiers = plan.coding.assignment.tiers.values();
    let sizes: ByTier<usize> = tiers
        .map(|tier| plan.thresholds.honest_among(tier.votes))
        .collect();
    let mut subsets = 0;
    for &size in sizes.values() {
        subsets += exact::count_subsets(&plan.coding.codes, everyone.len(), size)?;
    }
    for (tier, &size) in sizes.iter() {
        if let Some(nodes) = exact::stalling_subset(plan, tier, &everyone, size)? {
            return Err(RecheckError::Stalls { tier, nodes });
        }
    }
    Ok(format!(
        "every possible set of honest voters peels every layer ({subsets} tried)"
    ))
}

/// For `lean`: draws the codes and their order again, and works out the bound of their design.
fn random_codes(plan: &TreePlan, stored: f64) -> Result<String, RecheckError> {
    let shape = plan.shape();
    let has_half_rate = shape.size(shape.base()) == 2 * shape.data(shape.base());
    require(plan, "tree", has_half_rate)?;
    let design_of = |layer| design_that_draws(plan, layer).ok_or(RecheckError::NotDrawn(layer));
    let layers: ByLayer<LayerDesign> = shape.layers().map(design_of).collect::<Result<_, _>>()?;
    if let Some(layer) = shape.layers().find(|&layer| !has_drawn_order(plan, layer)) {
        return Err(RecheckError::NotShuffled(layer));
    }
    let sizes: Vec<String> = layers
        .values()
        .map(|layer| layer.searched.to_string())
        .collect();
    let design = TreeDesign {
        shape: shape.clone(),
        layers,
    };
    let ln_failure = design
        .ln_failure(plan.thresholds.nodes())
        .map_err(RecheckError::NotDrawn)?;
    let bound = confirm_bound(plan, stored, ln_failure)?;
    Ok(format!(
        "{bound}; the seed draws these codes and their order, and from the top layer down they have \
         no stopping set up to size {}",
        sizes.join(", ")
    ))
}

/// The design from which the plan's seed draws the code of `layer`, if there is one.
fn design_that_draws(plan: &TreePlan, layer: Layer) -> Option<LayerDesign> {
    let matrix = plan.coding.codes.code(layer).constructed();
    let columns = plan.shape().size(layer);
    let searched = plan.facts[layer].searched_to;
    // Merged edges can hide the weight, but only from below.
    let heaviest = matrix.columns().iter().map(Vec::len).max().unwrap_or(0);
    for weight in lean::WEIGHTS.filter(|&weight| weight >= heaviest) {
        let ensemble = Ensemble { columns, weight };
        let design = LayerDesign { ensemble, searched };
        // An ensemble that is nearly always rejected would be searched over and over.
        if searched > ensemble.deepest_search() || !design.is_mostly_accepted() {
            continue;
        }
        let drawn = ensemble.accepted(plan.seed(), layer, searched);
        if drawn.as_ref() == Some(matrix) {
            return Some(design);
        }
    }
    None
}

/// Whether the plan's seed puts the columns of `layer` in their stored order, with the same pins.
fn has_drawn_order(plan: &TreePlan, layer: Layer) -> bool {
    let code = plan.coding.codes.code(layer);
    let stored = code.layout();
    let matrix = code.constructed().clone();
    let drawn = arrange_layer(plan.shape(), layer, matrix, &[], plan.seed());
    drawn.is_ok_and(|drawn| {
        drawn.layout().order == stored.order && drawn.layout().pins == stored.pins
    })
}

/// For the schemes with a μ: the lists of stopping sets, the bound, and the holder rule.
fn certified_codes(plan: &TreePlan, stored: f64) -> Result<String, RecheckError> {
    let shape = plan.shape();
    let mu = plan.mu.unwrap_or(0);
    require(plan, "mu", (1..=shape.size(shape.base())).contains(&mu))?;
    let shipped: Vec<CertifiedCode> = [Family::DePeg, Family::Peg]
        .into_iter()
        .flat_map(shipped::layers)
        .collect();
    let mut small_sets = 0;
    let mut source = "the shipped certificates";
    for layer in shape.layers() {
        let matrix = plan.coding.codes.code(layer).constructed();
        let same_code = shipped.iter().find(|code| code.matrix == *matrix);
        let certificate = same_code.map(|code| &code.certificate);
        if certificate.is_none() {
            source = "the deployment's own lists";
        }
        small_sets += count_small_sets(plan, layer, mu, certificate)?;
    }
    let bound = confirm_valid_phase(plan, stored, mu)?;
    let sets = confirm_holder_rule(plan, small_sets)?;
    Ok(format!("{bound} at mu = {mu}; {sets}, going by {source}"))
}

/// Checks and counts the stopping sets below its d_j that the plan lists for `layer`. Only a
/// `shipped` certificate can show that the list is complete.
fn count_small_sets(
    plan: &TreePlan,
    layer: Layer,
    mu: usize,
    shipped: Option<&CodeCertificate>,
) -> Result<usize, RecheckError> {
    let code = plan.coding.codes.code(layer);
    let facts = &plan.facts[layer];
    let needed = layer_mu(plan.shape(), layer, mu) - 1;
    let searched = shipped.map_or(facts.searched_to, |certificate| certificate.searched_to);
    if searched < needed {
        return Err(RecheckError::NotSearched {
            layer,
            needed,
            searched,
        });
    }
    let is_small = |set: &&Vec<u32>| set.len() <= needed;
    let listed: Vec<&Vec<u32>> = facts.stopping_sets.iter().filter(is_small).collect();
    if !listed.iter().all(|set| code.matrix().is_stopping_set(set)) {
        return Err(RecheckError::StoppingSets(layer));
    }
    if let Some(certificate) = shipped {
        let known = certificate.stopping_sets.iter().filter(is_small);
        let mut placed = known.filter_map(|set| code.place_stopping_set(set));
        if !placed.all(|set| listed.contains(&&set)) {
            return Err(RecheckError::StoppingSets(layer));
        }
    }
    if plan.scheme != Scheme::KSecure
        && let Some(set) = listed.first()
    {
        return Err(RecheckError::Unsecured {
            layer,
            set: set.to_vec(),
        });
    }
    Ok(listed.len())
}

/// Holds the stored bound to the chance that some honest voters miss `mu` base symbols.
fn confirm_valid_phase(plan: &TreePlan, stored: f64, mu: usize) -> Result<String, RecheckError> {
    let symbols = plan.shape().size(plan.shape().base());
    let nodes = plan.thresholds.nodes();
    let confirm = |ln_bound: MissBound| {
        confirm_bound(plan, stored, |k, honest| {
            ln_bound(symbols, mu, k, nodes, honest)
        })
    };
    match plan.scheme {
        Scheme::Aced => confirm(bounds::ln_with_replacement),
        // An optimistic plan is sized by the smaller of two bounds.
        Scheme::KDispersal => confirm(bounds::ln_lemma_2).or_else(|_| confirm(bounds::ln_either)),
        _ => confirm(bounds::ln_lemma_2),
    }
}

fn confirm_holder_rule(plan: &TreePlan, small_sets: usize) -> Result<String, RecheckError> {
    if small_sets == 0 {
        return Ok("no stopping set is small enough to escape it".into());
    }
    if let Some(breach) = k_secure::holder_rule_breach(plan) {
        return Err(RecheckError::Unsecured {
            layer: breach.layer,
            set: breach.indices.to_vec(),
        });
    }
    Ok(format!(
        "2f+1 nodes or more hold a symbol of each of the {small_sets} small stopping sets"
    ))
}
