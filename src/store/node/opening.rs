//! Opening a node's store: bringing its index up to its records, or making it again from them.

use std::path::Path;
use std::sync::{Arc, PoisonError};

use super::copy::decode_page;
use super::index::kind;
use super::state::NodeStore;
use crate::base::v2::store::PieceV2;
use crate::base::{NodeName, Time};
use crate::coding::Header;
use crate::protocol::Deployments;
use crate::store::disk::{Disk, FileName};
use crate::store::folder::FolderError;
use crate::store::node_folder::NodeFolder;
use crate::store::place::{Extent, Place};
use crate::store::quota::Quotas;
use crate::store::record::StoredRecord;
use crate::store::shelf::Shelf;
use crate::store::table::{StoreError, unless_damaged};
use crate::telemetry::metrics::METRICS;

/// The most segments that a start may leave partly unread.
const MAX_UNREAD_SEGMENTS: usize = 4;

impl NodeStore {
    /// The store of `node` on `disk`, which no other may use meanwhile. It reads the index, and the
    /// descriptions of the records that came after the index was last written.
    pub fn open(
        disk: Arc<dyn Disk>,
        node: impl Into<NodeName>,
        deployments: Deployments,
        quotas: Quotas,
    ) -> Result<Self, StoreError> {
        let store = Self::assemble(disk, node.into(), deployments, quotas)?;
        store.recall_epochs();
        // Shares can still be served from a disk that takes no changes.
        _ = store.disk.remove(FileName::Probe);
        match store.catch_up() {
            Err(_) if store.index.is_broken() => store.rebuild_index()?,
            caught_up => caught_up?,
        }
        Ok(store)
    }

    /// The same in a data folder, which is made if need be, and migrated if it is of version 1.
    pub fn open_folder(
        path: &Path,
        node: impl Into<NodeName>,
        deployments: Deployments,
        quotas: Quotas,
    ) -> Result<Self, FolderError> {
        let node = node.into();
        let disk = Arc::new(NodeFolder::open(path, node, deployments.first().digest())?);
        let folder = disk.folder();
        let store = Self::open(disk.clone(), node, deployments, quotas)
            .map_err(|error| folder.refuse(error))?;
        store.migrate(&disk)?;
        Ok(store)
    }

    /// Makes a broken index again from the records. Other calls wait meanwhile.
    pub(super) fn rebuild_index(&self) -> Result<(), StoreError> {
        let _alone = self.gate.write().unwrap_or_else(PoisonError::into_inner);
        if !self.index.is_broken() {
            return Ok(());
        }
        METRICS.damage.add("index", 1);
        let node = self.node.number();
        tracing::warn!(node, "the store's index is damaged, and is made again");
        self.index.buffer().discard();
        self.disk.clear_index()?;
        self.catch_up()?;
        self.index.set_broken(false);
        Ok(())
    }

    fn catch_up(&self) -> Result<(), StoreError> {
        let indexed = self.index.value(&[kind::INDEXED], Place::read)?;
        let indexed = indexed.unwrap_or_default();
        self.shares.skip_past(indexed);
        self.replay_shares(indexed)?;
        self.replay_log()?;
        self.match_segments(indexed)
    }

    /// A share's first body is not read. One that a power cut has torn was never voted for, and is
    /// found out like any other damage before it is served or voted for.
    fn replay_shares(&self, from: Place) -> Result<(), StoreError> {
        self.shares.take_damage();
        let unread = replay(&self.shares, from, |extent, record| {
            let piece = PieceV2::decode(record.description.clone())?;
            let commitment = Header::decode(piece.header.clone())?.commitment();
            // A torn addition would make the share under it unfit to serve, which was voted for.
            if piece.sequence > 0 {
                record
                    .check()
                    .map_err(StoreError::or_damage)
                    .inspect_err(|_| self.note_lost_trace())?;
            }
            self.catalogue
                .update(commitment, |block| block.add(&piece, extent))?;
            self.flush_if_due(extent.end())
        })?;
        if self.shares.take_damage() || !unread.is_empty() {
            self.note_lost_trace();
        }
        unread
            .into_iter()
            .try_for_each(|segment| self.catalogue.spare(segment))
    }

