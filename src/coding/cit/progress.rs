//! Peeling on every layer at once, on indices alone: would these symbols decode?

use super::codes::TreeCodes;
use super::shape::Shape;
use crate::base::ByLayer;
use crate::coding::symbol::SymbolId;
use crate::coding::verdict::Stall;
use crate::ldpc::peeling::Peeler;

/// What is known of a tree, received or peeled. Its methods panic on a symbol that the tree lacks.
#[derive(Clone)]
pub struct Progress<'a> {
    shape: &'a Shape,
    layers: ByLayer<Peeler<'a>>,
}

impl<'a> Progress<'a> {
    /// Knows nothing yet.
    pub fn new(codes: &'a TreeCodes) -> Self {
        let shape = codes.shape();
        let peeler = |layer| Peeler::new(codes.code(layer).matrix(), []);
        Self {
            shape,
            layers: shape.layers().map(peeler).collect(),
        }
    }

    /// Takes a symbol with its proof of membership, and peels as far as that allows.
    pub fn learn(&mut self, id: SymbolId) {
        for id in self.shape.with_proof(id) {
            self.layers[id.layer].learn(id.index);
        }
    }

    /// Whether a symbol has been taken or peeled.
    pub fn knows(&self, id: SymbolId) -> bool {
        self.layers[id.layer].knows(id.index)
    }

    /// Whether a symbol or its proof holds anything that is not known.
    pub fn would_gain(&self, id: SymbolId) -> bool {
        !self.shape.with_proof(id).all(|id| self.knows(id))
    }

    /// Whether every symbol of every layer is known.
    pub fn is_complete(&self) -> bool {
        self.layers.values().all(Peeler::is_complete)
    }

    /// Where a decoder would stall on these symbols. `None` if it would not.
    pub fn stall(&self) -> Option<Stall> {
        let (layer, peeler) = self
            .layers
            .iter()
            .find(|(_, peeler)| !peeler.is_complete())?;
        Some(Stall {
            layer,
            stopping_set: peeler.stuck(),
            short_by: None,
        })
    }
}
