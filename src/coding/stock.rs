//! Which symbols the nodes that a retriever can ask should have.

use super::symbol::{Share, SymbolId};
use crate::base::{ByNode, NodeId, Tier};

/// The shares that some nodes of a block's own committee have in one tier.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Kept {
    /// The tier.
    pub tier: Tier,
    /// Those nodes.
    pub seats: Vec<NodeId>,
}

impl Kept {
    /// The distinct symbols of those shares, ascending.
    pub fn symbols(&self, share: impl Fn(NodeId, Tier) -> Share) -> Vec<SymbolId> {
        let of_seat = |&seat: &NodeId| share(seat, self.tier).symbols();
        let mut symbols: Vec<SymbolId> = self.seats.iter().flat_map(of_seat).collect();
        symbols.sort_unstable();
        symbols.dedup();
        symbols
    }
}

/// What each node should have of one block.
#[derive(Debug, Clone)]
pub enum Stock {
    /// The nodes are the block's own committee, and each has its share of this tier.
    Own(Tier),
    /// They are others, and keep the shares of that committee.
    Kept(ByNode<Kept>),
}

impl Stock {
    /// The symbols that `node` should have, ascending.
    pub fn symbols(&self, node: NodeId, share: impl Fn(NodeId, Tier) -> Share) -> Vec<SymbolId> {
        match self {
            Self::Own(tier) => share(node, *tier).symbols(),
            Self::Kept(kept) => kept[node].symbols(share),
        }
    }
}
