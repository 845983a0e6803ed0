//! What a node's store does between calls: it writes its index, drops what has expired, gives the
//! space back, and finds out whether its disk takes writes.

use std::sync::atomic::Ordering;
use std::time::Duration;

use bytes::Bytes;

use super::block::Block;
use super::state::NodeStore;
use crate::base::sync::lock;
use crate::base::{Commitment, Height, Time};
use crate::protocol::pages::SealedHead;
use crate::store::disk::{FileName, RESERVE_BYTES};
use crate::store::table::StoreError;

/// The most blocks that one call drops, so that following the log goes on meanwhile.
const MAX_DROPPED_AT_ONCE: usize = 8192;
/// The least and the most that is written to find out whether a disk works again.
const PROBE_BYTES: [u64; 2] = [4096, 16 << 20];

impl NodeStore {
    /// Drops shares on which no promise of the node rests at the time of `head`, and returns their
    /// blocks. It drops nothing unless every entry up to that head, and no other, is in the index.
    pub fn expire(&self, head: &SealedHead) -> Result<Vec<Commitment>, StoreError> {
        let _entered = self.enter_to_change()?;
        let due = self.catalogue.expired(head.time, MAX_DROPPED_AT_ONCE)?;
        if due.is_empty()
            || self.runs.progress()?.tip != head.mark
            || self.runs.first_unread()?.is_some()
            || self.has_strangers()?
        {
            return Ok(Vec::new());
        }
        // A chain that comes back from an old copy must learn that this time has passed, or it
        // would take a certificate of the shares that go now.
        self.save_notes()?;

        let mut dropped = Vec::new();
        for commitment in due {
            let claims = lock(&self.claims);
            if claims.contains_key(&commitment) {
                continue;
            }
            // The deadline is read again: the node may have signed a later one since.
            self.catalogue.update(commitment, |block| {
                if block.promised_until() < head.time {
                    dropped.extend(block.has_share().then_some(commitment));
                    *block = Block::default();
                }
            })?;
        }
        Ok(dropped)
    }

    /// Until when the node counts toward f for votes that it may have given from an earlier disk,
    /// if that is still to come.
    pub fn exposed_until(&self) -> Option<Time> {
        let notes = self.notebook.notes();
        let now = notes.latest?.time;
        notes.exposed_until.filter(|&until| until >= now)
    }

    /// Notes whether the node may have voted before this store was made, unless that is known. Such
    /// a vote can be used up to a `horizon` after `now`.
    pub fn note_past(&self, may_have_voted: bool, now: Time, horizon: Duration) {
        if self.notebook.notes().exposed_until.is_none() {
            let until = if may_have_voted || self.notebook.has_loss() {
                now + horizon
            } else {
                Time::START
            };
            self.notebook
                .change(|notes| notes.exposed_until = Some(until));
            // If this fails, the next start asks again, and errs on the safe side.
            _ = self.save_notes();
        }
    }

    /// Stores the latest head.
    pub fn save_notes(&self) -> Result<(), StoreError> {
        self.notebook.save(&*self.disk).inspect_err(|error| {
            lock(&self.failed_write).get_or_insert((error.clone(), 0));
        })
    }

    /// Writes the index, so that the next start has less to read. It first makes the index again if
    /// that has failed.
    pub fn checkpoint(&self) -> Result<(), StoreError> {
        if self.index.is_broken() {
            self.rebuild_index()?;
        }
        let _entered = self.enter_to_change()?;
        let flushed = self.flush(self.shares.settled());
        if let Err(error) = &flushed {
            lock(&self.failed_write).get_or_insert((error.clone(), 0));
        }
        if self.may_have_lost_pages.swap(false, Ordering::Relaxed) {
            self.check_latest_runs()?;
        }
        flushed
    }

    /// Finds the pages that a failed sync has cost.
    fn check_latest_runs(&self) -> Result<(), StoreError> {
        let last_segment = self.runs.progress()?.indexed.segment;
        let mut height = Height::EMPTY;
        while let Some(run) = self.runs.after(height)? {
            if run.extent.place.segment.saturating_add(1) >= last_segment {
                self.check_run(&run)?;
            }
            height = run.end.height;
        }
        Ok(())
    }

    /// Gives back the space of the shares that were dropped or replaced.
    pub fn reclaim(&self) -> Result<(), StoreError> {
        let _entered = self.enter_to_change()?;
        for segment in self.catalogue.untidy()? {
            if self.catalogue.is_spared(segment)? {
                self.catalogue.set_untidy(segment, false)?;
                continue;
            }
            self.shares.retire(segment);
            // Before the list is read: a record that is settled is in it, or dead.
            if self.shares.settled().segment <= segment {
                continue;
            }
            self.catalogue.set_untidy(segment, false)?;
            let pieces = self.catalogue.pieces_in(segment)?;
            let live: Vec<_> = pieces.into_iter().map(|(extent, _)| extent).collect();
            if let Err(error) = self.shares.reclaim(segment, &live) {
                self.catalogue.set_untidy(segment, true)?;
                return Err(error);
            }
        }
        Ok(())
    }

    /// Gives back the space that dropped blocks have left in the index. Other calls wait meanwhile.
    pub fn shrink_index(&self) -> Result<(), StoreError> {
        let _entered = self.enter_to_change()?;
        self.disk.shrink_index()
    }

    /// Why no share can be stored now, if so: the disk is full, or the last write to it failed.
    pub fn disk_trouble(&self) -> Option<StoreError> {
        if self.disk.room() <= RESERVE_BYTES {
            return Some(StoreError::Full);
        }
        if self.index.is_broken() {
            return Some(StoreError::Failed("its index must be made again".into()));
        }
        let failed = lock(&self.failed_write);
        failed.as_ref().map(|(error, _)| error.clone())
    }

    /// After a failed write, tries a like one. If that works, the trouble is over.
    pub fn probe(&self) {
        let Some((_, bytes)) = *lock(&self.failed_write) else {
            return;
        };
        let [least, most] = PROBE_BYTES;
        if self.disk.room() < bytes + RESERVE_BYTES {
            // One outsize share must not have a disk with room for others called full for good.
            if let Some((_, bytes)) = &mut *lock(&self.failed_write) {
                *bytes = (*bytes / 2).max(most).min(*bytes);
            }
            return;
        }
        let zeros = Bytes::from(vec![0; bytes.clamp(least, most) as usize]);
        let written = self.disk.create(FileName::Probe).and_then(|file| {
            file.write(0, &[zeros])?;
            file.sync()
        });
        if written.and(self.disk.remove(FileName::Probe)).is_ok() {
            *lock(&self.failed_write) = None;
        }
    }
}
