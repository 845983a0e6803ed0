//! Who holds each symbol of a tree, which the holder rule and the starving attack both ask.

use super::assignment::Assignment;
use super::shape::Shape;
use crate::base::{ByLayer, Layer, NodeId, Position, Tier};
use crate::coding::symbol::SymbolId;

const WORD_BITS: usize = u64::BITS as usize;

/// For each symbol of the tree, the nodes that hold it in one tier, itself or in a proof.
pub struct Holders {
    nodes: usize,
    /// A bitmap of nodes for each symbol.
    layers: ByLayer<Vec<Vec<u64>>>,
}

impl Holders {
    /// The holders among `nodes` nodes that each have their share of `tier`.
    pub fn new(assignment: &Assignment, shape: &Shape, nodes: usize, tier: Tier) -> Self {
        let nobody = vec![0; nodes.div_ceil(WORD_BITS)];
        let layers = shape
            .layers()
            .map(|layer| vec![nobody.clone(); shape.size(layer)])
            .collect();
        let mut holders = Self { nodes, layers };
        for node in NodeId::first(nodes) {
            for symbol in assignment.drawn(shape, node, tier) {
                holders.add(shape, node, symbol);
            }
        }
        // A share leaves out only what its proofs carry, so these are held whether sent or not.
        for sending in assignment.sendings() {
            for &node in &sending.nodes {
                holders.add(shape, node, sending.symbol);
            }
        }
        holders
    }

    /// Gives `node` a symbol, with its proof.
    pub fn add(&mut self, shape: &Shape, node: NodeId, symbol: SymbolId) {
        let word = node.position() / WORD_BITS;
        let bit = 1 << (node.position() % WORD_BITS);
        for id in shape.with_proof(symbol) {
            self.layers[id.layer][id.index as usize][word] |= bit;
        }
    }

    /// The nodes that hold no symbol of `set`, a set of indices of `layer`, ascending.
    pub fn lacking(&self, layer: Layer, set: &[u32]) -> Vec<NodeId> {
        let mut lack_all = vec![u64::MAX; self.nodes.div_ceil(WORD_BITS)];
        for &index in set {
            let holders = &self.layers[layer][index as usize];
            for (lack, hold) in lack_all.iter_mut().zip(holders) {
                *lack &= !hold;
            }
        }
        let mut lacking = Vec::new();
        for (first, mut word) in (0..).step_by(WORD_BITS).zip(lack_all) {
            while word != 0 {
                lacking.push(NodeId::new(first + word.trailing_zeros()));
                word &= word - 1;
            }
        }
        lacking.retain(|node| node.position() < self.nodes);
        lacking
    }
}
