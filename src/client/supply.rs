//! Where a dispersal's bundles come from.

use crate::base::NodeId;
use crate::coding::{Bundle, CodedBlock, Coding, Header, Manifest};

/// What a client sends. An honest one's is its coded block.
pub trait Supply: Send + Sync {
    /// The header that nodes are asked to vote for.
    fn header(&self) -> &Header;

    /// What `node` is sent for this part of its share, if anything.
    fn bundle(&self, coding: &dyn Coding, node: NodeId, manifest: Manifest) -> Option<Bundle>;
}

impl Supply for Box<dyn CodedBlock> {
    fn header(&self) -> &Header {
        CodedBlock::header(&**self)
    }

    fn bundle(&self, coding: &dyn Coding, _: NodeId, manifest: Manifest) -> Option<Bundle> {
        coding.cut(&**self, manifest).ok()
    }
}
