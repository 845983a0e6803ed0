//! What decoding comes to.

use bytes::Bytes;
use serde::Serialize;

use super::proof::IncorrectCodingProof;
use crate::base::{ByLayer, Layer};

/// The three outcomes of decoding.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Verdict {
    /// The block that the header commits to.
    Block(Bytes),
    /// Too few symbols came. Nobody is convicted, and a later try may do better.
    Stalled(Stall),
    /// The header commits to no block, as this shows. That is final.
    IncorrectCoding(Box<IncorrectCodingProof>),
}

/// Where decoding ran out of symbols. Services only pass it on.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub struct Stall {
    /// The topmost layer that does not peel.
    pub layer: Layer,
    /// The symbols of it that cannot be peeled, ascending.
    pub stopping_set: Vec<u32>,
}

/// How the decoder came by a symbol.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Origin {
    /// In a bundle or its proof.
    Received,
    /// Computed from others.
    Peeled,
    /// It did not: the symbol is in the stopping set at which peeling ended.
    Stuck,
    /// It did not: the symbol is in a layer that the decoder did not finish or reach.
    Missing,
}

/// A verdict, and how it was reached.
#[derive(Debug, Clone)]
pub struct Decoded {
    /// The outcome.
    pub verdict: Verdict,
    /// Each symbol's origin, for reports.
    pub origins: ByLayer<Vec<Origin>>,
}
