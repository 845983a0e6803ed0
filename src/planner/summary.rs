//! A plan in figures.

use serde::Serialize;

use super::cost::{self, Formula, Payload};
use super::plan::Plan;
use super::tree_plan::TreePlan;
use crate::base::Tier;
use crate::base::text::{self, bytes};
use crate::coding::MAX_BLOCK_BYTES;
use crate::coding::fingerprint::Sharding;
use crate::protocol::{Guarantee, Scheme};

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
    /// The chance, over the seed, that a committed block could be withheld. With fingerprints,
    /// the chance that one try of a client names two blocks. `None` is no guarantee.
    pub failure_bound: Option<f64>,
    /// The guarantee and its basis, in words.
    pub guarantee: String,
    /// The block that the costs are for.
    pub block_bytes: usize,
    /// The symbol, proof and root bytes that are sent when every node votes.
    pub payload_bytes: u64,
    /// The most of those that go to one node.
    pub stored_bytes: u64,
    /// The paper's cost expression or, with fingerprints, N times the largest share.
    pub formula_bytes: u64,
    /// The largest incorrect-coding proof, with its header. It is 0 where none is needed.
    pub fraud_proof_bytes: usize,
    /// Sending every node the whole block.
    pub replication_bytes: u64,
    /// N·b/h, below which no scheme with an ordinary quorum can go.
    pub floor_bytes: u64,
    /// The shards of a fingerprint scheme. The other schemes have none.
    pub shards: Option<ShardSummary>,
}

/// What is particular to a fingerprint scheme.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct ShardSummary {
    /// The length of each node's shard of the block.
    pub shard_bytes: usize,
    /// The length of a fingerprint.
    pub fingerprint_bits: usize,
    /// The longest block that this committee can code.
    pub longest_block_bytes: usize,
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
    let thresholds = plan.thresholds();
    let guarantee = plan.guarantee();
    let cheapest = Payload::of(plan, Tier::CHEAPEST, block_bytes);
    let mut summary = PlanSummary {
        nodes: thresholds.nodes(),
        faulty: thresholds.faulty(),
        quorum: thresholds.quorum(),
        honest_voters: thresholds.honest_voters(),
        scheme: plan.scheme(),
        code: String::new(),
        layers: Vec::new(),
        mu: None,
        k: plan.k(),
        tiers: Vec::new(),
        covers: Vec::new(),
        top_ups: 0,
        separate_proofs: false,
        seed: plan.seed(),
        failure_bound: guarantee.failure_bound,
        guarantee: guarantee.describe(thresholds),
        block_bytes,
        payload_bytes: cheapest.total,
        stored_bytes: cheapest.largest_share,
        formula_bytes: 0,
        fraud_proof_bytes: 0,
        replication_bytes: cost::replication(thresholds, block_bytes),
        floor_bytes: cost::floor(thresholds, block_bytes),
        shards: None,
    };
    match plan {
        Plan::Tree(tree) => summary.add_tree(plan, tree),
        Plan::Fingerprint(plan) => summary.add_shards(plan.sharding),
    }
    summary
}

impl PlanSummary {
    /// Fills in what is particular to the `tree` of `plan`.
    fn add_tree(&mut self, plan: &Plan, tree: &TreePlan) {
        let shape = tree.shape();
        let assignment = &tree.coding.assignment;
        for (tier, terms) in assignment.tiers.iter() {
            let payload_bytes = match tier {
                Tier::CHEAPEST => self.payload_bytes,
                _ => Payload::of(plan, tier, self.block_bytes).total,
            };
            self.tiers.push(TierSummary {
                votes: terms.votes,
                k: terms.k,
                payload_bytes,
            });
        }
        let top_ups = assignment.top_ups.iter().map(|sending| sending.nodes.len());
        self.code = tree.code.clone();
        self.layers = shape.layers().map(|layer| shape.size(layer)).collect();
        self.mu = tree.mu;
        self.covers = tree.cover_sizes();
        self.top_ups = top_ups.sum();
        self.separate_proofs = tree.coding.separate_proofs;
        self.formula_bytes = Formula::of(tree, self.block_bytes).total();
        self.fraud_proof_bytes = tree.coding.codes.largest_proof(self.block_bytes);
    }

    /// Fills in what is particular to a fingerprint scheme, whose shards count as one layer.
    fn add_shards(&mut self, sharding: Sharding) {
        self.tiers.push(TierSummary {
            votes: self.quorum,
            k: self.k,
            payload_bytes: self.payload_bytes,
        });
        self.code = "reed-solomon".into();
        self.layers = vec![sharding.shards()];
        self.covers = vec![0];
        self.formula_bytes = self.nodes as u64 * self.stored_bytes;
        self.fraud_proof_bytes = sharding.largest_proof(self.block_bytes);
        self.shards = Some(ShardSummary {
            shard_bytes: sharding.shard_bytes(self.block_bytes),
            fingerprint_bits: sharding.fingerprint_bits(),
            longest_block_bytes: sharding.longest_block(),
        });
    }

    /// What to call [`Self::formula_bytes`].
    pub(crate) fn formula_name(&self) -> &'static str {
        match self.shards {
            Some(_) => "the scheme's formula",
            None => "the paper's formula",
        }
    }
}

/// The plan and its guarantee, as labelled lines for [`text::facts`].
pub fn describe(plan: &PlanSummary) -> Vec<(&'static str, String)> {
    let committee = format!(
        "{} nodes, at most {} malicious; a quorum of {} has {} honest votes",
        plan.nodes, plan.faulty, plan.quorum, plan.honest_voters
    );
    let scheme = match plan.shards {
        Some(shards) => describe_shards(plan, shards),
        None => describe_tree(plan),
    };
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
    if let Some(shards) = plan.shards
        && shards.longest_block_bytes < MAX_BLOCK_BYTES
    {
        let longest = bytes(shards.longest_block_bytes as u64);
        lines.push((
            "blocks",
            format!("at most {longest}, whose shards have 4 GiB in all"),
        ));
    }
    lines.push(("guarantee", plan.guarantee.clone()));
    lines
}

/// The committee and the guarantee alone, in words that need no knowledge of the scheme.
pub fn describe_briefly(plan: &PlanSummary) -> Vec<(&'static str, String)> {
    let committee = format!(
        "{}, scheme {}, seed {}",
        text::count(plan.nodes as u64, "node"),
        plan.scheme,
        plan.seed
    );
    let guarantee = match plan.failure_bound {
        Some(bound) => Guarantee::promise(bound, plan.faulty),
        None => plan.guarantee.clone(),
    };
    vec![("committee", committee), ("guarantee", guarantee)]
}

fn describe_tree(plan: &PlanSummary) -> String {
    let layers = text::list(&plan.layers, LISTED_LAYERS);
    let mut line = format!(
        "{}, k = {}, {} codes of {layers} symbols, seed {}",
        plan.scheme, plan.k, plan.code, plan.seed
    );
    if plan.separate_proofs {
        line += ", separate proofs";
    }
    line
}

fn describe_shards(plan: &PlanSummary, shards: ShardSummary) -> String {
    format!(
        "{}, one Reed-Solomon shard of {} for each node, seed {}",
        plan.scheme,
        bytes(shards.shard_bytes as u64),
        plan.seed
    )
}

fn describe_tier(tier: &TierSummary) -> String {
    let payload = bytes(tier.payload_bytes);
    format!("k = {} with {} votes ({payload})", tier.k, tier.votes)
}
