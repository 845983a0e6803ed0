//! One experiment, from a block to its outcome, and the report of it that `run` and `put` print.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use serde::Serialize;
use tokio::time::Instant;

use crate::adversary::NodeMode;
use crate::adversary::client::Attack;
use crate::adversary::starve::{Aim, random_subsets_decoding};
use crate::base::text::bytes;
use crate::base::{NodeId, text};
use crate::client::disperser::{Answer, Dispersal, Receipt};
use crate::client::handle::Client;
use crate::client::ledger::{Fetched, Sent};
use crate::client::retriever::Retrieval;
use crate::coding::cit::decoder::{Origin, Verdict};
use crate::planner::Plan;
use crate::planner::summary::{PlanSummary, describe, summarise};
use crate::protocol::Deployment;
use crate::report::ledger::Ledger;
use crate::transport::CallError;

/// How many random sets of nodes a `starve` report holds against the attack's choice.
const RANDOM_DRAWS: usize = 100;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Outcome {
    Retrieved,
    /// A put's success: nothing was retrieved.
    Committed,
    NotCommitted,
    Stalled,
    IncorrectCoding,
}

impl Outcome {
    pub fn of(verdict: &Verdict) -> Self {
        match verdict {
            Verdict::Block(_) => Self::Retrieved,
            Verdict::Stalled { .. } => Self::Stalled,
            Verdict::IncorrectCoding(_) => Self::IncorrectCoding,
        }
    }

    pub fn name(self) -> &'static str {
        [
            "retrieved",
            "committed",
            "not-committed",
            "stalled",
            "incorrect-coding",
        ][self as usize]
    }
}

/// Why a verdict is not the block, in a line.
pub fn explain(verdict: &Verdict) -> Option<String> {
    match verdict {
        Verdict::Block(_) => None,
        Verdict::Stalled {
            layer,
            stopping_set,
        } => Some(format!(
            "peeling ends in layer {layer} at a stopping set of {} symbols: {}",
            stopping_set.len(),
            text::list(stopping_set, 32)
        )),
        Verdict::IncorrectCoding(proof) => Some(format!(
            "{}; the proof has {}",
            proof.claim,
            bytes(proof.encode().len() as u64)
        )),
    }
}

/// Everything that happened in a run.
pub struct Experiment {
    pub deployment: Arc<Deployment>,
    pub block: Bytes,
    pub attack: Attack,
    pub dispersal: Dispersal,
    pub retrieval: Option<Retrieval>,
    /// Each stage, and the time from the start to its end.
    pub stages: Vec<(String, Duration)>,
}

impl Experiment {
    /// Builds the tree, disperses it and, if the block is committed, retrieves it from the nodes.
    pub async fn run(client: &Client, attack: Attack, block: Bytes) -> Result<Self, CallError> {
        let (started, deployment) = (Instant::now(), client.network.deployment.clone());
        let supply = attack.supply(&deployment, block.clone()).await?;
        let built = started.elapsed();
        let dispersal = attack.launch(client, supply).await?;
        let mut stages = vec![("build the tree".to_owned(), built)];
        stages.extend(
            dispersal
                .stages
                .iter()
                .map(|(stage, end)| (stage.clone(), built + *end)),
        );
        let mut retrieval = None;
        if dispersal.receipt.committed.is_ok() {
            retrieval = Some(
                client
                    .retrieve(
                        dispersal.receipt.commitment,
                        deployment.plan().assignment.seed,
                    )
                    .await?,
            );
            stages.push(("retrieve".into(), started.elapsed()));
        }
        Ok(Self {
            deployment,
            block,
            attack,
            dispersal,
            retrieval,
            stages,
        })
    }

    pub fn report(&self) -> Report {
        let mut report = Report::new(
            self.deployment.plan(),
            self.block.len(),
            &self.dispersal.receipt,
            self.retrieval.as_ref(),
        );
        report.add_attack(self.deployment.plan(), &self.attack, &self.dispersal);
        let starts = std::iter::once(Duration::ZERO).chain(self.stages.iter().map(|(_, end)| *end));
        let stages = self.stages.iter().zip(starts);
        report.timeline = stages
            .map(|((stage, end), start)| Stage {
                stage: stage.clone(),
                start: start.as_secs_f64(),
                end: end.as_secs_f64(),
            })
            .collect();
        report
    }
}

