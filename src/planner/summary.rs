//! A plan in figures, alone and beside the other schemes.

use serde::Serialize;

use super::cost::{Formula, Payload, ReedSolomon};
use super::plan::Codes;
use super::{Plan, PlanRequest, cost};
use crate::base::text::{self, bytes};
use crate::coding::cit::IncorrectCodingProof;
use crate::design::shipped::Family;
use crate::protocol::provenance::Scheme;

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

pub fn summarise(plan: &Plan, block_bytes: usize) -> PlanSummary {
    let (thresholds, shape, assignment) = (plan.thresholds, plan.shape(), &plan.assignment);
    let payloads: Vec<Payload> = (0..assignment.tiers.len())
        .map(|tier| Payload::of(plan, tier, block_bytes))
        .collect();
    let tiers = assignment
        .tiers
        .iter()
        .zip(&payloads)
        .map(|(tier, payload)| TierSummary {
            votes: tier.votes,
            k: tier.k,
            payload_bytes: payload.total,
        });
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
        tiers: tiers.collect(),
        covers: plan.facts.iter().map(|facts| facts.cover.len()).collect(),
        top_ups: assignment
            .top_ups
            .iter()
            .map(|sending| sending.nodes.len())
            .sum(),
        separate_proofs: plan.separate_proofs,
        seed: assignment.seed,
        failure_bound: plan.guarantee.failure_bound,
        guarantee: plan.guarantee.to_string(),
        block_bytes,
        payload_bytes: payloads[0].total,
        stored_bytes: payloads[0].largest_share,
        formula_bytes: Formula::of(plan, block_bytes).total(),
        fraud_proof_bytes: IncorrectCodingProof::largest(&plan.coding, block_bytes),
        replication_bytes: cost::replication(thresholds, block_bytes),
        floor_bytes: cost::floor(thresholds, block_bytes),
    }
}

/// The plan and its guarantee, a line each.
pub fn describe(plan: &PlanSummary) -> Vec<(&'static str, String)> {
    let mut scheme = format!(
        "{}, k = {}, {} codes of {} symbols, seed {}",
        plan.scheme,
        plan.k,
        plan.code,
        text::list(&plan.layers, 16),
        plan.seed
    );
    if plan.separate_proofs {
        scheme += ", separate proofs";
    }
    let committee = format!(
        "{} nodes, at most {} malicious; a quorum of {} has {} honest votes",
        plan.nodes, plan.faulty, plan.quorum, plan.honest_voters
    );
    let mut lines = vec![("committee", committee), ("plan", scheme)];
    if plan.scheme == Scheme::KSecure {
        lines.push((
            "secure phase",
            format!(
                "covers of {} symbols; {} top-ups",
                text::list(&plan.covers, 16),
                plan.top_ups
            ),
        ));
    }
    if plan.tiers.len() > 1 {
        let tiers = plan.tiers.iter().map(|tier| {
            format!(
                "k = {} with {} votes ({})",
                tier.k,
                tier.votes,
                bytes(tier.payload_bytes)
            )
        });
        lines.push(("tiers", tiers.collect::<Vec<_>>().join(", ")));
    }
    lines.push(("guarantee", plan.guarantee.clone()));
    lines
}

/// One way to disperse a block.
#[derive(Debug, Clone, PartialEq, Default, Serialize)]
pub struct Alternative {
    pub name: String,
    /// Whether cito runs it. The others are computed for comparison.
    pub runs: bool,
    pub k: Option<usize>,
    pub payload_bytes: Option<u64>,
    pub stored_bytes: Option<u64>,
    pub fraud_proof_bytes: Option<u64>,
    pub failure_bound: Option<f64>,
    pub note: String,
}

#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Comparison {
    pub comparison: Vec<Alternative>,
    /// Of replication and cito's schemes, the one that sends least with an ordinary quorum.
    pub cheapest: String,
}

