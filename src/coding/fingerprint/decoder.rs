//! From any h verified shards to the block, or to a proof that there is none.

use std::collections::BTreeMap;

use bytes::Bytes;

use super::shard::{SHARDS, opening_id, shard_id};
use super::sharding::{RowForm, Sharding};
use crate::base::ByLayer;
use crate::coding::bundle::{Bundle, Manifest, VerifiedBundle};
use crate::coding::header::Header;
use crate::coding::seam::Decoder;
use crate::coding::symbol::SymbolId;
use crate::coding::verdict::{Decoded, Grounds, Origin, Stall, Verdict};

/// Collects one block's shards, each with its opening.
pub(super) struct ShardDecoder {
    sharding: Sharding,
    header: Header,
    symbols: BTreeMap<SymbolId, Bytes>,
}

impl ShardDecoder {
    /// A decoder that has no shard yet.
    pub fn new(sharding: Sharding, header: Header) -> Self {
        Self {
            sharding,
            header,
            symbols: BTreeMap::new(),
        }
    }

    fn has(&self, index: u32) -> bool {
        self.symbols.contains_key(&shard_id(index))
    }

    /// The bundle of these shards, if all of them have come.
    pub fn bundle(&self, manifest: Manifest) -> Option<Bundle> {
        self.sharding.cut(&self.symbols, manifest).ok()
    }

    /// Each shard's origin, before any is decoded.
    pub fn arrivals(&self) -> ByLayer<Vec<Origin>> {
        let origin = |index| match self.has(index) {
            true => Origin::Received,
            false => Origin::Missing,
        };
        vec![(0..self.sharding.shards() as u32).map(origin).collect()].into()
    }

    /// Each of these shards' two paths.
    fn paths<'a>(&'a self, indices: &'a [u32]) -> impl Iterator<Item = [(u32, &'a [u8]); 2]> {
        indices.iter().map(|&index| {
            let opening = self.symbols.get(&opening_id(index));
            let opening = opening.map_or(&[][..], |opening| opening);
            let (of_shard, of_fingerprint) = self.sharding.split_opening(index, opening);
            [(index, of_shard), (index, of_fingerprint)]
        })
    }

    fn stall(&self, received: usize) -> Decoded {
        let everything = 0..self.sharding.shards() as u32;
        let stall = Stall {
            layer: SHARDS,
            stopping_set: everything.filter(|&index| !self.has(index)).collect(),
            short_by: Some((self.sharding.data_shards() - received) as u32),
        };
        self.decoded(Verdict::Stalled(stall), Grounds::default())
    }

    /// Decodes from exactly h shards.
    fn decode(&self, shards: Bundle) -> Decoded {
        let sharding = self.sharding;
        let indices = &shards.manifest.indices;
        if sharding.form() == RowForm::Tree {
            let paths: Vec<_> = self.paths(indices).map(|[_, row]| row).collect();
            if let Some(proof) = sharding.accuse(&self.header, &shards.symbols, &paths) {
                return self.decoded(Verdict::IncorrectCoding(proof.into()), Grounds::default());
            }
        }
        let indexed: Vec<_> = indices
            .iter()
            .copied()
            .zip(shards.symbols.clone())
            .collect();
        let mut block = Bytes::from(sharding.code().recover(&indexed).concat());
        let padding = block.split_off(self.header.length());

        let paths: Vec<_> = self.paths(indices).map(|[shard, _]| shard).collect();
        let grounds = Grounds {
            witness: sharding.witness(&padding, &paths),
            stand_ins: Some(shards),
            excerpt: None,
        };
        self.decoded(Verdict::Block(block), grounds)
    }

    fn decoded(&self, verdict: Verdict, grounds: Grounds) -> Decoded {
        let origin = |index: usize| match verdict {
            _ if self.has(index as u32) => Origin::Received,
            Verdict::Stalled(_) => Origin::Stuck,
            Verdict::Block(_) if index < self.sharding.data_shards() => Origin::Peeled,
            _ => Origin::Missing,
        };
        let origins = (0..self.sharding.shards()).map(origin).collect();
        Decoded {
            origins: vec![origins].into(),
            verdict,
            grounds,
        }
    }
}

impl Decoder for ShardDecoder {
    fn add(&mut self, bundle: &VerifiedBundle) {
        if bundle.commitment() == self.header.commitment() {
            self.symbols.extend(bundle.symbols());
        }
    }

    fn finish(self: Box<Self>) -> Decoded {
        // The lowest, so that as little as possible is decoded.
        let needed = self.sharding.data_shards();
        let shards = self.symbols.keys().filter(|id| id.layer == SHARDS);
        let indices: Vec<u32> = shards.map(|id| id.index).take(needed).collect();
        if indices.len() < needed {
            return self.stall(indices.len());
        }
        let layer = SHARDS;
        let cut = self.bundle(Manifest { layer, indices });
        self.decode(cut.expect("a verified shard comes with its opening"))
    }
}
