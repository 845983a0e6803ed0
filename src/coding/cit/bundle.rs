//! Bundles: some symbols of one layer, with the union of their proofs of membership.

use bytes::Bytes;

use super::opening::Opening;
use super::tree::{Symbols, cut};
use super::{Commitment, Header, Shape, SymbolId, hash};

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum BundleError {
    #[error("the tree has no {0}")]
    NoSuchSymbol(SymbolId),
    #[error("a bundle lists one or more indices in ascending order")]
    Order,
    #[error("a bundle's symbols or proof have the wrong length")]
    Length,
    #[error("a bundle does not match the root")]
    Mismatch,
    #[error("{0} is not held")]
    NotHeld(SymbolId),
}

/// Which symbols a bundle holds: one or more of one layer, all in the tree, ascending.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Batch {
    layer: usize,
    indices: Vec<u32>,
}

impl Batch {
    pub fn new(shape: &Shape, layer: usize, indices: Vec<u32>) -> Result<Self, BundleError> {
        let last = indices
            .last()
            .filter(|_| indices.is_sorted_by(|a, b| a < b))
            .ok_or(BundleError::Order)?;
        let last = SymbolId {
            layer,
            index: *last,
        };
        shape
            .contains(last)
            .then_some(Self { layer, indices })
            .ok_or(BundleError::NoSuchSymbol(last))
    }

    /// Groups symbols of the tree into a batch for each layer or, if `separate`, for each symbol.
    pub fn group(symbols: &[SymbolId], separate: bool) -> Vec<Self> {
        let mut sorted = symbols.to_vec();
        sorted.sort_unstable();
        sorted.dedup();
        let groups = sorted.chunk_by(|a, b| !separate && a.layer == b.layer);
        groups
            .map(|ids| Self {
                layer: ids[0].layer,
                indices: ids.iter().map(|id| id.index).collect(),
            })
            .collect()
    }

    pub fn layer(&self) -> usize {
        self.layer
    }

    pub fn indices(&self) -> &[u32] {
        &self.indices
    }

    pub fn ids(&self) -> impl Iterator<Item = SymbolId> {
        self.indices.iter().map(|&index| SymbolId {
            layer: self.layer,
            index,
        })
    }

    /// The bytes of the symbols, for a block of `length` bytes.
    pub fn symbol_bytes(&self, shape: &Shape, length: usize) -> usize {
        self.indices.len() * shape.symbol_bytes(self.layer, length)
    }

    pub fn proof_bytes(&self, shape: &Shape) -> usize {
        self.opening(shape).proof_bytes(shape)
    }

    fn opening(&self, shape: &Shape) -> Opening {
        Opening::membership(shape, self.layer, &self.indices)
    }
}

/// What a peer claims. Nothing but [`Bundle::verify`] may look inside one that was received.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Bundle {
    pub batch: Batch,
    pub symbols: Vec<Bytes>,
    pub proof: Bytes,
}

impl Bundle {
    /// Cuts a bundle from a tree or a share, copying no symbol.
    pub fn cut(shape: &Shape, source: &impl Symbols, batch: Batch) -> Result<Self, BundleError> {
        let symbols = batch
            .ids()
            .map(|id| source.symbol(id).cloned().ok_or(BundleError::NotHeld(id)));
        let symbols = symbols.collect::<Result<_, _>>()?;
        let proof = batch
            .opening(shape)
            .prove(shape, source)
            .map_err(BundleError::NotHeld)?
            .into();
        Ok(Self {
            batch,
            symbols,
            proof,
        })
    }

    pub fn body_bytes(&self) -> usize {
        self.symbols.iter().map(Bytes::len).sum::<usize>() + self.proof.len()
    }

    /// Splits a body, which is the symbols and then the proof, for a block of `length` bytes.
    pub fn from_body(
        shape: &Shape,
        length: usize,
        batch: Batch,
        mut body: Bytes,
    ) -> Result<Self, BundleError> {
        let symbol_bytes = batch.symbol_bytes(shape, length);
        if body.len() < symbol_bytes {
            return Err(BundleError::Length);
        }
        let proof = body.split_off(symbol_bytes);
        let symbols = cut(
            &body,
            batch.indices.len(),
            shape.symbol_bytes(batch.layer, length),
        );
        Ok(Self {
            batch,
            symbols,
            proof,
        })
    }

    /// Checks every length, and every symbol and proof symbol, data and parity, against the root.
    pub fn verify(self, shape: &Shape, header: &Header) -> Result<VerifiedBundle, BundleError> {
        let Self {
            batch,
            symbols,
            proof,
        } = self;
        let size = shape.symbol_bytes(batch.layer, header.length());
        let opening = batch.opening(shape);
        // A client could commit to a symbol of another length, which no check could then sum.
        if symbols.len() != batch.indices.len()
            || symbols.iter().any(|symbol| symbol.len() != size)
            || proof.len() != opening.proof_bytes(shape)
        {
            return Err(BundleError::Length);
        }
        let hashes = hash::symbols(
            batch.layer,
            batch
                .indices
                .iter()
                .copied()
                .zip(symbols.iter().map(|s| &s[..])),
        );
        let upper = opening
            .verify(shape, header, hashes, &proof)
            .ok_or(BundleError::Mismatch)?;
        Ok(VerifiedBundle {
            commitment: header.commitment(),
            batch,
            symbols,
            opening,
            upper,
        })
    }
}

/// Symbols that are in the tree of one commitment. Only [`Bundle::verify`] makes one.
#[derive(Debug, Clone)]
pub struct VerifiedBundle {
    commitment: Commitment,
    batch: Batch,
    symbols: Vec<Bytes>,
    opening: Opening,
    upper: Vec<Bytes>,
}

impl VerifiedBundle {
    pub fn commitment(&self) -> Commitment {
        self.commitment
    }

    pub fn batch(&self) -> &Batch {
        &self.batch
    }

    /// The bundle's own symbols, and those of their proofs.
    pub fn symbols(&self) -> impl Iterator<Item = (SymbolId, Bytes)> {
        let upper = (1..).zip(&self.upper).flat_map(|(layer, symbols)| {
            let indices = self.opening.indices(layer);
            let pieces = cut(symbols, indices.len(), symbols.len() / indices.len());
            indices
                .iter()
                .map(move |&index| SymbolId { layer, index })
                .zip(pieces)
        });
        upper.chain(self.batch.ids().zip(self.symbols.iter().cloned()))
    }
}
