//! The report of a get through the gateway.

use serde::Serialize;

use super::facts::LISTED_NODES;
use super::outcome::{Outcome, explain, stall_of};
use crate::base::{Commitment, Height, NodeId, text};
use crate::coding::Stall;
use crate::gateway::Got;
use crate::planner::Plan;

/// What a get came to. It serialises as the JSON of `cito get`, whose keys are in alphabetical
/// order.
#[derive(Debug, Clone, Serialize)]
pub struct GetReport {
    bytes: Downloaded,
    /// The nodes that served data that does not verify.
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
    stall: Option<Stall>,
}

#[derive(Debug, Clone, Copy, Serialize)]
struct Downloaded {
    retrieval_wire: u64,
}

impl GetReport {
    /// Reports what was `got` for `commitment` from a deployment of this plan.
    pub fn new(plan: &Plan, commitment: Commitment, got: &Got) -> Self {
        let outcome = Outcome::of(&got.verdict);
        let mut reason = explain(&got.verdict);
        if got.expired && outcome == Outcome::Stalled {
            reason = reason.map(|reason| reason + "; the block's retention has ended");
        }
        Self {
            bytes: Downloaded {
                retrieval_wire: got.wire,
            },
            caught: got.caught.clone(),
            commitment: commitment.to_string(),
            guarantee: plan.guarantee().to_string(),
            height: got.record.height,
            length: got.record.certificate.header.length(),
            outcome,
            reason,
            stall: stall_of(&got.verdict),
        }
    }

    /// The outcome in a line, and in a second one the nodes that were caught, if any were.
    pub fn text(&self) -> String {
        let detail = match &self.reason {
            Some(reason) => reason.clone(),
            None => format!(
                "{}, verified against the chain; {} downloaded",
                text::bytes(self.length as u64),
                text::bytes(self.bytes.retrieval_wire)
            ),
        };
        let mut lines = format!("{}: {detail}\n", self.outcome.name());
        if !self.caught.is_empty() {
            let caught = text::list(&self.caught, LISTED_NODES);
            lines += &format!("nodes caught serving bad data: {caught}\n");
        }
        lines
    }
}
