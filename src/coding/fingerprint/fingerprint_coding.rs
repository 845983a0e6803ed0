//! The fingerprint schemes, as the services see them.

use std::ops::Range;

use bytes::Bytes;

use super::block::ShardedBlock;
use super::decoder::ShardDecoder;
use super::excerpt::ShardExcerpt;
use super::picker::ShardPicker;
use super::shard::{SHARDS, shard_id};
use super::sharding::Sharding;
use crate::base::{ByTier, DeploymentDigest, NodeId, Tier};
use crate::coding::bundle::{Bundle, BundleError, BundleSize, Listing, Manifest, VerifiedBundle};
use crate::coding::header::Header;
use crate::coding::proof::{IncorrectCodingProof, ProofError};
use crate::coding::seam::{CodedBlock, Coding, Decoder, Excerpt, Picker};
use crate::coding::stock::Stock;
use crate::coding::symbol::{Share, SymbolId, Symbols};

/// One shard for each node, checked by its fingerprint.
#[derive(Debug, Clone, Copy)]
pub struct FingerprintCoding(pub Sharding);

impl Coding for FingerprintCoding {
    fn encode(&self, deployment: DeploymentDigest, block: Bytes) -> Box<dyn CodedBlock> {
        Box::new(ShardedBlock::encode(self.0, deployment, &block, &[]))
    }

    fn coded_bytes(&self, length: usize) -> usize {
        self.0.shards() * self.0.shard_bytes(length)
    }

    fn fits(&self, header: &Header) -> bool {
        self.0.root_of(header).is_some()
    }

    /// There is one tier, since another h would be another code.
    fn votes_needed(&self) -> ByTier<usize> {
        vec![self.0.thresholds().quorum()].into()
    }

    fn share(&self, header: &Header, node: NodeId, _: Tier) -> Share {
        Share {
            secure: Vec::new(),
            valid: vec![shard_id(self.0.shard_of(header, node))],
        }
    }

    fn stands_in(&self, symbols: &[SymbolId]) -> bool {
        symbols.len() >= self.0.data_shards()
    }

    fn pack(&self, symbols: &[SymbolId]) -> Vec<Manifest> {
        Manifest::fewest(symbols)
    }

    fn manifest(&self, listing: Listing) -> Result<Manifest, BundleError> {
        self.0.manifest(listing)
    }

    fn bundle_size(&self, manifest: &Manifest, length: usize) -> BundleSize {
        self.0.bundle_size(manifest, length)
    }

    fn bulk_bytes(&self, id: SymbolId, length: usize) -> Option<usize> {
        (id.layer == SHARDS).then(|| self.0.shard_bytes(length))
    }

    fn cut(&self, source: &dyn Symbols, manifest: Manifest) -> Result<Bundle, BundleError> {
        self.0.cut(source, manifest)
    }

    fn verify(&self, header: &Header, bundle: Bundle) -> Result<VerifiedBundle, BundleError> {
        self.0.verify(header, bundle)
    }

    fn picker(&self, header: &Header, stock: Stock) -> Box<dyn Picker + '_> {
        Box::new(ShardPicker::new(self.0, header, &stock))
    }

    fn decoder(&self, header: Header) -> Box<dyn Decoder> {
        Box::new(ShardDecoder::new(self.0, header))
    }

    fn excerpt(&self, header: &Header, bytes: Range<usize>) -> Option<Box<dyn Excerpt>> {
        Some(Box::new(ShardExcerpt::new(self.0, header, bytes)?))
    }

    fn encode_again(
        &self,
        header: &Header,
        block: Bytes,
        witness: &[u8],
    ) -> Option<Box<dyn CodedBlock>> {
        Some(Box::new(self.0.encode_again(header, &block, witness)?))
    }

    fn is_block_of(&self, header: &Header, block: Bytes, witness: &[u8]) -> bool {
        self.0.is_witnessed(header, &block, witness)
    }

    fn largest_witness(&self, length: usize) -> usize {
        self.0.largest_witness(length)
    }

    fn check_proof(&self, proof: &IncorrectCodingProof) -> Result<(), ProofError> {
        self.0.check_proof(proof)
    }

    fn largest_proof(&self, length: usize) -> usize {
        self.0.largest_proof(length)
    }
}
