//! Opening some symbols of one layer against the root: what bundles and incorrect-coding proofs share.
//!
//! The proof lists the upper symbols once each, from the nearest layer up and by ascending index,
//! and leaves out every hash that the verifier computes. So each of its bytes is hashed on the way
//! to the root, and none can change unnoticed.

use bytes::Bytes;

use super::hash::{HASH_BYTES, Hash};
use super::tree::Symbols;
use super::{Header, Shape, SymbolId, hash};
use crate::ldpc::gf2::Bits;

/// The symbols that an opening involves: for each layer down to the opened one, ascending indices.
#[derive(Debug, Clone)]
pub struct Opening(Vec<Vec<u32>>);

impl Opening {
    /// With each upper layer's data symbol and parity symbol: the paper's proofs of membership.
    pub fn membership(shape: &Shape, layer: usize, indices: &[u32]) -> Self {
        Self::new(shape, layer, indices, 2)
    }

    /// With the ancestors alone: Merkle paths.
    pub fn paths(shape: &Shape, layer: usize, indices: &[u32]) -> Self {
        Self::new(shape, layer, indices, 1)
    }

    fn new(shape: &Shape, layer: usize, indices: &[u32], of_pair: usize) -> Self {
        let upper = (1..layer).map(|upper| {
            // A bitmap sorts these and drops the repeats, several times as fast as sorting does.
            let mut involved = Bits::zero(shape.size(upper));
            for &index in indices {
                shape.proof_pair(upper, index)[..of_pair]
                    .iter()
                    .for_each(|&at| involved.set(at as usize));
            }
            involved.ones()
        });
        Self(upper.chain([indices.to_vec()]).collect())
    }

    pub fn indices(&self, layer: usize) -> &[u32] {
        &self.0[layer - 1]
    }

    pub fn proof_bytes(&self, shape: &Shape) -> usize {
        self.0
            .windows(2)
            .map(|pair| (pair[0].len() * shape.batch() - pair[1].len()) * HASH_BYTES)
            .sum()
    }

    /// For each hash of a layer's symbols, end to end, where the child that yields it stands in the
    /// layer below, if that child is part of the opening.
    fn children(&self, shape: &Shape, layer: usize) -> Vec<Option<u32>> {
        let (parents, data) = (self.indices(layer), shape.data(layer) as u32);
        let mut children = vec![None; parents.len() * shape.batch()];
        // Children ascend, so they go through their parents in order once for each slot.
        let (mut slot, mut parent) = (0, 0);
        for (at, &child) in (0..).zip(self.indices(layer + 1)) {
            while child >= (slot + 1) * data {
                (slot, parent) = (slot + 1, 0);
            }
            while parents[parent] != child - slot * data {
                parent += 1;
            }
            children[parent * shape.batch() + slot as usize] = Some(at);
        }
        children
    }

    /// The proof, or the first upper symbol that `source` lacks.
    pub fn prove(&self, shape: &Shape, source: &impl Symbols) -> Result<Vec<u8>, SymbolId> {
        let mut proof = Vec::with_capacity(self.proof_bytes(shape));
        for layer in (1..self.0.len()).rev() {
            let children = self.children(shape, layer);
            for (&index, children) in self
                .indices(layer)
                .iter()
                .zip(children.chunks(shape.batch()))
            {
                let id = SymbolId { layer, index };
                let hashes = source.symbol(id).ok_or(id)?.as_chunks::<HASH_BYTES>().0;
                for (hash, child) in hashes.iter().zip(children) {
                    if child.is_none() {
                        proof.extend_from_slice(hash);
                    }
                }
            }
        }
        Ok(proof)
    }

    /// Checks the opened symbols' `hashes` against the root. Returns each upper layer's symbols,
    /// end to end, top layer first.
    pub fn verify(
        &self,
        shape: &Shape,
        header: &Header,
        mut hashes: Vec<Hash>,
        proof: &[u8],
    ) -> Option<Vec<Bytes>> {
        if proof.len() != self.proof_bytes(shape) || hashes.len() != self.0.last()?.len() {
            return None;
        }
        let mut sent = proof.as_chunks::<HASH_BYTES>().0.iter();
        let size = shape.batch() * HASH_BYTES;
        let mut upper = Vec::new();
        for layer in (1..self.0.len()).rev() {
            let indices = self.indices(layer);
            let mut symbols = Vec::with_capacity(indices.len() * size);
            for child in self.children(shape, layer) {
                symbols.extend_from_slice(match child {
                    Some(at) => &hashes[at as usize],
                    None => sent.next()?,
                });
            }
            hashes = hash::symbols(layer, indices.iter().copied().zip(symbols.chunks(size)));
            upper.insert(0, Bytes::from(symbols));
        }
        let mut top = self.indices(1).iter().zip(&hashes);
        top.all(|(&index, hash)| header.root_hash(index) == Some(hash))
            .then_some(upper)
    }
}
