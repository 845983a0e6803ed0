//! A tree's bundles: some symbols of one layer, with the union of their proofs of membership.

use super::hash;
use super::opening::Opening;
use super::shape::Shape;
use crate::coding::bundle::{Bundle, BundleError, BundleSize, Listing, Manifest, VerifiedBundle};
use crate::coding::header::Header;
use crate::coding::symbol::Symbols;

impl Shape {
    /// Checks that a listing names one or more symbols of the tree, ascending.
    pub fn manifest(&self, listing: Listing) -> Result<Manifest, BundleError> {
        Manifest::of_listing(listing, |id| self.contains(id))
    }

    fn opening(&self, manifest: &Manifest) -> Opening<'_> {
        Opening::membership(self, manifest.layer, &manifest.indices)
    }

    /// The size of a bundle of this tree, for a block of `length` bytes.
    pub fn bundle_size(&self, manifest: &Manifest, length: usize) -> BundleSize {
        BundleSize {
            symbols: manifest.indices.len() * self.symbol_bytes(manifest.layer, length),
            proof: self.opening(manifest).proof_bytes(),
        }
    }

    /// Cuts a bundle from a tree or a share, copying no symbol.
    pub fn cut(&self, source: &dyn Symbols, manifest: Manifest) -> Result<Bundle, BundleError> {
        let held = |id| source.symbol(id).cloned().ok_or(BundleError::NotHeld(id));
        let symbols = manifest.ids().map(held).collect::<Result<_, _>>()?;
        let proof = self
            .opening(&manifest)
            .prove(source)
            .map_err(BundleError::NotHeld)?;
        Ok(Bundle {
            manifest,
            symbols,
            proof: proof.into(),
        })
    }

    /// Checks every length, and every symbol and proof symbol, data and parity, against the root.
    pub fn verify(&self, header: &Header, bundle: Bundle) -> Result<VerifiedBundle, BundleError> {
        let Bundle {
            manifest,
            symbols,
            proof,
        } = bundle;
        manifest.check_within(|id| self.contains(id))?;
        let size = self.symbol_bytes(manifest.layer, header.length());
        let opening = self.opening(&manifest);
        // A client could commit to a symbol of another length, which no check could then sum.
        if symbols.len() != manifest.indices.len()
            || symbols.iter().any(|symbol| symbol.len() != size)
            || proof.len() != opening.proof_bytes()
        {
            return Err(BundleError::Length);
        }
        let bytes = symbols.iter().map(|symbol| &symbol[..]);
        let hashes = hash::symbols(manifest.layer, manifest.indices.iter().copied().zip(bytes));
        let implied = opening
            .verify(header, hashes, &proof)
            .ok_or(BundleError::Mismatch)?;
        Ok(VerifiedBundle {
            commitment: header.commitment(),
            manifest,
            symbols,
            implied,
        })
    }
}
