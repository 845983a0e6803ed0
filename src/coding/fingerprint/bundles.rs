//! Bundles of shards, and the check that a node and a retriever both make.
//!
//! A bundle's proof is each shard's opening in turn.

use bytes::Bytes;

use super::math::leaf_hash;
use super::merkle;
use super::root::Root;
use super::shard::{SHARDS, opening_id, shard_id};
use super::sharding::{RowForm, Sharding};
use crate::coding::bundle::{Bundle, BundleError, BundleSize, Listing, Manifest, VerifiedBundle};
use crate::coding::header::Header;
use crate::coding::symbol::{SymbolId, Symbols, slice};

impl Sharding {
    /// Checks that a listing names one or more shards, ascending.
    pub(super) fn manifest(self, listing: Listing) -> Result<Manifest, BundleError> {
        Manifest::of_listing(listing, |id| self.contains(id))
    }

    fn contains(self, id: SymbolId) -> bool {
        id.layer == SHARDS && (id.index as usize) < self.shards()
    }

    /// The size of a bundle, for a block of `length` bytes.
    pub(super) fn bundle_size(self, manifest: &Manifest, length: usize) -> BundleSize {
        let indices = &manifest.indices;
        BundleSize {
            symbols: indices.len() * self.shard_bytes(length),
            proof: indices.iter().map(|&index| self.opening_bytes(index)).sum(),
        }
    }

    /// Cuts a bundle from a coded block or a share, copying no shard.
    pub(super) fn cut(
        self,
        source: &dyn Symbols,
        manifest: Manifest,
    ) -> Result<Bundle, BundleError> {
        let mut symbols = Vec::new();
        let mut proof = Vec::new();
        for &index in &manifest.indices {
            let held = |id| source.symbol(id).ok_or(BundleError::NotHeld(id));
            symbols.push(held(shard_id(index))?.clone());
            if self.opening_bytes(index) > 0 {
                proof.extend_from_slice(held(opening_id(index))?);
            }
        }
        Ok(Bundle {
            manifest,
            symbols,
            proof: proof.into(),
        })
    }

    /// Checks each shard's length, its path, and its fingerprint.
    pub(super) fn verify(
        self,
        header: &Header,
        bundle: Bundle,
    ) -> Result<VerifiedBundle, BundleError> {
        let root = self.root_of(header).ok_or(BundleError::Mismatch)?;
        let Bundle {
            manifest,
            symbols,
            mut proof,
        } = bundle;
        manifest.check_within(|id| self.contains(id))?;
        let length = header.length();
        let indices = &manifest.indices;
        // The size comes from the header alone. Otherwise a client could commit a row's entries as
        // the shards: all would vote, and there would be neither a block nor a proof.
        let size = self.shard_bytes(length);
        if symbols.len() != indices.len()
            || symbols.iter().any(|shard| shard.len() != size)
            || proof.len() != self.bundle_size(&manifest, length).proof
        {
            return Err(BundleError::Length);
        }
        let take_opening = |&index: &u32| proof.split_to(self.opening_bytes(index));
        let openings: Vec<Bytes> = indices.iter().map(take_opening).collect();

        // F is public and linear, so a matching fingerprint without a path would prove nothing.
        for ((&index, shard), opening) in indices.iter().zip(&symbols).zip(&openings) {
            let (path, _) = self.split_opening(index, opening);
            if !self.opens(root.shards, index, shard, path) {
                return Err(BundleError::Mismatch);
            }
        }
        let map = self.map(header.deployment(), length, root.shards);
        let fingerprints = map.fingerprints(&symbols);
        if !self.are_in_row(&root, indices, &fingerprints, &openings) {
            return Err(BundleError::Fingerprint);
        }

        // The lone shard of a committee of one has nothing to open.
        let opened = indices.iter().zip(openings);
        let implied = opened
            .filter(|(_, opening)| !opening.is_empty())
            .map(|(&index, opening)| (Manifest::single(opening_id(index)), opening))
            .collect();
        Ok(VerifiedBundle {
            commitment: header.commitment(),
            manifest,
            symbols,
            implied,
        })
    }

    /// The shard's path, and its fingerprint's, which is empty if the header lists the row.
    pub(super) fn split_opening(self, index: u32, opening: &[u8]) -> (&[u8], &[u8]) {
        opening.split_at(self.path_bytes(index))
    }

    fn opens(self, root: &[u8], index: u32, content: &[u8], path: &[u8]) -> bool {
        let leaf = vec![(index, leaf_hash(index, content))];
        merkle::root_of(self.shards(), leaf, path).is_some_and(|found| found == root)
    }

    /// Whether the row has these `fingerprints` at these `indices`.
    fn are_in_row(
        self,
        root: &Root,
        indices: &[u32],
        fingerprints: &[Bytes],
        openings: &[Bytes],
    ) -> bool {
        match self.form() {
            RowForm::Listed => {
                let listed = Bytes::copy_from_slice(root.row);
                let data = slice(&listed, self.data_shards(), fingerprints[0].len());
                self.code().shards_at(&data, indices) == fingerprints
            }
            RowForm::Tree => {
                let mut entries = indices.iter().zip(fingerprints).zip(openings);
                entries.all(|((&index, fingerprint), opening)| {
                    let (_, path) = self.split_opening(index, opening);
                    self.opens(root.row, index, fingerprint, path)
                })
            }
        }
    }
}
