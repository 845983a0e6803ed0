//! How a put, a get or a run ended, and why.

use serde::Serialize;

use crate::base::text;
use crate::coding::{Stall, Verdict};
use crate::protocol::SlowLink;

/// The most symbols of a stopping set that a line of text names.
pub(super) const LISTED_SYMBOLS: usize = 32;

/// How a put, a get or a run ended. It is serialised as its [name](Self::name).
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Outcome {
    /// The block came back, and matches its commitment.
    Retrieved,
    /// A put's success: the block is on the chain, and nothing was retrieved.
    Committed,
    /// The chain took no certificate for the block.
    NotCommitted,
    /// The symbols that the nodes served do not decode.
    Stalled,
    /// A proof shows that the commitment is to no block at all.
    IncorrectCoding,
    /// Two retrievers got different blocks, which only a run with short fingerprints can end in.
    Equivocated,
}

impl Outcome {
    /// The outcome of a retrieval that reached this verdict.
    pub fn of(verdict: &Verdict) -> Self {
        match verdict {
            Verdict::Block(_) => Self::Retrieved,
            Verdict::Stalled(_) => Self::Stalled,
            Verdict::IncorrectCoding(_) => Self::IncorrectCoding,
        }
    }

    /// The word for it in text, in JSON and in the web page's classes.
    pub fn name(self) -> &'static str {
        match self {
            Self::Retrieved => "retrieved",
            Self::Committed => "committed",
            Self::NotCommitted => "not-committed",
            Self::Stalled => "stalled",
            Self::IncorrectCoding => "incorrect-coding",
            Self::Equivocated => "equivocated",
        }
    }
}

/// Why a verdict is not the block, in a line. `None` if it is the block. A stall that a
/// `slow_link` explains is told by that, since the symbols that it lacks are then beside the point.
pub fn explain(verdict: &Verdict, slow_link: Option<SlowLink>) -> Option<String> {
    match verdict {
        Verdict::Block(_) => None,
        Verdict::Stalled(_) if let Some(link) = slow_link => Some(link.to_string()),
        Verdict::Stalled(Stall {
            stopping_set,
            short_by: Some(short_by),
            ..
        }) => Some(format!(
            "decoding needs {short_by} more of the {} shards that did not come: {}",
            stopping_set.len(),
            text::list(stopping_set, LISTED_SYMBOLS)
        )),
        Verdict::Stalled(Stall {
            layer,
            stopping_set,
            short_by: None,
        }) => Some(format!(
            "peeling ends in layer {layer} at a stopping set of {} symbols: {}",
            stopping_set.len(),
            text::list(stopping_set, LISTED_SYMBOLS)
        )),
        Verdict::IncorrectCoding(proof) => Some(format!(
            "{}; the proof has {}",
            proof.claim,
            text::bytes(proof.encode().len() as u64)
        )),
    }
}

/// Where a retrieval stopped. `None` unless its verdict is a stall.
pub(super) fn stall_of(verdict: &Verdict) -> Option<Stall> {
    match verdict {
        Verdict::Stalled(stall) => Some(stall.clone()),
        Verdict::Block(_) | Verdict::IncorrectCoding(_) => None,
    }
}