#[derive(Debug, Clone, Serialize)]
pub struct Report {
    pub outcome: Outcome,
    /// Why the outcome is not the block.
    pub reason: Option<String>,
    pub commitment: String,
    pub plan: PlanSummary,
    pub bytes: Totals,
    pub votes: usize,
    pub certificate: Option<Certified>,
    pub client: &'static str,
    /// The nodes in each malicious mode.
    pub malicious: BTreeMap<NodeMode, Vec<NodeId>>,
    pub starve: Option<Starvation>,
    pub bad_votes: Vec<NodeId>,
    /// The nodes that served data that does not verify.
    pub caught: Vec<NodeId>,
    pub symbols: Vec<LayerCount>,
    pub stall: Option<Stall>,
    /// Where the chain marked the block invalid.
    pub invalid_at: Option<u64>,
    pub timeline: Vec<Stage>,
    pub ledger: Ledger,
}

#[derive(Debug, Clone, Copy, Serialize)]
pub struct Totals {
    pub formula: u64,
    pub payload: u64,
    pub wire: u64,
    pub retrieval_wire: u64,
    pub replication: u64,
    pub floor: u64,
}

#[derive(Debug, Clone, Copy, Serialize)]
pub struct Certified {
    pub height: u64,
    pub tier: u8,
    pub signers: usize,
}

#[derive(Debug, Clone, Serialize)]
pub struct Starvation {
    #[serde(flatten)]
    pub aim: Aim,
    /// The best aim in each tier that was tried.
    pub tiers: Vec<Aim>,
    pub random_draws: usize,
    /// How many of those draws, of as many nodes as the attack served, would decode.
    pub random_draws_decoding: usize,
}

#[derive(Debug, Clone, Copy, Serialize)]
pub struct LayerCount {
    pub layer: usize,
    pub received: usize,
    pub peeled: usize,
    pub stuck: usize,
}

#[derive(Debug, Clone, Serialize)]
pub struct Stall {
    pub layer: usize,
    pub stopping_set: Vec<u32>,
}

impl Stall {
    pub fn of(verdict: &Verdict) -> Option<Self> {
        let Verdict::Stalled {
            layer,
            stopping_set,
        } = verdict
        else {
            return None;
        };
        Some(Self {
            layer: *layer,
            stopping_set: stopping_set.clone(),
        })
    }
}

/// In seconds from the start.
#[derive(Debug, Clone, Serialize)]
pub struct Stage {
    pub stage: String,
    pub start: f64,
    pub end: f64,
}

impl Report {
    pub fn new(
        plan: &Plan,
        block_bytes: usize,
        receipt: &Receipt,
        retrieval: Option<&Retrieval>,
    ) -> Self {
        let (plan, sent, verdict) = (
            summarise(plan, block_bytes),
            Sent::sum(&receipt.sent),
            retrieval.map(|retrieval| &retrieval.verdict),
        );
        let symbols = (1..)
            .zip(retrieval.iter().flat_map(|retrieval| &retrieval.origins))
            .map(|(layer, origins)| {
                let count = |wanted| origins.iter().filter(|&&origin| origin == wanted).count();
                LayerCount {
                    layer,
                    received: count(Origin::Received),
                    peeled: count(Origin::Peeled),
                    stuck: count(Origin::Stuck),
                }
            });
        let certified = receipt.committed.as_ref().ok();
        Self {
            outcome: verdict.map_or(
                if certified.is_some() {
                    Outcome::Committed
                } else {
                    Outcome::NotCommitted
                },
                Outcome::of,
            ),
            reason: receipt
                .committed
                .as_ref()
                .err()
                .cloned()
                .or(verdict.and_then(explain)),
            commitment: receipt.commitment.to_string(),
            bytes: Totals {
                formula: plan.formula_bytes,
                payload: sent.payload(),
                wire: sent.wire,
                retrieval_wire: retrieval
                    .map_or(0, |retrieval| Fetched::sum(&retrieval.fetched).wire),
                replication: plan.replication_bytes,
                floor: plan.floor_bytes,
            },
            plan,
            votes: receipt.votes,
            certificate: certified.map(|(certificate, height)| Certified {
                height: *height,
                tier: certificate.tier,
                signers: certificate.signers().count(),
            }),
            client: "honest",
            malicious: BTreeMap::new(),
            starve: None,
            bad_votes: Vec::new(),
            caught: retrieval.map(Retrieval::caught).unwrap_or_default(),
            symbols: symbols.collect(),
            stall: verdict.and_then(Stall::of),
            invalid_at: retrieval.and_then(|retrieval| retrieval.invalid_at),
            timeline: Vec::new(),
            ledger: Ledger::new(receipt, retrieval),
        }
    }

