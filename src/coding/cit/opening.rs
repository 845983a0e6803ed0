//! Opening some symbols of one layer against the root: what bundles and incorrect-coding proofs
//! share.
//!
//! The proof lists the upper symbols once each, from the nearest layer up and by ascending index,
//! and leaves out every hash that the verifier computes. So each of its bytes is hashed on the way
//! to the root, and none can change unnoticed.

use bytes::Bytes;

use super::hash;
use super::shape::Shape;
use crate::base::{ByLayer, DIGEST_BYTES, Layer, SymbolHash};
use crate::coding::bundle::Manifest;
use crate::coding::header::Header;
use crate::coding::symbol::{SymbolId, Symbols};
use crate::ldpc::gf2::Bits;

/// The symbols that an opening involves.
pub(super) struct Opening<'a> {
    shape: &'a Shape,
    /// For each layer down to the opened one, ascending indices.
    involved: ByLayer<Vec<u32>>,
}

impl<'a> Opening<'a> {
    /// With each upper layer's data symbol and parity symbol: the paper's proofs of membership.
    pub fn membership(shape: &'a Shape, layer: Layer, indices: &[u32]) -> Self {
        Self::new(shape, layer, indices, 2)
    }

    /// With the ancestors alone: Merkle paths.
    pub fn paths(shape: &'a Shape, layer: Layer, indices: &[u32]) -> Self {
        Self::new(shape, layer, indices, 1)
    }

    /// Involves the first `of_pair` symbols of each [`Shape::proof_pair`].
    fn new(shape: &'a Shape, layer: Layer, indices: &[u32], of_pair: usize) -> Self {
        let upper = layer.upper_layers().map(|upper| {
            // A bitmap sorts these and drops the repeats, several times as fast as sorting does.
            let mut involved = Bits::zero(shape.size(upper));
            for &index in indices {
                for &at in &shape.proof_pair(upper, index)[..of_pair] {
                    involved.set(at as usize);
                }
            }
            involved.ones()
        });
        let involved = upper.chain([indices.to_vec()]).collect();
        Self { shape, involved }
    }

    fn upper_layers(&self) -> impl DoubleEndedIterator<Item = Layer> + use<> {
        self.involved.last_key().upper_layers()
    }

    /// The proof's length: every hash in the upper symbols, but for those of involved children.
    pub fn proof_bytes(&self) -> usize {
        let hashes_sent = |layer: Layer| {
            let slots = self.involved[layer].len() * self.shape.batch();
            slots - self.involved[layer.below()].len()
        };
        self.upper_layers().map(hashes_sent).sum::<usize>() * DIGEST_BYTES
    }

    /// For each hash of a layer's involved symbols, end to end, where the child that yields it
    /// stands among those involved in the layer below. `None` if that child is not involved.
    fn children(&self, layer: Layer) -> Vec<Option<u32>> {
        let parents = &self.involved[layer];
        let data = self.shape.data(layer) as u32;
        let batch = self.shape.batch();
        let mut children = vec![None; parents.len() * batch];
        // Children ascend, so they go through their parents in order once for each slot.
        let mut slot = 0;
        let mut parent = 0;
        for (at, &child) in (0..).zip(&self.involved[layer.below()]) {
            while child >= (slot + 1) * data {
                slot += 1;
                parent = 0;
            }
            while parents[parent] != child - slot * data {
                parent += 1;
            }
            children[parent * batch + slot as usize] = Some(at);
        }
        children
    }

    /// The proof, or the first upper symbol that `source` lacks.
    pub fn prove(&self, source: &dyn Symbols) -> Result<Vec<u8>, SymbolId> {
        let mut proof = Vec::with_capacity(self.proof_bytes());
        for layer in self.upper_layers().rev() {
            let children = self.children(layer);
            let families = children.chunks(self.shape.batch());
            for (&index, family) in self.involved[layer].iter().zip(families) {
                let id = SymbolId { layer, index };
                let hashes = source.symbol(id).ok_or(id)?.as_chunks::<DIGEST_BYTES>().0;
                for (hash, child) in hashes.iter().zip(family) {
                    if child.is_none() {
                        proof.extend_from_slice(hash);
                    }
                }
            }
        }
        Ok(proof)
    }

    /// Checks the opened symbols' `hashes` against the root. Returns each upper layer's involved
    /// symbols, end to end, top layer first.
    pub fn verify(
        mut self,
        header: &Header,
        mut hashes: Vec<SymbolHash>,
        proof: &[u8],
    ) -> Option<Vec<(Manifest, Bytes)>> {
        let opened = &self.involved[self.involved.last_key()];
        if proof.len() != self.proof_bytes() || hashes.len() != opened.len() {
            return None;
        }
        let mut sent = proof.as_chunks::<DIGEST_BYTES>().0.iter();
        let size = self.shape.batch() * DIGEST_BYTES;
        let mut rebuilt = Vec::new();
        for layer in self.upper_layers().rev() {
            let indices = &self.involved[layer];
            let mut symbols = Vec::with_capacity(indices.len() * size);
            for child in self.children(layer) {
                symbols.extend_from_slice(match child {
                    Some(at) => hashes[at as usize].as_bytes(),
                    None => sent.next()?,
                });
            }
            hashes = hash::symbols(layer, indices.iter().copied().zip(symbols.chunks(size)));
            rebuilt.push((layer, Bytes::from(symbols)));
        }
        for (&index, hash) in self.involved[Layer::TOP].iter().zip(hashes) {
            if hash::nth(header.root(), index) != Some(hash) {
                return None;
            }
        }
        let named = rebuilt.into_iter().rev().map(|(layer, symbols)| {
            let indices = std::mem::take(&mut self.involved[layer]);
            (Manifest { layer, indices }, symbols)
        });
        Some(named.collect())
    }
}
