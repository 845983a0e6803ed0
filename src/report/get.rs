//! The report of a get through the gateway.

use std::collections::BTreeMap;

use serde::Serialize;

use super::facts::{Facts, describe_download};
use super::modes::Modes;
use super::outcome::{Outcome, explain, stall_of};
use super::summary::{LayerCount, Seconds};
use super::timeline::{self, TimedStage};
use crate::adversary::NodeMode;
use crate::base::node_set::name_nodes;
use crate::base::{Commitment, EpochNumber, Height, NodeId, text};
use crate::coding::{Stall, Verdict};
use crate::gateway::Got;
use crate::planner::Plan;
use crate::planner::summary::{PlanSummary, describe};

/// What a get came to. It serialises as the JSON of `cito get`.
#[derive(Debug, Clone, Serialize)]
pub struct GetReport {
    bytes: Downloaded,
    /// The nodes that served data that does not verify, as the gateway claims.
    caught: Vec<NodeId>,
    commitment: String,
    guarantee: String,
    /// Where the chain committed the block.
    height: Height,
    /// The block's length, as its header declares it.
    length: usize,
    /// Retrieved, stalled or incorrectly coded.
    pub outcome: Outcome,
    /// Why the outcome is not the block.
    reason: Option<String>,
    /// Where the gateway says that decoding stopped.
    pub(super) stall: Option<Stall>,
    /// Whether the block's retention has ended, by the chain's clock.
    expired: bool,
    /// The fields that are the gateway's word, which the chain cannot bear out.
    claims: Vec<&'static str>,
    /// Each node's own word, where it was asked.
    pub(super) modes: Modes,
    /// The nodes in each malicious mode.
    malicious: BTreeMap<NodeMode, Vec<NodeId>>,
    /// How the gateway came by the symbols of each layer. Empty unless it gave its details.
    symbols: Vec<LayerCount>,
    /// The get's stages, each starting where the one before it ends.
    pub(super) timeline: Vec<TimedStage>,
    seconds: Seconds,
    /// The block's.
    epoch: EpochNumber,
    /// After a stall, the nodes that did not answer, as the gateway claims.
    silent: Vec<NodeId>,
    /// The same for those that said that they lack the block.
    lacking: Vec<NodeId>,
    /// The bytes that were asked for, unless all were.
    range: Option<Part>,
}

/// Some bytes of a block, with both ends included.
#[derive(Debug, Clone, Copy, Serialize)]
struct Part {
    first: usize,
    last: usize,
}

#[derive(Debug, Clone, Copy, Serialize)]
struct Downloaded {
    retrieval_wire: u64,
    /// These parts of it are `None` unless the gateway gave its details.
    retrieval_rejected: Option<u64>,
    retrieval_unfinished: Option<u64>,
}

/// Why a get through the gateway gave no block, in a line. `None` if it gave one.
pub fn explain_got(got: &Got) -> Option<String> {
    let reason = explain(&got.verdict, &got.unhelpful, got.slow_link)?;
    Some(match got.verdict {
        Verdict::Stalled(_) if got.record.invalid_at.is_some() => format!(
            "the chain has convicted the block of incorrect coding, which is final, and has lost \
             the proof; the client service says that {reason}"
        ),
        Verdict::Stalled(_) if got.expired => {
            "the block's retention has ended, and nodes need keep it no longer".into()
        }
        Verdict::Stalled(_) => {
            format!("the chain has the block, and the client service says that {reason}")
        }
        Verdict::Block(_) | Verdict::IncorrectCoding(_) => reason,
    })
}

impl GetReport {
    /// Reports what was `got` for `commitment` from a deployment of this plan.
    pub fn new(plan: &Plan, commitment: Commitment, got: &Got) -> Self {
        let details = got.details.as_ref();
        let symbols = details.map(|details| LayerCount::of_each_layer(&details.origins));
        let mut claims = vec!["bytes", "caught", "stall"];
        claims.extend(details.map(|_| "symbols"));
        let outcome = Outcome::of(&got.verdict);
        if outcome == Outcome::Stalled {
            claims.extend(["silent", "lacking"]);
        }
        Self {
            bytes: Downloaded {
                retrieval_wire: got.wire,
                retrieval_rejected: details.map(|details| details.fetched.rejected),
                retrieval_unfinished: details.map(|details| details.fetched.unfinished),
            },
            caught: got.unhelpful.caught.clone(),
            silent: got.unhelpful.silent.clone(),
            lacking: got.unhelpful.lacking.clone(),
            range: got.part.as_ref().map(|part| Part {
                first: part.start,
                last: part.end - 1,
            }),
            commitment: commitment.to_string(),
            guarantee: plan.guarantee().describe(plan.thresholds()),
            height: got.record.height,
            length: got.record.certificate.header.length(),
            outcome,
            reason: explain_got(got),
            stall: stall_of(&got.verdict),
            expired: got.expired,
            epoch: got.epoch,
            claims,
            modes: Modes::default(),
            malicious: BTreeMap::new(),
            symbols: symbols.unwrap_or_default(),
            timeline: timeline::of_get(got),
            seconds: Seconds {
                commit: None,
                retrieval: Some(got.times.checked.as_secs_f64()),
            },
        }
    }

    /// Adds what the nodes say of their own modes.
    pub fn with_modes(self, modes: Modes) -> Self {
        Self {
            malicious: modes.malicious(),
            modes,
            ..self
        }
    }

    /// The report as labels with a line each, from the `plan` to the outcome.
    pub fn facts(&self, plan: &PlanSummary) -> Facts {
        let mut facts = describe(plan);
        let length = text::bytes(self.length as u64);
        let block = format!(
            "{length} at height {}, commitment {}",
            self.height, self.commitment
        );
        facts.push(("block", block));
        if let Some(Part { first, last }) = self.range {
            facts.push(("range", format!("bytes {first}-{last}")));
        }
        facts.extend(self.modes.facts());
        if !self.caught.is_empty() {
            facts.push(("caught", name_nodes(&self.caught) + " served bad data"));
        }
        facts.push(("downloaded", self.describe_download()));
        if let Some(seconds) = self.seconds.retrieval {
            facts.push(("took", format!("{seconds:.3} s to retrieve")));
        }
        let detail = self
            .reason
            .as_deref()
            .unwrap_or("verified against the chain");
        facts.push(("outcome", format!("{}: {detail}", self.outcome.name())));
        facts
    }

    fn describe_download(&self) -> String {
        let rejected = self.bytes.retrieval_rejected.unwrap_or(0);
        let unfinished = self.bytes.retrieval_unfinished.unwrap_or(0);
        describe_download(self.bytes.retrieval_wire, rejected, unfinished)
    }

    /// The outcome in a line, with the time that it took.
    pub fn headline(&self) -> String {
        let took = text::seconds(self.seconds.retrieval.unwrap_or_default());
        if let Some(reason) = &self.reason {
            return format!("{} after {took}: {reason}", self.outcome.in_words());
        }
        let mut what = text::bytes(self.length as u64);
        if let Some(Part { first, last }) = self.range {
            what = format!("bytes {first}-{last} of {what}");
        }
        let downloaded = text::bytes(self.bytes.retrieval_wire);
        format!("retrieved {what} in {took}, verified against the chain; {downloaded} downloaded")
    }

    /// Who served bad data, unless the headline tells that.
    pub fn remark(&self) -> Option<String> {
        let is_news = !self.caught.is_empty() && self.outcome != Outcome::Stalled;
        let caught = name_nodes(&self.caught);
        is_news.then(|| format!("the client service says that it caught {caught} serving bad data"))
    }
}
