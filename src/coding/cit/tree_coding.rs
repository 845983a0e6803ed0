//! The Coded Interleaving Tree, as the services see it.

use std::sync::Arc;

use bytes::Bytes;

use super::assignment::Assignment;
use super::codes::TreeCodes;
use super::decoder::TreeDecoder;
use super::picker::TreePicker;
use super::shape::Shape;
use super::tree::Tree;
use crate::base::{ByTier, DeploymentDigest, NodeId, Tier};
use crate::coding::bundle::{Bundle, BundleError, BundleSize, Listing, Manifest, VerifiedBundle};
use crate::coding::header::Header;
use crate::coding::proof::{IncorrectCodingProof, ProofError};
use crate::coding::seam::{CodedBlock, Coding, Decoder, Picker};
use crate::coding::stock::Stock;
use crate::coding::symbol::{Share, SymbolId, Symbols};

/// A tree's codes, and who holds which of its symbols.
#[derive(Debug, Clone)]
pub struct TreeCoding {
    /// The shape, and each layer's code.
    pub codes: Arc<TreeCodes>,
    /// It must have passed [`Assignment::check`] for that shape.
    pub assignment: Assignment,
    /// Whether each symbol is dispersed with a proof of its own, as the paper counts them.
    pub separate_proofs: bool,
}

impl TreeCoding {
    /// The tree's dimensions.
    pub fn shape(&self) -> &Shape {
        self.codes.shape()
    }
}

impl Coding for TreeCoding {
    fn encode(&self, deployment: DeploymentDigest, block: Bytes) -> Box<dyn CodedBlock> {
        Box::new(Tree::build(&self.codes, deployment, block))
    }

    fn coded_bytes(&self, length: usize) -> usize {
        let shape = self.shape();
        shape.size(shape.base()) * shape.symbol_bytes(shape.base(), length)
    }

    fn fits(&self, header: &Header) -> bool {
        header.root().len() == self.shape().root_bytes()
    }

    fn votes_needed(&self) -> ByTier<usize> {
        self.assignment
            .tiers
            .values()
            .map(|terms| terms.votes)
            .collect()
    }

    /// A node holds the same symbols of every block.
    fn share(&self, _: &Header, node: NodeId, tier: Tier) -> Share {
        self.assignment.share(self.shape(), node, tier)
    }

    /// Every share can be rebuilt, so none needs a stand-in.
    fn stands_in(&self, _: &[SymbolId]) -> bool {
        false
    }

    fn pack(&self, symbols: &[SymbolId]) -> Vec<Manifest> {
        let manifests = Manifest::fewest(symbols);
        if !self.separate_proofs {
            return manifests;
        }
        let ids = manifests.iter().flat_map(Manifest::ids);
        ids.map(Manifest::single).collect()
    }

    fn manifest(&self, listing: Listing) -> Result<Manifest, BundleError> {
        self.shape().manifest(listing)
    }

    fn bundle_size(&self, manifest: &Manifest, length: usize) -> BundleSize {
        self.shape().bundle_size(manifest, length)
    }

    fn bulk_bytes(&self, id: SymbolId, length: usize) -> Option<usize> {
        let shape = self.shape();
        (id.layer == shape.base()).then(|| shape.symbol_bytes(id.layer, length))
    }

    fn cut(&self, source: &dyn Symbols, manifest: Manifest) -> Result<Bundle, BundleError> {
        self.shape().cut(source, manifest)
    }

    fn verify(&self, header: &Header, bundle: Bundle) -> Result<VerifiedBundle, BundleError> {
        self.shape().verify(header, bundle)
    }

    fn picker(&self, _: &Header, stock: Stock) -> Box<dyn Picker + '_> {
        Box::new(TreePicker::new(&self.codes, &self.assignment, stock))
    }

    fn decoder(&self, header: Header) -> Box<dyn Decoder> {
        TreeDecoder::new(self.codes.clone(), header)
    }

    fn encode_again(&self, header: &Header, block: Bytes, _: &[u8]) -> Option<Box<dyn CodedBlock>> {
        let coded = self.encode(header.deployment(), block);
        (coded.header() == header).then_some(coded)
    }

    /// A tree that decodes is the one that its block is coded to, so it needs no witness.
    fn is_block_of(&self, header: &Header, block: Bytes, witness: &[u8]) -> bool {
        self.encode_again(header, block, witness).is_some()
    }

    fn largest_witness(&self, _: usize) -> usize {
        0
    }

    fn check_proof(&self, proof: &IncorrectCodingProof) -> Result<(), ProofError> {
        self.codes.check_proof(proof)
    }

    fn largest_proof(&self, length: usize) -> usize {
        self.codes.largest_proof(length)
    }
}
