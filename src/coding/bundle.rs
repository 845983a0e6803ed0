//! Bundles, in which symbols travel: some symbols, with one proof that they are the committed ones.

use bytes::Bytes;

use super::symbol::{SymbolId, slice};
use crate::base::{Commitment, Layer};

/// Why a bundle cannot be made, or is not taken.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum BundleError {
    /// It names a symbol that no block of the deployment has.
    #[error("a block has no {0}")]
    NoSuchSymbol(SymbolId),
    /// It names no symbol, or one twice, or some out of order.
    #[error("a bundle lists one or more indices in ascending order")]
    Order,
    /// It has more bytes, or fewer, than its manifest implies.
    #[error("a bundle's symbols or proof have the wrong length")]
    Length,
    /// It is well formed, but is not what the header commits to.
    #[error("a bundle does not match the root")]
    Mismatch,
    /// It holds a committed shard that is not of the block: the client coded it wrongly.
    #[error("a shard does not match its fingerprint, so it is incorrectly coded")]
    Fingerprint,
    /// The source to cut it from lacks this symbol.
    #[error("{0} is not held")]
    NotHeld(SymbolId),
}

/// Some symbols as a message names them. A coding checks it, and gives a [`Manifest`].
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Listing {
    /// The number of their layer.
    pub layer: u32,
    /// Their places in it.
    pub indices: Vec<u32>,
}

impl Listing {
    /// Whether no symbol can be in two of these, so that together they ask for each at most once.
    pub fn are_disjoint(listings: &[Self]) -> bool {
        listings.is_sorted_by(|a, b| a.layer < b.layer)
    }
}

/// Which symbols a bundle holds: one or more, ascending, and all of one length.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Manifest {
    pub(super) layer: Layer,
    pub(super) indices: Vec<u32>,
}

impl Manifest {
    /// Checks that a listing names one or more symbols, ascending, of which the last `exists`.
    pub(super) fn of_listing(
        listing: Listing,
        exists: impl Fn(SymbolId) -> bool,
    ) -> Result<Self, BundleError> {
        if !listing.indices.is_sorted_by(|a, b| a < b) {
            return Err(BundleError::Order);
        }
        let manifest = Self {
            layer: Layer::new(listing.layer),
            indices: listing.indices,
        };
        manifest.check_within(exists)?;
        Ok(manifest)
    }

    /// Refuses a manifest whose last symbol is not one that `exists`.
    pub(super) fn check_within(
        &self,
        exists: impl Fn(SymbolId) -> bool,
    ) -> Result<(), BundleError> {
        let last = self.ids().last().ok_or(BundleError::Order)?;
        if !exists(last) {
            return Err(BundleError::NoSuchSymbol(last));
        }
        Ok(())
    }

    /// The fewest manifests that name each of these symbols once, ascending.
    pub fn fewest(symbols: &[SymbolId]) -> Vec<Self> {
        let mut sorted = symbols.to_vec();
        sorted.sort_unstable();
        sorted.dedup();
        let of_one_layer = |ids: &[SymbolId]| Self {
            layer: ids[0].layer,
            indices: ids.iter().map(|id| id.index).collect(),
        };
        sorted
            .chunk_by(|a, b| a.layer == b.layer)
            .map(of_one_layer)
            .collect()
    }

    /// A manifest of one symbol.
    pub fn single(id: SymbolId) -> Self {
        Self {
            layer: id.layer,
            indices: vec![id.index],
        }
    }

    /// Its symbols, ascending.
    pub fn ids(&self) -> impl ExactSizeIterator<Item = SymbolId> {
        let layer = self.layer;
        self.indices
            .iter()
            .map(move |&index| SymbolId { layer, index })
    }

    /// How a message names it.
    pub fn listing(&self) -> Listing {
        Listing {
            layer: self.layer.number(),
            indices: self.indices.clone(),
        }
    }
}

/// The bytes in a bundle's body, which follow from its manifest and the block's length.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct BundleSize {
    /// Of all its symbols.
    pub symbols: usize,
    /// Of its proof.
    pub proof: usize,
}

impl BundleSize {
    /// Symbols and proof together.
    pub fn total(self) -> usize {
        self.symbols + self.proof
    }
}

/// What a peer claims. Nothing but verification may look inside one that was received.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Bundle {
    /// Which symbols these are said to be.
    pub manifest: Manifest,
    /// One for each name in the manifest.
    pub symbols: Vec<Bytes>,
    /// What ties them to the header's root.
    pub proof: Bytes,
}

impl Bundle {
    /// Splits a body, which is the symbols and then the proof, without copying.
    pub fn from_body(
        manifest: Manifest,
        size: BundleSize,
        mut body: Bytes,
    ) -> Result<Self, BundleError> {
        if body.len() != size.total() {
            return Err(BundleError::Length);
        }
        let proof = body.split_off(size.symbols);
        let count = manifest.indices.len();
        let symbols = slice(&body, count, size.symbols / count);
        Ok(Self {
            manifest,
            symbols,
            proof,
        })
    }

    /// The bytes of its symbols and its proof.
    pub fn body_bytes(&self) -> usize {
        self.symbols.iter().map(Bytes::len).sum::<usize>() + self.proof.len()
    }
}

/// Symbols that a commitment commits to. Only a coding's verification makes one.
#[derive(Debug, Clone)]
pub struct VerifiedBundle {
    pub(super) commitment: Commitment,
    pub(super) manifest: Manifest,
    pub(super) symbols: Vec<Bytes>,
    /// The further symbols that the proof held, each manifest's end to end.
    pub(super) implied: Vec<(Manifest, Bytes)>,
}

impl VerifiedBundle {
    /// The block that these symbols are of.
    pub fn commitment(&self) -> Commitment {
        self.commitment
    }

    /// The bundle's own symbols, without those of its proof.
    pub fn manifest(&self) -> &Manifest {
        &self.manifest
    }

    /// The symbols of its proof, and then its own. Whoever keeps them all can cut it again.
    pub fn symbols(&self) -> impl Iterator<Item = (SymbolId, Bytes)> {
        let implied = self.implied.iter().flat_map(|(manifest, joined)| {
            let count = manifest.indices.len();
            manifest
                .ids()
                .zip(slice(joined, count, joined.len() / count))
        });
        let own = self.manifest.ids().zip(self.symbols.iter().cloned());
        implied.chain(own)
    }
}
