//! The paper's Protocol 1, with the holder rule.
//!
//! The valid phase leaves any h nodes fewer than μ base symbols short, so only the stopping sets
//! below each layer's d_j can stall them. The paper sends a symbol of each to f+1 nodes. But a
//! malicious client chooses whom to serve: it skips the honest ones among those, and still collects
//! a quorum. A set is safe only when fewer than h nodes lack it, which is when 2f+1 hold it.

use std::collections::BTreeSet;

use super::certified_tree::{CertifiedTree, layer_mu};
use super::plan::Codes;
use super::{Plan, PlanError, PlanRequest, bounds};
use crate::base::Sampler;
use crate::coding::cit::assignment::{Draw, Holders, Sending};
use crate::coding::cit::{Assignment, SymbolId};
use crate::design::shipped::DEFAULT_MU;
use crate::protocol::provenance::Guarantee;

pub(super) fn plan(request: &PlanRequest) -> Result<Plan, PlanError> {
    let tree = CertifiedTree::new(&request.codes)?;
    let mu = request.mu.unwrap_or_else(|| match request.codes {
        Codes::Shipped(_) => DEFAULT_MU,
        Codes::Custom(_) => tree.certified_mu(),
    });
    tree.check_mu(mu)?;
    let (symbols, nodes) = (
        tree.shape.size(tree.shape.base()),
        request.thresholds.nodes(),
    );
    let (tiers, ln_bound) = request.size_tiers(symbols, |k, honest| {
        bounds::ln_lemma_2(symbols, mu, k, nodes, honest)
    })?;
    let guarantee = Guarantee::bounded(ln_bound, format!("Lemma 2 and the holder rule, mu = {mu}"));
    let mut plan = tree.deploy(
        request,
        Some(mu),
        Assignment::new(request.seed, Draw::Distinct, tiers),
        guarantee,
    )?;
    plan.assignment.secure = secure_phase(&plan);
    plan.assignment.top_ups = top_ups(&plan);
    Ok(plan)
}

/// From the base layer up, each cover symbol that no proof has carried yet goes to f+1 nodes.
fn secure_phase(plan: &Plan) -> Vec<Sending> {
    let mut sampler = Sampler::new(plan.assignment.seed, "secure phase", 0);
    let mut dispersed = BTreeSet::new();
    let mut sendings = Vec::new();
    for layer in plan.shape().layers().rev() {
        for symbol in plan.facts[layer - 1]
            .cover
            .iter()
            .map(|&index| SymbolId { layer, index })
        {
            if !dispersed.contains(&symbol) {
                dispersed.extend(plan.shape().with_proof(symbol));
                let mut nodes =
                    sampler.distinct(plan.thresholds.faulty() + 1, plan.thresholds.nodes());
                nodes.sort_unstable();
                sendings.push(Sending { symbol, nodes });
            }
        }
    }
    sendings
}

/// The stopping sets that the valid phase does not rule out, base layer first.
fn small_sets(plan: &Plan) -> impl Iterator<Item = (usize, &Vec<u32>)> {
    plan.shape().layers().rev().flat_map(|layer| {
        let bound = layer_mu(plan.shape(), layer, plan.mu.unwrap_or(1));
        plan.facts[layer - 1]
            .stopping_sets
            .iter()
            .filter(move |set| set.len() < bound)
            .map(move |set| (layer, set))
    })
}

/// Sends a set's cover symbol to more of the nodes that lack the set, until fewer than h do.
fn top_ups(plan: &Plan) -> Vec<Sending> {
    let mut sampler = Sampler::new(plan.assignment.seed, "top-ups", 0);
    let mut holders = None;
    let mut sendings: Vec<Sending> = Vec::new();
    for (layer, set) in small_sets(plan) {
        let holders = holders.get_or_insert_with(|| {
            Holders::new(&plan.assignment, plan.shape(), plan.thresholds.nodes(), 0)
        });
        let mut nodes = holders.lacking(layer, set);
        let short = (nodes.len() + 1).saturating_sub(plan.thresholds.honest_voters());
        if short == 0 {
            continue;
        }
        sampler.shuffle(&mut nodes);
        nodes.truncate(short);
        let index = *plan.facts[layer - 1]
            .cover
            .iter()
            .find(|index| set.contains(index))
            .unwrap_or(&set[0]);
        let symbol = SymbolId { layer, index };
        nodes
            .iter()
            .for_each(|&node| holders.add(plan.shape(), node, symbol));
        match sendings.iter_mut().find(|sending| sending.symbol == symbol) {
            Some(sending) => sending.nodes.extend(nodes),
            None => sendings.push(Sending { symbol, nodes }),
        }
    }
    sendings
        .iter_mut()
        .for_each(|sending| sending.nodes.sort_unstable());
    sendings
}

/// A listed stopping set below its layer's d_j that h nodes lack, if there is one.
pub fn holder_rule_breach(plan: &Plan) -> Option<(usize, &Vec<u32>)> {
    let holders = Holders::new(&plan.assignment, plan.shape(), plan.thresholds.nodes(), 0);
    small_sets(plan)
        .find(|(layer, set)| holders.lacking(*layer, set).len() >= plan.thresholds.honest_voters())
}
