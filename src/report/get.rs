//! The report of a get through the gateway.

use serde::Serialize;

use super::facts::LISTED_NODES;
use super::outcome::{Outcome, explain, stall_of};
use crate::base::{Commitment, Height, NodeId, text};
use crate::coding::{Stall, Verdict};
use crate::gateway::Got;
use crate::planner::Plan;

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
    stall: Option<Stall>,
    /// Whether the block's retention has ended, by the chain's clock.
    expired: bool,
    /// The fields that are the gateway's word, which the chain cannot bear out.
    claims: [&'static str; 3],
}

#[derive(Debug, Clone, Copy, Serialize)]
struct Downloaded {
    retrieval_wire: u64,
}

/// Why a get through the gateway gave no block, in a line. `None` if it gave one.
pub fn explain_got(got: &Got) -> Option<String> {
    let reason = explain(&got.verdict, got.slow_link)?;
    Some(match got.verdict {
        Verdict::Stalled(_) if got.record.invalid_at.is_some() => format!(
            "the chain has convicted the block of incorrect coding, which is final, and has lost \
             the proof; the client service says that {reason}"
        ),
        Verdict::Stalled(_) if got.expired => {
            format!("the block's retention has ended; the client service says that {reason}")
        }
        Verdict::Stalled(_) => format!(
            "the client service did not deliver a block that the chain has; it says that {reason}"
        ),
        Verdict::Block(_) | Verdict::IncorrectCoding(_) => reason,
    })
}

impl GetReport {
    /// Reports what was `got` for `commitment` from a deployment of this plan.
    pub fn new(plan: &Plan, commitment: Commitment, got: &Got) -> Self {
        let outcome = Outcome::of(&got.verdict);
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
            reason: explain_got(got),
            stall: stall_of(&got.verdict),
            expired: got.expired,
            claims: ["bytes", "caught", "stall"],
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
            lines += &format!(
                "the client service says that it caught these nodes serving bad data: {caught}\n"
            );
        }
        lines
    }
}
