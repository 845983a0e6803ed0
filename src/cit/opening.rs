//! Opening some symbols of one layer against the root: what bundles and incorrect-coding proofs share.
//!
//! The proof lists the upper symbols once each, from the nearest layer up and by ascending index,
//! and leaves out every hash that the verifier computes. So each of its bytes is hashed on the way
//! to the root, and none can change unnoticed.

use bytes::Bytes;

use super::hash::{self, HASH_BYTES, Hash};
use super::tree::Symbols;
use super::{Header, Shape, SymbolId};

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
            let pairs = indices.iter().map(|&index| shape.proof_pair(upper, index));
            let mut involved: Vec<u32> =
                pairs.flat_map(|pair| pair.into_iter().take(of_pair)).collect();
            involved.sort_unstable();
            involved.dedup();
            involved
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

    /// For each hash of an upper symbol, where the child that yields it stands in the layer below,
    /// if that child is part of the opening.
    fn children(
        &self,
        shape: &Shape,
        layer: usize,
        index: u32,
    ) -> impl Iterator<Item = Option<usize>> {
        let data = shape.data(layer) as u32;
        let below = self.indices(layer + 1);
        (0..shape.batch() as u32).map(move |slot| {
            (index < data).then(|| below.binary_search(&(slot * data + index)).ok()).flatten()
        })
    }

    /// The proof, or the first upper symbol that `source` lacks.
    pub fn prove(&self, shape: &Shape, source: &impl Symbols) -> Result<Vec<u8>, SymbolId> {
        let mut proof = Vec::with_capacity(self.proof_bytes(shape));
        for layer in (1..self.0.len()).rev() {
            for &index in self.indices(layer) {
                let id = SymbolId { layer, index };
                let hashes = source.symbol(id).ok_or(id)?.chunks(HASH_BYTES);
                for (hash, child) in hashes.zip(self.children(shape, layer, index)) {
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
            for child in indices.iter().flat_map(|&index| self.children(shape, layer, index)) {
                symbols.extend_from_slice(match child {
                    Some(at) => &hashes[at],
                    None => sent.next()?,
                });
            }
            hashes = hash::symbols(layer, indices.iter().copied().zip(symbols.chunks(size)));
            upper.insert(0, Bytes::from(symbols));
        }
        let mut top = self.indices(1).iter().zip(&hashes);
        top.all(|(&index, hash)| header.root_hash(index) == Some(hash)).then_some(upper)
    }
}
