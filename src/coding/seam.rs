//! The seam between the services and a family of codes.

use std::collections::VecDeque;
use std::fmt::Debug;
use std::ops::Range;

use bytes::Bytes;

use super::bundle::{Bundle, BundleError, BundleSize, Listing, Manifest, VerifiedBundle};
use super::header::Header;
use super::proof::{IncorrectCodingProof, ProofError};
use super::stock::Stock;
use super::symbol::{Share, SymbolId, Symbols};
use super::verdict::Decoded;
use crate::base::{ByTier, DeploymentDigest, NodeId, Tier};

/// One deployment's way from a block to shares and back.
///
/// A `length` is the block's. A method may panic on a node or a tier that the deployment does not
/// have, and on a symbol or a manifest of another coding. What a peer sent gets in only through
/// [`Self::fits`], [`Self::manifest`], [`Self::verify`], [`Self::is_block_of`] and
/// [`Self::check_proof`], which never panic.
pub trait Coding: Debug + Send + Sync {
    /// Codes a block. The same block and deployment always give the same header.
    fn encode(&self, deployment: DeploymentDigest, block: Bytes) -> Box<dyn CodedBlock>;

    /// About the bytes that a coded block takes, with its parity.
    fn coded_bytes(&self, length: usize) -> usize;

    /// Whether the header's root has the form that [`Self::encode`] gives.
    fn fits(&self, header: &Header) -> bool;

    /// The votes that a certificate needs, falling from tier to tier down to the ordinary quorum.
    fn votes_needed(&self) -> ByTier<usize>;

    /// What `node` must hold of a block to vote in `tier`. It includes the share of each cheaper
    /// tier.
    fn share(&self, header: &Header, node: NodeId, tier: Tier) -> Share;

    /// Whether a node that cannot rebuild its share keeps its promise by holding these distinct
    /// symbols instead.
    fn stands_in(&self, symbols: &[SymbolId]) -> bool;

    /// The bundles that these symbols are dispersed in.
    fn pack(&self, symbols: &[SymbolId]) -> Vec<Manifest>;

    /// Checks that a peer's listing names symbols that exist.
    fn manifest(&self, listing: Listing) -> Result<Manifest, BundleError>;

    /// The exact size of a bundle, which lets a receiver bound its buffer before it reads.
    fn bundle_size(&self, manifest: &Manifest, length: usize) -> BundleSize;

    /// The size of a symbol that grows with the block, or `None` for one that is always small.
    /// A store keeps each of those bulk symbols apart, under its index, which no other one has.
    fn bulk_bytes(&self, id: SymbolId, length: usize) -> Option<usize>;

    /// Cuts a bundle from a coded block or a share, copying no symbol.
    fn cut(&self, source: &dyn Symbols, manifest: Manifest) -> Result<Bundle, BundleError>;

    /// Checks every byte of a bundle against the header.
    fn verify(&self, header: &Header, bundle: Bundle) -> Result<VerifiedBundle, BundleError>;

    /// Starts choosing what to fetch of a block, from nodes that have this `stock` of it.
    fn picker(&self, header: &Header, stock: Stock) -> Box<dyn Picker + '_>;

    /// Starts collecting a block's symbols.
    fn decoder(&self, header: Header) -> Box<dyn Decoder>;

    /// A way to one or more `bytes` of a block that needs less than all of it. `None` if only the
    /// whole block shows that it was coded correctly.
    fn excerpt(&self, _header: &Header, _bytes: Range<usize>) -> Option<Box<dyn Excerpt>> {
        None
    }

    /// Codes a block that was decoded with this `witness`. `None` unless that gives `header`, which
    /// a client can prevent where it may commit junk for the symbols of nodes that do not vote.
    fn encode_again(
        &self,
        header: &Header,
        block: Bytes,
        witness: &[u8],
    ) -> Option<Box<dyn CodedBlock>>;

    /// Whether `block` is the one that every retriever of `header` gets, as `witness` should show.
    fn is_block_of(&self, header: &Header, block: Bytes, witness: &[u8]) -> bool;

    /// The most bytes that a valid witness can have.
    fn largest_witness(&self, length: usize) -> usize;

    /// Checks a proof from its header alone. No proof of a correctly coded block passes.
    fn check_proof(&self, proof: &IncorrectCodingProof) -> Result<(), ProofError>;

    /// The most bytes that a valid proof's encoding can have.
    fn largest_proof(&self, length: usize) -> usize;

    /// The bytes of the bundles that these symbols are dispersed in.
    fn packed_bytes(&self, symbols: &[SymbolId], length: usize) -> usize {
        let size = |manifest| self.bundle_size(manifest, length).total();
        self.pack(symbols).iter().map(size).sum()
    }
}

/// Every symbol of one block.
pub trait CodedBlock: Symbols + Send + Sync {
    /// What commits to them.
    fn header(&self) -> &Header;
}

/// Some bytes of one block, and the symbols that cover them.
pub trait Excerpt: Send + Sync {
    /// Starts choosing those symbols or, once one of them is not to be had, any that give the block.
    fn picker(&self, stock: Stock) -> Box<dyn Picker>;

    /// Starts collecting symbols. It gives the bytes alone if the covering ones come, as its
    /// grounds then show, and otherwise what any decoder would.
    fn decoder(&self) -> Box<dyn Decoder>;

    /// The size of the body of the covering symbols' bundle.
    fn body_bytes(&self) -> usize;

    /// The bytes, from such a body. `None` unless it verifies.
    fn read(&self, body: Bytes) -> Option<Bytes>;
}

/// What to fetch from one node.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Request {
    /// Whom to ask.
    pub node: NodeId,
    /// Parts of its share: one or more, disjoint and ascending.
    pub manifests: Vec<Manifest>,
}

/// Chooses what to fetch next. It works on the symbols' names, and never sees their bytes.
pub trait Picker: Send {
    /// Requests to nodes from the front of `queue` that would together complete the block or, if
    /// the whole queue is not enough, would add all that it can.
    ///
    /// The nodes that are asked leave the queue, and so do those that have nothing to add.
    fn pick(&self, queue: &mut VecDeque<NodeId>) -> Vec<Request>;

    /// Notes that these symbols have arrived from `node`, and were verified.
    fn learn(&mut self, node: NodeId, manifest: &Manifest);

    /// Notes a node's word that it holds these symbols in place of its share. Returns whether it is
    /// worth asking again, which is so at most once for each node.
    fn redirect(&mut self, _node: NodeId, _held: &Manifest) -> bool {
        false
    }

    /// Whether what has arrived gives the block, or a proof that there is none.
    fn is_complete(&self) -> bool;
}

/// Collects verified symbols of one block, and then decodes them.
pub trait Decoder: Send {
    /// Takes a bundle's symbols. One of another block is ignored: mixed in, it would look like
    /// incorrect coding.
    fn add(&mut self, bundle: &VerifiedBundle);

    /// Decodes what has been added. This takes time that grows with the block.
    fn finish(self: Box<Self>) -> Decoded;
}
