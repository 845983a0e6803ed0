//! A plan in figures.

use serde::Serialize;

use super::cost::{self, Formula, Payload};
use super::plan::Plan;
use crate::base::text::{self, bytes};
use crate::base::{ByTier, Tier};
use crate::protocol::Scheme;

/// How many layers a description lists before it cuts the list off.
const LISTED_LAYERS: usize = 16;

/// What a dispersal would send and guarantee. This is the JSON that `cito plan --json` prints.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct PlanSummary {
    /// The committee's size, N.
    pub nodes: usize,
    /// The most malicious nodes, f.
    pub faulty: usize,
    /// The votes of an ordinary certificate, N − f.
    pub quorum: usize,
    /// The fewest honest votes in it, N − 2f.
    pub honest_voters: usize,
    /// How symbols are assigned.
    pub scheme: Scheme,
    /// The kind of code.
    pub code: String,
    /// The symbols of each layer, top first.
    pub layers: Vec<usize>,
    /// The paper's μ, for the schemes that have one.
    pub mu: Option<usize>,
    /// The base symbols that each node is sent in the valid phase, for an ordinary certificate.
    pub k: usize,
    /// The votes that each tier needs, and its k, cheapest first.
    pub tiers: Vec<TierSummary>,
    /// The size of each layer's cover, which the secure phase sends.
    pub covers: Vec<usize>,
    /// The symbols that the holder rule adds to the secure phase, over all nodes.
    pub top_ups: usize,
    /// Whether each symbol travels with a proof of its own.
    pub separate_proofs: bool,
    /// The seed of the assignment.
    pub seed: u64,
    /// The chance, over the seed, that a committed block could be withheld. `None` is no guarantee.
    pub failure_bound: Option<f64>,
    /// The guarantee and its basis, in words.
    pub guarantee: String,
    /// The block that the costs are for.
    pub block_bytes: usize,
    /// The symbol, proof and root bytes that are sent when every node votes.
    pub payload_bytes: u64,
    /// The most of those that go to one node.
    pub stored_bytes: u64,
    /// The paper's cost expression.
    pub formula_bytes: u64,
    /// The largest incorrect-coding proof, with its header.
    pub fraud_proof_bytes: usize,
    /// Sending every node the whole block.
    pub replication_bytes: u64,
    /// N·b/h, below which no scheme with an ordinary quorum can go.
    pub floor_bytes: u64,
}

/// One tier of a plan.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct TierSummary {
    /// The votes that a certificate of this tier needs.
    pub votes: usize,
    /// The base symbols that each voter holds.
    pub k: usize,
    /// The bytes that giving every node this share takes.
    pub payload_bytes: u64,
}

/// A plan's figures for a block of `block_bytes`. It draws every node's share of every tier.
pub fn summarise(plan: &Plan, block_bytes: usize) -> PlanSummary {
    let thresholds = plan.thresholds;
    let shape = plan.shape();
    let assignment = &plan.coding.assignment;
    let payloads: ByTier<Payload> = assignment
        .tiers
        .keys()
        .map(|tier| Payload::of(plan, tier, block_bytes))
        .collect();
    let mut tiers = Vec::new();
    for (tier, terms) in assignment.tiers.iter() {
        tiers.push(TierSummary {
            votes: terms.votes,
            k: terms.k,
            payload_bytes: payloads[tier].total,
        });
    }
    let cheapest = payloads[Tier::CHEAPEST];
    let top_ups = assignment.top_ups.iter().map(|sending| sending.nodes.len());
    PlanSummary {
        nodes: thresholds.nodes(),
        faulty: thresholds.faulty(),
        quorum: thresholds.quorum(),
        honest_voters: thresholds.honest_voters(),
        scheme: plan.scheme,
        code: plan.code.clone(),
        layers: shape.layers().map(|layer| shape.size(layer)).collect(),
        mu: plan.mu,
        k: plan.k(),
        tiers,
        covers: plan.cover_sizes(),
        top_ups: top_ups.sum(),
        separate_proofs: plan.coding.separate_proofs,
        seed: assignment.seed,
        failure_bound: plan.guarantee.failure_bound,
        guarantee: plan.guarantee.to_string(),
        block_bytes,
        payload_bytes: cheapest.total,
        stored_bytes: cheapest.largest_share,
        formula_bytes: Formula::of(plan, block_bytes).total(),
        fraud_proof_bytes: plan.coding.codes.largest_proof(block_bytes),
        replication_bytes: cost::replication(thresholds, block_bytes),
        floor_bytes: cost::floor(thresholds, block_bytes),
    }
}

/// The plan and its guarantee, as labelled lines for [`text::facts`].
pub fn describe(plan: &PlanSummary) -> Vec<(&'static str, String)> {
    let committee = format!(
        "{} nodes, at most {} malicious; a quorum of {} has {} honest votes",
        plan.nodes, plan.faulty, plan.quorum, plan.honest_voters
    );
    let layers = text::list(&plan.layers, LISTED_LAYERS);
    let mut scheme = format!(
        "{}, k = {}, {} codes of {layers} symbols, seed {}",
        plan.scheme, plan.k, plan.code, plan.seed
    );
    if plan.separate_proofs {
        scheme += ", separate proofs";
    }
    let mut lines = vec![("committee", committee), ("plan", scheme)];
    if plan.scheme == Scheme::KSecure {
        let covers = text::list(&plan.covers, LISTED_LAYERS);
        let secured = format!("covers of {covers} symbols; {} top-ups", plan.top_ups);
        lines.push(("secure phase", secured));
    }
    if plan.tiers.len() > 1 {
        let tiers: Vec<String> = plan.tiers.iter().map(describe_tier).collect();
        lines.push(("tiers", tiers.join(", ")));
    }
    lines.push(("guarantee", plan.guarantee.clone()));
    lines
}

fn describe_tier(tier: &TierSummary) -> String {
    let payload = bytes(tier.payload_bytes);
    format!("k = {} with {} votes ({payload})", tier.k, tier.votes)
}
