//! Shards as the seam's symbols, and which node holds which.

use super::sharding::Sharding;
use crate::base::{Layer, NodeId};
use crate::coding::header::Header;
use crate::coding::symbol::SymbolId;

/// The one layer that a peer can name.
pub const SHARDS: Layer = Layer::TOP;
/// The layer under which each shard's opening is kept, as the symbol that its proof implies.
const OPENINGS: Layer = Layer::new(2);

/// The name of shard `index`.
pub fn shard_id(index: u32) -> SymbolId {
    SymbolId {
        layer: SHARDS,
        index,
    }
}

/// The name of the paths that come with shard `index`.
pub(super) fn opening_id(index: u32) -> SymbolId {
    SymbolId {
        layer: OPENINGS,
        index,
    }
}

impl Sharding {
    /// The shard that `node` holds. Shards are rotated by the commitment, so that reads of data
    /// shards spread over the committee.
    pub fn shard_of(self, header: &Header, node: NodeId) -> u32 {
        (node.number() + self.rotation(header)) % self.shards() as u32
    }

    /// The node that holds shard `index`.
    pub fn holder_of(self, header: &Header, index: u32) -> NodeId {
        let shards = self.shards() as u32;
        NodeId::new((index + shards - self.rotation(header)) % shards)
    }

    fn rotation(self, header: &Header) -> u32 {
        let commitment = header.commitment();
        let leading = std::array::from_fn(|at| commitment.as_bytes()[at]);
        (u64::from_be_bytes(leading) % self.shards() as u64) as u32
    }
}
