//! The paper's Protocol 1, with the holder rule.
//!
//! The valid phase leaves any h nodes fewer than μ base symbols short, so only the stopping sets
//! below each layer's d_j can stall them. The paper sends a symbol of each to f+1 nodes. But a
//! malicious client chooses whom to serve: it skips the honest ones among those, and still collects
//! a quorum. A set is safe only when fewer than h nodes lack it, which is when 2f+1 hold it.

use std::collections::BTreeSet;

use super::certified_tree::{CertifiedTree, layer_mu};
use super::error::PlanError;
use super::request::{Codes, PlanRequest};
use super::tree_plan::TreePlan;
use super::{bounds, tiers};
use crate::base::v1::names::draws;
use crate::base::v1::prose;
use crate::base::{Layer, NodeId, Sampler, Tier};
use crate::coding::SymbolId;
use crate::coding::cit::assignment::{Draw, Sending};
use crate::coding::cit::{Assignment, Holders};
use crate::design::shipped::DEFAULT_MU;
use crate::protocol::Guarantee;

/// A stopping set below its layer's d_j, which the valid phase therefore does not rule out.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct SmallSet<'a> {
    /// The layer that it is in.
    pub layer: Layer,
    /// The set's symbols, as indices into that layer.
    pub indices: &'a [u32],
}

/// Plans `k-secure`: the valid phase, then the secure phase, then the top-ups that both leave due.
pub(super) fn plan(request: &PlanRequest) -> Result<TreePlan, PlanError> {
    let tree = CertifiedTree::new(&request.codes)?;
    let mu = request.mu.unwrap_or_else(|| match request.codes {
        Codes::Unchosen | Codes::Shipped(_) => DEFAULT_MU,
        Codes::Custom(_) => tree.certified_mu(),
    });
    tree.check_mu(mu)?;
    let symbols = tree.base_symbols();
    let nodes = request.thresholds.nodes();
    let sized = tiers::size(request, symbols, |k, honest| {
        bounds::ln_lemma_2(symbols, mu, k, nodes, honest)
    })?;
    let valid_phase = Assignment::new(request.seed, Draw::Distinct, sized.tiers);
    let guarantee = Guarantee::bounded(sized.ln_bound, prose::k_secure_basis(mu));
    let tree = tree.arrange(request.seed, Some(mu))?;
    let mut plan = tree.into_plan(request, Some(mu), valid_phase, guarantee);
    plan.coding.assignment.secure = secure_phase(&plan);
    plan.coding.assignment.top_ups = top_ups(&plan);
    Ok(plan)
}

/// From the base layer up, each cover symbol that no proof has carried yet goes to f+1 nodes.
fn secure_phase(plan: &TreePlan) -> Vec<Sending> {
    let mut sampler = Sampler::new(plan.seed(), draws::SECURE_PHASE, 0);
    let copies = plan.thresholds.faulty() + 1;
    let mut dispersed = BTreeSet::new();
    let mut sendings = Vec::new();
    for layer in plan.shape().layers().rev() {
        for &index in &plan.facts[layer].cover {
            let symbol = SymbolId { layer, index };
            if dispersed.contains(&symbol) {
                continue;
            }
            dispersed.extend(plan.shape().with_proof(symbol));
            let drawn = sampler.distinct(copies, plan.thresholds.nodes());
            let mut nodes: Vec<NodeId> = drawn.into_iter().map(NodeId::new).collect();
            nodes.sort_unstable();
            sendings.push(Sending { symbol, nodes });
        }
    }
    sendings
}

/// Sends each small set's cover symbol to more of the nodes that lack the set, until fewer than h
/// do.
fn top_ups(plan: &TreePlan) -> Vec<Sending> {
    let sets = small_sets(plan);
    if sets.is_empty() {
        // Finding the holders would draw every node's share for nothing.
        return Vec::new();
    }
    let mut sampler = Sampler::new(plan.seed(), draws::TOP_UPS, 0);
    let mut holders = holders(plan);
    let may_lack = plan.thresholds.honest_voters() - 1;
    let mut sendings: Vec<Sending> = Vec::new();
    for set in sets {
        let mut nodes = holders.lacking(set.layer, set.indices);
        if nodes.len() <= may_lack {
            continue;
        }
        sampler.shuffle(&mut nodes);
        nodes.truncate(nodes.len() - may_lack);
        let symbol = cover_symbol(plan, set);
        for &node in &nodes {
            holders.add(plan.shape(), node, symbol);
        }
        match sendings.iter_mut().find(|sending| sending.symbol == symbol) {
            Some(sending) => sending.nodes.extend(nodes),
            None => sendings.push(Sending { symbol, nodes }),
        }
    }
    for sending in &mut sendings {
        sending.nodes.sort_unstable();
    }
    sendings
}

/// The first symbol of the layer's cover that is in `set`.
fn cover_symbol(plan: &TreePlan, set: SmallSet) -> SymbolId {
    let cover = &plan.facts[set.layer].cover;
    let covering = cover.iter().find(|index| set.indices.contains(index));
    SymbolId {
        layer: set.layer,
        index: *covering.unwrap_or(&set.indices[0]),
    }
}

/// The small sets that the plan lists, base layer first.
fn small_sets(plan: &TreePlan) -> Vec<SmallSet<'_>> {
    let mut sets = Vec::new();
    for layer in plan.shape().layers().rev() {
        let too_large = layer_mu(plan.shape(), layer, plan.mu.unwrap_or(1));
        for indices in &plan.facts[layer].stopping_sets {
            if indices.len() < too_large {
                sets.push(SmallSet { layer, indices });
            }
        }
    }
    sets
}

/// Who holds what in the cheapest tier, and so in every tier.
fn holders(plan: &TreePlan) -> Holders {
    Holders::new(
        &plan.coding.assignment,
        plan.shape(),
        plan.thresholds.nodes(),
        Tier::CHEAPEST,
    )
}

/// A small set that the plan lists and that h nodes lack, if there is one.
pub fn holder_rule_breach(plan: &TreePlan) -> Option<SmallSet<'_>> {
    let holders = holders(plan);
    small_sets(plan).into_iter().find(|set| {
        let lacking = holders.lacking(set.layer, set.indices);
        lacking.len() >= plan.thresholds.honest_voters()
    })
}
