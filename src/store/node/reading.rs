//! Reading a share. Every byte is checked on its way from the disk, so nothing damaged is served.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;

use super::block::Block;
use super::state::NodeStore;
use crate::base::codec::FormatError;
use crate::base::v2::store::{CHUNK_BYTES, PieceV2};
use crate::base::{Commitment, Time};
use crate::coding::{Header, SymbolId};
use crate::protocol::Deployment;
use crate::store::record::StoredRecord;
use crate::store::table::StoreError;
use crate::telemetry::metrics::METRICS;

/// What a node holds of one block, apart from the symbols' bytes.
pub struct ShareRecord {
    /// The block that it is of.
    pub header: Header,
    /// That block's deployment.
    pub deployment: Arc<Deployment>,
    /// The assigned symbols that are stored, and any stand-ins for them.
    pub held: BTreeSet<SymbolId>,
    /// The row that it was read by.
    pub(super) block: Block,
    pub(super) pieces: Vec<(PieceV2, StoredRecord)>,
}

impl ShareRecord {
    /// The symbols that are not bulk, with those of proofs.
    pub(super) fn small_ids(&self) -> impl Iterator<Item = SymbolId> {
        let small = self.pieces.iter().flat_map(|(piece, _)| &piece.small);
        small.map(|&(place, _)| SymbolId::from_stored(place))
    }

    /// Where a piece's small symbols lie in its body, and those of its bulk ones that are `wanted`.
    fn spans(&self, piece: &PieceV2, wanted: &BTreeSet<SymbolId>) -> Vec<(SymbolId, Range<u64>)> {
        let mut spans = Vec::new();
        let mut end = 0;
        let mut next = |bytes: u64| {
            end += bytes;
            end - bytes..end
        };
        for &(place, bytes) in &piece.small {
            spans.push((SymbolId::from_stored(place), next(bytes.into())));
        }
        for id in piece.held.iter().copied().map(SymbolId::from_stored) {
            let bulk_bytes = self
                .deployment
                .coding()
                .bulk_bytes(id, self.header.length());
            let span = bulk_bytes.map(|bytes| next(bytes as u64));
            spans.extend(span.filter(|_| wanted.contains(&id)).map(|span| (id, span)));
        }
        spans
    }

    fn read(&self, wanted: &[SymbolId]) -> Result<BTreeMap<SymbolId, Bytes>, StoreError> {
        let wanted = wanted.iter().copied().collect();
        let mut symbols = BTreeMap::new();
        for (piece, stored) in &self.pieces {
            let spans = self.spans(piece, &wanted);
            // Symbols that lie near each other share a checksum, and so a read.
            for near in spans.chunk_by(|(_, one), (_, next)| next.start - one.end < CHUNK_BYTES) {
                let start = near[0].1.start;
                let read = stored.body(start..near[near.len() - 1].1.end)?;
                for (id, span) in near {
                    let within = (span.start - start) as usize..(span.end - start) as usize;
                    symbols.insert(*id, read.slice(within));
                }
            }
        }
        Ok(symbols)
    }
}

impl NodeStore {
    /// What is held of a block, if anything. If that is [`StoreError::Damaged`], the share is now
    /// among those to be rebuilt.
    pub fn record(&self, commitment: Commitment) -> Result<Option<ShareRecord>, StoreError> {
        let _entered = self.enter();
        let block = self.catalogue.block(commitment)?;
        if !block.has_share() {
            return Ok(None);
        }
        let read = self.read_record(commitment, &block);
        self.noting_damage(commitment, &block, read).map(Some)
    }

    /// All that bundles of the `wanted` symbols are cut from: those of them that are stored, and
    /// every small symbol of the share. Damage is dealt with as in [`Self::record`].
    pub fn symbols(
        &self,
        record: &ShareRecord,
        wanted: &[SymbolId],
    ) -> Result<BTreeMap<SymbolId, Bytes>, StoreError> {
        let read = record.read(wanted);
        let _entered = self.enter();
        self.noting_damage(record.header.commitment(), &record.block, read)
    }

    /// Reads every byte of the share in `block`, which must have one.
    pub(super) fn read_whole(
        &self,
        commitment: Commitment,
        block: &Block,
    ) -> Result<ShareRecord, StoreError> {
        let check = || {
            let record = self.read_record(commitment, block)?;
            for (_, stored) in &record.pieces {
                stored.check()?;
            }
            if let Some(renewal) = block.renewal {
                self.shares.read(renewal)?;
            }
            Ok(record)
        };
        self.noting_damage(commitment, block, check())
    }

    fn read_record(
        &self,
        commitment: Commitment,
        block: &Block,
    ) -> Result<ShareRecord, StoreError> {
        let mut pieces = Vec::new();
        for (sequence, &extent) in block.pieces.iter().enumerate() {
            let stored = self.shares.read(extent)?;
            let piece = PieceV2::decode(stored.description.clone())?;
            if usize::from(piece.sequence) != sequence {
                return Err(FormatError::Invalid("order of records").into());
            }
            pieces.push((piece, stored));
        }
        let (first, _) = pieces.first().ok_or(FormatError::Truncated)?;
        let header = Header::decode(first.header.clone())?;
        if header.commitment() != commitment {
            return Err(FormatError::Invalid("header").into());
        }
        // That is no damage: the node may have yet to learn of the epoch again.
        let unknown = |error| StoreError::Failed(format!("a share cannot be read yet: {error}"));
        let deployment = self.deployments.of(&header).map_err(unknown)?;
        let held = pieces.iter().flat_map(|(piece, _)| &piece.held);
        Ok(ShareRecord {
            deployment,
            header,
            held: held.copied().map(SymbolId::from_stored).collect(),
            block: block.clone(),
            pieces,
        })
    }

    /// Passes on the outcome of reading the share in `read_by`, and notes any damage.
    pub(super) fn noting_damage<T>(
        &self,
        commitment: Commitment,
        read_by: &Block,
        read: Result<T, StoreError>,
    ) -> Result<T, StoreError> {
        let read = read.map_err(StoreError::or_damage);
        let Err(error @ StoreError::Damaged(_)) = &read else {
            return read;
        };
        let is_news = self.catalogue.update(commitment, |block| {
            // Otherwise the share was dropped or replaced during the read, and its space taken back.
            let is_news = !block.is_damaged && block.extents().eq(read_by.extents());
            if is_news {
                block.is_damaged = true;
                block.retry = (Time::START, 0);
            }
            is_news
        })?;
        if is_news {
            METRICS.damage.add("share", 1);
            let node = self.node.number();
            tracing::warn!(node, %commitment, "a share must be rebuilt: {error}");
        }
        read
    }
}
