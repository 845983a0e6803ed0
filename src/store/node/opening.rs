//! Opening a node's store: bringing its index up to its records, or making it again from them.

use std::path::Path;
use std::sync::{Arc, PoisonError};

use super::copy::decode_page;
use super::index::kind;
use super::state::NodeStore;
use crate::base::NodeId;
use crate::base::v2::store::PieceV2;
use crate::coding::Header;
use crate::protocol::Deployments;
use crate::store::disk::{Disk, FileName};
use crate::store::folder::FolderError;
use crate::store::node_folder::NodeFolder;
use crate::store::quota::Quotas;
use crate::store::shelf::Place;
use crate::store::table::{StoreError, unless_damaged};
use crate::telemetry::metrics::METRICS;

impl NodeStore {
    /// The store of `node` on `disk`, which no other may use meanwhile. It reads the index, and the
    /// descriptions of the records that came after the index was last written.
    pub fn open(
        disk: Arc<dyn Disk>,
        node: NodeId,
        deployments: Deployments,
        quotas: Quotas,
    ) -> Result<Self, StoreError> {
        let store = Self::assemble(disk, node, deployments, quotas)?;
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
        node: NodeId,
        deployments: Deployments,
        quotas: Quotas,
    ) -> Result<Self, FolderError> {
        let disk = Arc::new(NodeFolder::open(
            path,
            node,
            deployments.current().digest(),
        )?);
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

    /// Bodies are not read. One that a power cut has torn was never voted for, and is found out
    /// like any other damage before it is served or voted for.
    fn replay_shares(&self, mut place: Place) -> Result<(), StoreError> {
        self.shares.sync_from(place)?;
        while let Some((extent, record)) = self.shares.find(place)? {
            place = extent.end();
            let decode = || {
                let piece = PieceV2::decode(record.description)?;
                Ok((Header::decode(piece.header.clone())?, piece))
            };
            if let Some((header, piece)) = unless_damaged(decode())? {
                let commitment = header.commitment();
                self.catalogue
                    .update(commitment, |block| block.add(&piece, extent))?;
            }
            self.flush_if_due(place)?;
        }
        Ok(())
    }

    fn replay_log(&self) -> Result<(), StoreError> {
        let mut place = self.runs.progress()?.indexed;
        self.log.skip_past(place);
        self.log.sync_from(place)?;
        while let Some((extent, record)) = self.log.find(place)? {
            place = extent.end();
            if let Some((kind, page)) = unless_damaged(decode_page(&record))? {
                self.note_older_head(page.head());
                self.index_page(kind, &page, Some(extent))?;
            }
            self.flush_if_due(self.shares.settled())?;
        }
        Ok(())
    }

    /// Finds the shares whose segment is gone, and the segments that may hold what no share needs:
    /// those that no share is in, and those from `indexed` on, which a crash may have torn.
    fn match_segments(&self, indexed: Place) -> Result<(), StoreError> {
        let present = self.shares.segments();
        let mut used = Vec::new();
        let mut from = Place::default();
        while let Some((extent, _)) = self.catalogue.next_piece(from)? {
            let segment = extent.place.segment;
            used.push(segment);
            self.shares.skip_past(extent.end());
            if present.binary_search(&segment).is_err() {
                self.note_missing(segment)?;
            }
            from = Place {
                segment,
                offset: u64::MAX,
            };
        }
        for segment in present {
            if segment >= indexed.segment || used.binary_search(&segment).is_err() {
                self.catalogue.set_untidy(segment, true)?;
            }
        }
        Ok(())
    }

    /// A crash just after shares expired leaves this too, so it is no cause for a warning. If the
    /// shares are still owed, the node says that it lacks them.
    fn note_missing(&self, segment: u32) -> Result<(), StoreError> {
        for (_, commitment) in self.catalogue.pieces_in(segment)? {
            self.catalogue
                .update(commitment, |block| block.is_damaged = block.has_share())?;
        }
        Ok(())
    }
}