    /// A committed block's share is rebuilt. Of one whose certificate is held back, the node no
    /// longer knows, just as after a lost disk.
    fn note_lost_trace(&self) {
        METRICS.damage.add("share", 1);
        let node = self.node.number();
        tracing::warn!(node, "a record of a share is damaged, and was passed over");
        self.notebook.note_loss();
        _ = self.save_notes();
    }

    /// Pages that are passed over leave a gap, and are fetched again.
    fn replay_log(&self) -> Result<(), StoreError> {
        let from = self.runs.progress()?.indexed;
        self.log.skip_past(from);
        replay(&self.log, from, |extent, record| {
            let (kind, page) = decode_page(&record)?;
            self.note_older_head(page.head());
            self.index_page(kind, &page, Some(extent))?;
            self.flush_if_due(self.shares.settled())
        })
        .map(drop)
    }

    /// Finds the shares whose segment is gone, and the segments that may hold what no share needs:
    /// those that no share is in, and those from `indexed` on, which a crash may have torn.
    fn match_segments(&self, indexed: Place) -> Result<(), StoreError> {
        let present = self.shares.segments();
        let mut used = Vec::new();
        let mut has_loss = false;
        let mut from = Place::default();
        while let Some((extent, _)) = self.catalogue.next_piece(from)? {
            let segment = extent.place.segment;
            used.push(segment);
            self.shares.skip_past(extent.end());
            if present.binary_search(&segment).is_err() {
                has_loss |= self.note_missing(segment)?;
            }
            from = Place {
                segment,
                offset: u64::MAX,
            };
        }
        // The latest segment may have gone with those, and with records that the index lacks.
        if has_loss {
            self.note_lost_trace();
        }
        for segment in present {
            if segment >= indexed.segment || used.binary_search(&segment).is_err() {
                self.catalogue.set_untidy(segment, true)?;
            }
        }
        Ok(())
    }

    /// Has the shares of a segment that is gone rebuilt, and returns whether any was whole and still
    /// owed. A crash just after shares expired leaves a segment missing too.
    fn note_missing(&self, segment: u32) -> Result<bool, StoreError> {
        let now = self.latest_head().map_or(Time::START, |head| head.time);
        let mut has_loss = false;
        for (_, commitment) in self.catalogue.pieces_in(segment)? {
            self.catalogue.update(commitment, |block| {
                has_loss |= !block.is_damaged && block.promised_until() >= now;
                block.is_damaged = block.has_share();
            })?;
        }
        Ok(has_loss)
    }
}

/// Gives `take` every record of a shelf from a place on. One that it finds damaged is passed over.
///
/// Returns the segments whose rest the disk did not give. With more than a few, it is the disk that
/// fails and not some sectors, and an index without their records would be no index.
fn replay(
    shelf: &Shelf,
    mut place: Place,
    take: impl Fn(Extent, StoredRecord) -> Result<(), StoreError>,
) -> Result<Vec<u32>, StoreError> {
    shelf.sync_from(place)?;
    let mut unread = Vec::new();
    loop {
        match shelf.find(place) {
            Ok(None) => return Ok(unread),
            Ok(Some((extent, record))) => {
                unless_damaged(take(extent, record))?;
                place = extent.end();
            }
            Err(StoreError::Unreadable(_)) if unread.len() < MAX_UNREAD_SEGMENTS => {
                // The search may have failed in a later segment. The next try finds that out.
                let mut segments = shelf.segments().into_iter();
                let segment = segments.find(|&segment| segment >= place.segment);
                let segment = segment.unwrap_or(place.segment);
                unread.push(segment);
                place = Place::start_of(segment.saturating_add(1));
            }
            Err(error) => return Err(error),
        }
    }
}
