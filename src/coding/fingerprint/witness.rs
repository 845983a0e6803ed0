//! What shows that some bytes are a commitment's block, to one who did not fetch its shards.
//!
//! Coding the bytes again is not enough. A client may have committed junk for shards that nobody
//! voted for, or padding that is not zero, and the block is still one and available. So a witness
//! holds the padding, and then the selection of h shards that the block was decoded from.

use bytes::Bytes;

use super::block::ShardedBlock;
use super::selection::Selection;
use super::sharding::Sharding;
use crate::coding::header::Header;
use crate::coding::seam::CodedBlock;

impl Sharding {
    /// The witness of a block with this `padding`, from the `paths` of h verified shards.
    pub(super) fn witness(self, padding: &[u8], paths: &[(u32, &[u8])]) -> Bytes {
        let mut witness = padding.to_vec();
        Selection::write(self.shards(), paths, &mut witness);
        witness.into()
    }

    /// The most bytes that a witness can have.
    pub(super) fn largest_witness(self, length: usize) -> usize {
        self.padding_bytes(length) + self.largest_selection()
    }

    /// Whether every retriever of `header` gets `block`. It is so if the block's codeword has the
    /// committed row, and h committed shards: those pass a node's check, and decode to it.
    pub(super) fn is_witnessed(self, header: &Header, block: &Bytes, witness: &[u8]) -> bool {
        let Some(root) = self.root_of(header) else {
            return false;
        };
        let Some((padding, selection)) = self.read_witness(header, block, witness) else {
            return false;
        };
        let data = self.cut_data(block, padding);
        let map = self.map(header.deployment(), header.length(), root.shards);
        if !self.is_row_of(&root, map.fingerprints(&data)) {
            return false;
        }
        let shards = self.code().shards_at(&data, selection.indices());
        selection.root(&shards).as_ref() == Some(root.shards)
    }

    /// Codes a block again with the witness's padding. `None` unless that gives `header`.
    pub(super) fn encode_again(
        self,
        header: &Header,
        block: &Bytes,
        witness: &[u8],
    ) -> Option<ShardedBlock> {
        let (padding, _) = self.read_witness(header, block, witness)?;
        let coded = ShardedBlock::encode(self, header.deployment(), block, padding);
        (coded.header() == header).then_some(coded)
    }

    fn read_witness<'a>(
        self,
        header: &Header,
        block: &Bytes,
        witness: &'a [u8],
    ) -> Option<(&'a [u8], Selection<'a>)> {
        if block.len() != header.length() {
            return None;
        }
        let (padding, rest) = witness.split_at_checked(self.padding_bytes(block.len()))?;
        let selection = Selection::read(self.shards(), self.data_shards(), rest)?;
        Some((padding, selection))
    }
}
