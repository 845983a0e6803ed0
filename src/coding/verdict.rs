//! What decoding comes to.

use bytes::Bytes;
use serde::Serialize;

use super::bundle::Bundle;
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
    /// How many more of those would be enough, under a code for which any will do.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub short_by: Option<u32>,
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

/// What a block was decoded from. It is empty under a coding that can always code a block again
/// to its header, and so needs nothing else to check it or to rebuild a share.
#[derive(Debug, Clone, Default)]
pub struct Grounds {
    /// What `Coding::is_block_of` needs beside the block.
    pub witness: Bytes,
    /// Symbols that decode by themselves, which a node can keep in place of its share.
    pub stand_ins: Option<Bundle>,
    /// The symbols that cover an excerpt, if the verdict has that in place of the whole block.
    pub excerpt: Option<Bundle>,
}

/// A verdict, and how it was reached.
#[derive(Debug, Clone)]
pub struct Decoded {
    /// The outcome.
    pub verdict: Verdict,
    /// Each symbol's origin, for reports.
    pub origins: ByLayer<Vec<Origin>>,
    /// Empty unless the outcome is a block.
    pub grounds: Grounds,
}