/// Every scheme with its guarantee, for the committee and the block of `request`. `planned` is the
/// summary of that very request.
pub fn compare(request: &PlanRequest, planned: &PlanSummary) -> Comparison {
    let (thresholds, block_bytes) = (request.thresholds, request.block_bytes);
    let alternative = |scheme: Scheme, optimistic: bool| {
        let name = if optimistic {
            format!("{scheme} --optimistic")
        } else {
            scheme.to_string()
        };
        let summary = if (scheme, optimistic, None)
            == (request.scheme, request.optimistic, request.unsafe_k)
        {
            Ok(planned.clone())
        } else {
            let codes = if scheme == Scheme::Lean {
                Codes::Shipped(Family::DePeg)
            } else {
                request.codes.clone()
            };
            let mu = request.mu.filter(|_| scheme == request.scheme);
            Plan::new(&PlanRequest {
                scheme,
                optimistic,
                codes,
                mu,
                unsafe_k: None,
                ..request.clone()
            })
            .map(|plan| summarise(&plan, block_bytes))
        };
        match summary {
            Ok(plan) => Alternative {
                name,
                runs: true,
                k: Some(plan.tiers[0].k),
                payload_bytes: Some(plan.payload_bytes),
                stored_bytes: Some(plan.stored_bytes),
                fraud_proof_bytes: Some(plan.fraud_proof_bytes as u64),
                failure_bound: plan.failure_bound,
                note: if optimistic {
                    format!("if {} nodes vote", plan.tiers[0].votes)
                } else {
                    String::new()
                },
            },
            Err(error) => Alternative {
                name,
                runs: true,
                note: error.to_string(),
                ..Alternative::default()
            },
        }
    };
    let computed = |name: &str, payload, stored, proof, bound, note: &str| Alternative {
        name: name.into(),
        payload_bytes: Some(payload),
        stored_bytes: Some(stored),
        fraud_proof_bytes: proof,
        failure_bound: bound,
        note: note.into(),
        ..Alternative::default()
    };

    let mut comparison: Vec<Alternative> = Scheme::ALL
        .into_iter()
        .map(|scheme| alternative(scheme, false))
        .collect();
    let replication = computed(
        "replication",
        planned.replication_bytes,
        block_bytes as u64,
        None,
        Some(0.0),
        "computed: every node is sent the block",
    );
    let cheapest = comparison
        .iter()
        .chain([&replication])
        .filter_map(|row| Some((row.payload_bytes?, &row.name)))
        .min();
    let cheapest = cheapest.map_or_else(String::new, |(_, name)| name.clone());
    let tiered = Scheme::ALL.into_iter().filter(|&scheme| {
        scheme == Scheme::Lean || (scheme == request.scheme && request.optimistic)
    });
    comparison.extend(tiered.map(|scheme| alternative(scheme, true)));
    let coded = ReedSolomon::new(thresholds, block_bytes);
    comparison.extend([
        replication,
        computed(
            "reed-solomon",
            coded.total,
            coded.share,
            Some(coded.proof),
            Some(0.0),
            "computed, not run: 16 rows with Merkle proofs",
        ),
        computed(
            "floor",
            planned.floor_bytes,
            block_bytes.div_ceil(thresholds.honest_voters()) as u64,
            None,
            None,
            "computed: N·b/h",
        ),
    ]);
    Comparison {
        comparison,
        cheapest,
    }
}

impl Comparison {
    pub fn table(&self) -> String {
        let cell = |value: Option<String>| value.unwrap_or("-".into());
        let rows = self.comparison.iter().map(|row| {
            let size = |count: Option<u64>| cell(count.map(bytes));
            let bound = cell(row.failure_bound.map(|bound| {
                if bound == 0.0 {
                    "0".into()
                } else {
                    format!("{bound:.1e}")
                }
            }));
            // A refusal ends with its way out, which is the other rows of this table.
            let note = if row.payload_bytes.is_some() {
                &row.note
            } else {
                row.note.split(": ").next().unwrap_or("")
            };
            let k = cell(row.k.map(|k| k.to_string()));
            vec![
                row.name.clone(),
                k,
                size(row.payload_bytes),
                size(row.stored_bytes),
                size(row.fraud_proof_bytes),
                bound,
                note.into(),
            ]
        });
        let head = text::row([
            "scheme",
            "k",
            "sent",
            "stored a node",
            "largest proof",
            "failure bound",
        ]);
        text::table(&std::iter::once(head).chain(rows).collect::<Vec<_>>(), 1..6)
    }
}