    pub fn add_attack(&mut self, plan: &Plan, attack: &Attack, dispersal: &Dispersal) {
        self.client = attack.mode.name();
        for (node, &mode) in (0..)
            .zip(&attack.modes)
            .filter(|(_, mode)| **mode != NodeMode::Honest)
        {
            self.malicious.entry(mode).or_default().push(node);
        }
        self.bad_votes = (0..)
            .zip(&dispersal.answers)
            .filter(|(_, answer)| **answer == Answer::BadVote)
            .map(|(node, _)| node)
            .collect();
        self.starve = attack.aim().map(|aim| Starvation {
            aim: aim.clone(),
            tiers: attack.aims.clone(),
            random_draws: RANDOM_DRAWS,
            random_draws_decoding: random_subsets_decoding(
                plan,
                aim.tier,
                aim.needed,
                RANDOM_DRAWS,
                plan.assignment.seed,
            ),
        });
    }

    /// The summary, a label and a line each.
    pub fn facts(&self) -> Vec<(&'static str, String)> {
        let mut facts = describe(&self.plan);
        let mut add = |label, line: Option<String>| facts.extend(line.map(|line| (label, line)));
        let nodes = |nodes: &[NodeId]| {
            (!nodes.is_empty()).then(|| {
                format!(
                    "{} {}",
                    if nodes.len() == 1 { "node" } else { "nodes" },
                    text::list(nodes, 24)
                )
            })
        };
        add(
            "block",
            Some(format!(
                "{}, commitment {}",
                bytes(self.plan.block_bytes as u64),
                self.commitment
            )),
        );
        let modes: Vec<String> = self
            .malicious
            .iter()
            .map(|(mode, nodes)| format!("{} {mode}", nodes.len()))
            .collect();
        add("malicious", (!modes.is_empty()).then(|| modes.join(", ")));
        add(
            "client",
            (self.client != "honest").then(|| self.client.into()),
        );
        if let Some(Starvation {
            aim,
            tiers,
            random_draws,
            random_draws_decoding,
        }) = &self.starve
        {
            for other in tiers.iter().filter(|other| other.tier != aim.tier) {
                add(
                    "considered",
                    Some(format!("in tier {}, {other}", other.tier)),
                );
            }
            add(
                "aimed at",
                Some(if self.plan.tiers.len() > 1 {
                    format!("in tier {}, {aim}", aim.tier)
                } else {
                    aim.to_string()
                }),
            );
            add(
                "",
                Some(format!("symbols {}", text::list(&aim.stopping_set, 32))),
            );
            add(
                "",
                Some(format!(
                    "{} nodes taken at random decode in {random_draws_decoding} of {random_draws} draws",
                    aim.needed
                )),
            );
        }
        let certificate = self.certificate.map_or(
            String::new(),
            |Certified {
                 height,
                 tier,
                 signers,
             }| {
                let tier = if self.plan.tiers.len() > 1 {
                    format!(" in tier {tier}")
                } else {
                    String::new()
                };
                format!("; a certificate of {signers}{tier} was committed at height {height}")
            },
        );
        add(
            "votes",
            Some(format!(
                "{} of {}{certificate}",
                self.votes, self.plan.nodes
            )),
        );
        add("bad votes", nodes(&self.bad_votes));
        add(
            "caught",
            nodes(&self.caught).map(|nodes| nodes + " served bad data"),
        );
        let layers = self
            .symbols
            .iter()
            .map(|count| format!("{} + {}", count.received, count.peeled))
            .collect::<Vec<_>>();
        add(
            "symbols",
            (!layers.is_empty())
                .then(|| format!("received + peeled, top layer first: {}", layers.join(", "))),
        );
        let Totals {
            formula,
            payload,
            wire,
            retrieval_wire,
            replication,
            floor,
        } = self.bytes;
        add(
            "sent",
            Some(format!(
                "{} on the wire, {} of it payload",
                bytes(wire),
                bytes(payload)
            )),
        );
        add(
            "beside",
            Some(format!(
                "the paper's formula {}, full replication {}, the floor {}",
                bytes(formula),
                bytes(replication),
                bytes(floor)
            )),
        );
        add(
            "downloaded",
            (retrieval_wire > 0).then(|| bytes(retrieval_wire)),
        );
        add(
            "outcome",
            Some(
                self.reason
                    .as_ref()
                    .map_or(self.outcome.name().into(), |reason| {
                        format!("{}: {reason}", self.outcome.name())
                    }),
            ),
        );
        add(
            "",
            self.invalid_at
                .map(|height| format!("the chain marked the block invalid at height {height}")),
        );
        facts
    }
}
