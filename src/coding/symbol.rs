//! Symbols, the pieces of a coded block, and a node's share of them.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use bytes::Bytes;
use serde::Serialize;

use crate::base::Layer;
use crate::base::v1::tables::PlaceV1;

/// The name of a symbol. Services compare and store these, and only a coding looks inside.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(into = "(Layer, u32)")]
pub struct SymbolId {
    /// The layer that it is in.
    pub layer: Layer,
    /// Its place in that layer, from 0.
    pub index: u32,
}

impl SymbolId {
    /// The name as a node's store holds it.
    pub fn to_stored(self) -> PlaceV1 {
        (self.layer.number() as u8, self.index)
    }

    /// The inverse of [`Self::to_stored`].
    pub fn from_stored((layer, index): PlaceV1) -> Self {
        Self {
            layer: Layer::new(layer.into()),
            index,
        }
    }
}

impl From<SymbolId> for (Layer, u32) {
    fn from(id: SymbolId) -> Self {
        (id.layer, id.index)
    }
}

impl fmt::Display for SymbolId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "symbol {} of layer {}", self.index, self.layer)
    }
}

/// Anything that holds symbols of one block: all of them, a node's share, or what a decoder has.
pub trait Symbols {
    /// The symbol's bytes, or `None` if it is not held.
    fn symbol(&self, id: SymbolId) -> Option<&Bytes>;
}

impl Symbols for BTreeMap<SymbolId, Bytes> {
    fn symbol(&self, id: SymbolId) -> Option<&Bytes> {
        self.get(&id)
    }
}

/// The symbols that one node must hold to vote, each in the first phase that sends it, and without
/// those that its proofs imply.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Share {
    /// Those of the paper's secure phase, ascending.
    pub secure: Vec<SymbolId>,
    /// Those of its valid phase, ascending.
    pub valid: Vec<SymbolId>,
}

impl Share {
    /// Both phases' symbols, ascending.
    pub fn symbols(&self) -> Vec<SymbolId> {
        let mut symbols = [&self.secure[..], &self.valid[..]].concat();
        symbols.sort_unstable();
        symbols
    }

    /// Whether one of `symbols` is among its own.
    pub fn has_any(&self, symbols: &BTreeSet<SymbolId>) -> bool {
        let mut own = self.secure.iter().chain(&self.valid);
        own.any(|id| symbols.contains(id))
    }

    /// What a node that holds `smaller` still needs.
    pub fn beyond(mut self, smaller: &Self) -> Self {
        let held = smaller.symbols();
        self.secure.retain(|id| held.binary_search(id).is_err());
        self.valid.retain(|id| held.binary_search(id).is_err());
        self
    }
}

/// Cuts `content` into `count` symbols of `size` bytes. Only those that reach past its end are
/// copied, to be padded with zeros.
pub(super) fn slice(content: &Bytes, count: usize, size: usize) -> Vec<Bytes> {
    let whole = count.min(content.len() / size);
    let end = content.len().min(count * size);
    let mut tail = content[whole * size..end].to_vec();
    tail.resize((count - whole) * size, 0);
    let tail = Bytes::from(tail);

    let piece = |from: &Bytes, at: usize| from.slice(at * size..(at + 1) * size);
    let shared = (0..whole).map(|at| piece(content, at));
    let padded = (0..count - whole).map(|at| piece(&tail, at));
    shared.chain(padded).collect()
}
