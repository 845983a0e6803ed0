//! How a put, a get or a run ended, and why.

use serde::Serialize;

use crate::base::text;
use crate::client::{Retrieval, Unhelpful};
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

    /// The same at the start of a sentence.
    pub fn in_words(self) -> String {
        self.name().replace('-', " ")
    }
}

/// Why a verdict is not the block, in a line. `None` if it is the block. A stall is told by who was
/// `unhelpful`, and then by what is missing, unless a `slow_link` makes both beside the point.
pub fn explain(
    verdict: &Verdict,
    unhelpful: &Unhelpful,
    slow_link: Option<SlowLink>,
) -> Option<String> {
    Some(match verdict {
        Verdict::Block(_) => return None,
        Verdict::Stalled(_) if let Some(link) = slow_link => link.to_string(),
        Verdict::Stalled(stall) if *unhelpful == Unhelpful::default() => describe_stall(stall),
        Verdict::Stalled(stall) => format!("{unhelpful}; {}", describe_stall(stall)),
        Verdict::IncorrectCoding(proof) => format!(
            "{}; the proof has {}",
            proof.claim,
            text::bytes(proof.encode().len() as u64)
        ),
    })
}

/// The same for a retrieval of this process's own.
pub fn explain_retrieval(retrieval: &Retrieval) -> Option<String> {
    explain(
        &retrieval.verdict,
        &retrieval.unhelpful(),
        retrieval.slow_link,
    )
}

fn describe_stall(stall: &Stall) -> String {
    let missing = stall.stopping_set.len() as u64;
    let listed = text::list(&stall.stopping_set, LISTED_SYMBOLS);
    match stall.short_by {
        Some(short_by) => format!(
            "decoding needs {}, and these did not come: {listed}",
            text::count(short_by.into(), "more shard")
        ),
        None => format!(
            "peeling ends in layer {} at a stopping set of {}: {listed}",
            stall.layer,
            text::count(missing, "symbol")
        ),
    }
}

/// Where a retrieval stopped. `None` unless its verdict is a stall.
pub(super) fn stall_of(verdict: &Verdict) -> Option<Stall> {
    match verdict {
        Verdict::Stalled(stall) => Some(stall.clone()),
        Verdict::Block(_) | Verdict::IncorrectCoding(_) => None,
    }
}
