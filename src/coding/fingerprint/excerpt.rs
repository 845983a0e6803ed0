//! Some bytes of a block from the data shards that cover them, and no others.
//!
//! This is sound only where the header lists the row. That row is a codeword, so every shard that
//! passes a node's check is the block's own. A row under a Merkle root may be no codeword, and then
//! there is no block to have a part of, which only h shards show.

use std::ops::Range;

use bytes::Bytes;

use super::decoder::ShardDecoder;
use super::picker::ShardPicker;
use super::shard::SHARDS;
use super::sharding::{RowForm, Sharding};
use crate::coding::bundle::{Bundle, Manifest, VerifiedBundle};
use crate::coding::header::Header;
use crate::coding::seam::{Decoder, Excerpt, Picker};
use crate::coding::stock::Stock;
use crate::coding::verdict::{Decoded, Grounds, Verdict};

/// One or more bytes of one block, with the shards that they lie in.
#[derive(Clone)]
pub(super) struct ShardExcerpt {
    sharding: Sharding,
    header: Header,
    bytes: Range<usize>,
    covering: Manifest,
}

impl ShardExcerpt {
    /// `None` unless the header lists the row.
    pub fn new(sharding: Sharding, header: &Header, bytes: Range<usize>) -> Option<Self> {
        let size = sharding.shard_bytes(header.length());
        let shards = (bytes.start / size) as u32..bytes.end.div_ceil(size) as u32;
        (sharding.form() == RowForm::Listed).then(|| Self {
            sharding,
            header: header.clone(),
            bytes,
            covering: Manifest {
                layer: SHARDS,
                indices: shards.collect(),
            },
        })
    }

    /// Cuts the bytes from the covering shards.
    fn cut(&self, shards: &[Bytes]) -> Bytes {
        let skipped = self.bytes.start % self.sharding.shard_bytes(self.header.length());
        Bytes::from(shards.concat()).slice(skipped..skipped + self.bytes.len())
    }
}

impl Excerpt for ShardExcerpt {
    fn picker(&self, stock: Stock) -> Box<dyn Picker> {
        let picker = ShardPicker::new(self.sharding, &self.header, &stock);
        Box::new(picker.content_with(&self.covering.indices))
    }

    fn decoder(&self) -> Box<dyn Decoder> {
        Box::new(ExcerptDecoder {
            shards: ShardDecoder::new(self.sharding, self.header.clone()),
            excerpt: self.clone(),
        })
    }

    fn body_bytes(&self) -> usize {
        let length = self.header.length();
        self.sharding.bundle_size(&self.covering, length).total()
    }

    fn read(&self, body: Bytes) -> Option<Bytes> {
        let length = self.header.length();
        let size = self.sharding.bundle_size(&self.covering, length);
        let bundle = Bundle::from_body(self.covering.clone(), size, body).ok()?;
        let verified = self.sharding.verify(&self.header, bundle).ok()?;
        Some(self.cut(&verified.symbols))
    }
}

/// Gives the excerpt if its shards have come, and otherwise decodes the whole block.
struct ExcerptDecoder {
    shards: ShardDecoder,
    excerpt: ShardExcerpt,
}

impl Decoder for ExcerptDecoder {
    fn add(&mut self, bundle: &VerifiedBundle) {
        self.shards.add(bundle);
    }

    fn finish(self: Box<Self>) -> Decoded {
        let Some(covering) = self.shards.bundle(self.excerpt.covering.clone()) else {
            return Box::new(self.shards).finish();
        };
        Decoded {
            verdict: Verdict::Block(self.excerpt.cut(&covering.symbols)),
            origins: self.shards.arrivals(),
            grounds: Grounds {
                excerpt: Some(covering),
                ..Grounds::default()
            },
        }
    }
}
