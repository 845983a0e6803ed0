//! Proofs that a committed tree is not the tree of any block.
//!
//! **A violated check.** The proof holds all but one of a check's symbols, and the committed hash
//! of the last. In an honest tree the others sum to the last, so their sum has that hash. The
//! verifier takes the check's indices from the deployment, and hashes bind layer and index, so no
//! rearrangement of an honest tree's symbols opens against the root.
//!
//! **Padding.** The proof holds one data symbol with a non-zero byte past the declared length.
//!
//! A proof's body is its symbols by ascending index, then for a check the omitted symbol's hash,
//! and then the paths.

use bytes::{BufMut, Bytes};

use super::codes::TreeCodes;
use super::hash;
use super::opening::Opening;
use super::shape::Shape;
use crate::base::{DIGEST_BYTES, DeploymentDigest, Layer, SymbolHash};
use crate::coding::header::Header;
use crate::coding::proof::{Claim, IncorrectCodingProof, ProofError};
use crate::coding::symbol::{SymbolId, Symbols};

/// The symbols that a claim is about.
struct Place<'a> {
    shape: &'a Shape,
    layer: Layer,
    indices: &'a [u32],
    /// The one among them that is given by its hash alone.
    omitted: Option<u32>,
}

impl<'a> Place<'a> {
    /// `None` if the tree has no such place.
    fn of(claim: &'a Claim, codes: &'a TreeCodes) -> Option<Self> {
        let shape = codes.shape();
        match claim {
            &Claim::Check {
                layer,
                check,
                omitted,
            } => {
                if !shape.has_layer(layer) {
                    return None;
                }
                let indices = codes.code(layer).matrix().rows().get(check as usize)?;
                let place = Self {
                    shape,
                    layer,
                    indices,
                    omitted: Some(omitted),
                };
                indices.contains(&omitted).then_some(place)
            }
            Claim::Row => None,
            Claim::Padding { index } => {
                let layer = shape.base();
                let is_data = (*index as usize) < shape.data(layer);
                is_data.then_some(Self {
                    shape,
                    layer,
                    indices: std::slice::from_ref(index),
                    omitted: None,
                })
            }
        }
    }

    /// The symbols whose bytes the proof holds.
    fn given(&self) -> impl Iterator<Item = u32> {
        self.indices
            .iter()
            .copied()
            .filter(|&index| Some(index) != self.omitted)
    }

    fn opening(&self) -> Opening<'a> {
        Opening::paths(self.shape, self.layer, self.indices)
    }

    fn body_bytes(&self, length: usize) -> usize {
        let symbols = self.given().count() * self.shape.symbol_bytes(self.layer, length);
        let omitted_hash = self.omitted.map_or(0, |_| DIGEST_BYTES);
        symbols + omitted_hash + self.opening().proof_bytes()
    }
}

/// The hash that the tree commits to for `id`: a part of its parent, or of the root. `None` if
/// `source` lacks the parent.
pub(super) fn committed_hash(
    shape: &Shape,
    header: &Header,
    source: &dyn Symbols,
    id: SymbolId,
) -> Option<SymbolHash> {
    let Some(above) = id.layer.above() else {
        return hash::nth(header.root(), id.index);
    };
    let parents = shape.data(above) as u32;
    let parent = source.symbol(SymbolId {
        layer: above,
        index: id.index % parents,
    })?;
    hash::nth(parent, id.index / parents)
}

/// Whether the base layer's data symbol `index` is zero wherever it lies past `length`.
pub(super) fn padding_is_zero(length: usize, index: u32, symbol: &[u8]) -> bool {
    let in_block = length.saturating_sub(index as usize * symbol.len());
    symbol.iter().skip(in_block).all(|&byte| byte == 0)
}

/// The XOR of symbols of `size` bytes that lie end to end.
fn sum(symbols: &[u8], size: usize) -> Vec<u8> {
    let mut sum = vec![0; size];
    for symbol in symbols.chunks(size) {
        for (total, byte) in sum.iter_mut().zip(symbol) {
            *total ^= byte;
        }
    }
    sum
}

impl TreeCodes {
    /// Gathers the evidence for `claim`, true or not. `None` if `source` lacks some of it.
    pub fn assemble_proof(
        &self,
        header: &Header,
        source: &dyn Symbols,
        claim: Claim,
    ) -> Option<IncorrectCodingProof> {
        let place = Place::of(&claim, self)?;
        let layer = place.layer;
        let mut body = Vec::with_capacity(place.body_bytes(header.length()));
        for index in place.given() {
            body.put_slice(source.symbol(SymbolId { layer, index })?);
        }
        if let Some(index) = place.omitted {
            let hash = committed_hash(self.shape(), header, source, SymbolId { layer, index })?;
            body.put_slice(hash.as_bytes());
        }
        body.extend(place.opening().prove(source).ok()?);
        Some(IncorrectCodingProof {
            header: header.clone(),
            claim,
            body: body.into(),
        })
    }

    /// Checks a proof from the codes and its header alone.
    pub fn check_proof(&self, proof: &IncorrectCodingProof) -> Result<(), ProofError> {
        let length = proof.header.length();
        let place = Place::of(&proof.claim, self).ok_or(ProofError::NoSuchPlace)?;
        if proof.body.len() != place.body_bytes(length) {
            return Err(ProofError::Length);
        }
        let size = self.shape().symbol_bytes(place.layer, length);
        let (symbols, mut paths) = proof.body.split_at(place.given().count() * size);
        let mut hashes = hash::symbols(place.layer, place.given().zip(symbols.chunks(size)));
        let is_correct = match place.omitted {
            Some(omitted) => {
                let (committed, rest) = paths.split_first_chunk().ok_or(ProofError::Length)?;
                paths = rest;
                let committed = SymbolHash::from_bytes(*committed);
                let at = place.indices.partition_point(|&index| index < omitted);
                hashes.insert(at, committed);
                hash::symbol(place.layer, omitted, &sum(symbols, size)) == committed
            }
            None => padding_is_zero(length, place.indices[0], symbols),
        };
        if place
            .opening()
            .verify(&proof.header, hashes, paths)
            .is_none()
        {
            return Err(ProofError::Mismatch);
        }
        if is_correct {
            return Err(ProofError::NothingWrong);
        }
        Ok(())
    }

    /// The most bytes that a valid proof's encoding can have, for a block of `length` bytes.
    pub fn largest_proof(&self, length: usize) -> usize {
        let shape = self.shape();
        let padding = Claim::Padding { index: 0 };
        let mut claims = vec![padding];
        for layer in shape.layers() {
            for (check, row) in (0..).zip(self.code(layer).matrix().rows()) {
                let claim = row.first().map(|&omitted| Claim::Check {
                    layer,
                    check,
                    omitted,
                });
                claims.extend(claim);
            }
        }
        let places = claims.iter().filter_map(|claim| Place::of(claim, self));
        let largest_body = places.map(|place| place.body_bytes(length)).max();

        let any_deployment = DeploymentDigest::from_bytes([0; DIGEST_BYTES]);
        let any_root = vec![0; shape.root_bytes()].into();
        let without_body = IncorrectCodingProof {
            header: Header::new(any_deployment, length, any_root),
            claim: padding,
            body: Bytes::new(),
        };
        without_body.encode().len() + largest_body.unwrap_or(0)
    }
}
