//! Reading all that a node stores, a step at a time, to find damage before a retriever does.

use bytes::{BufMut, Bytes};

use super::copy::is_whole;
use super::index::{encoded, kind, set};
use super::state::NodeStore;
use crate::base::Height;
use crate::base::codec::{FormatError, Reader};
use crate::base::sync::lock;
use crate::protocol::pages::Page;
use crate::store::place::Place;
use crate::store::table::{StoreError, Table, unless_damaged};

/// Where a pass over a store stands. The default is its start.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct ScrubCursor {
    /// The copy of the log has been read up to this height.
    height: u64,
    /// The shares have been read up to here. They come after the log.
    place: Option<Place>,
}

impl ScrubCursor {
    /// Its one encoding.
    pub fn encode(&self) -> Vec<u8> {
        encoded(|bytes| {
            bytes.put_u64(self.height);
            bytes.put_u8(self.place.is_some().into());
            self.place.unwrap_or_default().put(bytes);
        })
    }

    /// The inverse of [`Self::encode`]. No bytes at all stand for the start.
    pub fn decode(bytes: Bytes) -> Result<Self, FormatError> {
        if bytes.is_empty() {
            return Ok(Self::default());
        }
        Self::read(&mut Reader::new(bytes))
    }

    fn read(reader: &mut Reader) -> Result<Self, FormatError> {
        let height = reader.u64()?;
        let is_in_shares = reader.u8()? != 0;
        let place = Place::read(reader)?;
        Ok(Self {
            height,
            place: is_in_shares.then_some(place),
        })
    }
}

/// What one step of a pass came to.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Scrubbed {
    /// Where the pass goes on, or `None` if it is over.
    pub next: Option<ScrubCursor>,
    /// Whether what it read is damaged.
    pub is_damaged: bool,
}

impl NodeStore {
    /// Where the slow pass stood, also before a restart.
    pub fn scrub_cursor(&self) -> Result<ScrubCursor, StoreError> {
        let _entered = self.enter();
        self.index
            .write(lock(&self.passenger).take().into_iter().collect())?;
        let stored = self.index.value(&[kind::SCRUBBED], ScrubCursor::read)?;
        Ok(stored.unwrap_or_default())
    }

    /// Notes where the slow pass stands, at no cost of a write by itself: it goes to the disk with
    /// the next change.
    pub fn set_scrub_cursor(&self, cursor: ScrubCursor) {
        let row = set(vec![kind::SCRUBBED], |value| value.extend(cursor.encode()));
        *lock(&self.passenger) = Some(row);
    }

    /// About the bytes that [`Self::scrub`] would read next.
    pub fn scrub_bytes(&self, cursor: ScrubCursor) -> Result<u64, StoreError> {
        let _entered = self.enter();
        let extent = match cursor.place {
            None => self
                .runs
                .after(Height::new(cursor.height))?
                .map(|run| run.extent),
            Some(place) => self.catalogue.next_piece(place)?.map(|(extent, _)| extent),
        };
        Ok(extent.map_or(0, |extent| extent.bytes))
    }

    /// Reads the next run of the log or record of a share, and has it mended if it is damaged. It
    /// passes over the shares of committed blocks unless `with_committed`.
    pub fn scrub(&self, cursor: ScrubCursor, with_committed: bool) -> Result<Scrubbed, StoreError> {
        let _entered = self.enter();
        let Some(place) = cursor.place else {
            return self.scrub_log(cursor);
        };
        let Some((extent, commitment)) = self.catalogue.next_piece(place)? else {
            return Ok(Scrubbed {
                next: None,
                is_damaged: false,
            });
        };
        let block = self.catalogue.block(commitment)?;
        let mut is_damaged = false;
        let is_live = block.extents().any(|live| live == extent);
        if is_live && (with_committed || block.certified.is_none()) {
            let read = self.shares.read(extent).and_then(|record| record.check());
            is_damaged = unless_damaged(self.noting_damage(commitment, &block, read))?.is_none();
        }
        let next = ScrubCursor {
            place: Some(extent.end()),
            ..cursor
        };
        Ok(Scrubbed {
            next: Some(next),
            is_damaged,
        })
    }

    fn scrub_log(&self, mut cursor: ScrubCursor) -> Result<Scrubbed, StoreError> {
        let mut is_damaged = false;
        match self.runs.after(Height::new(cursor.height))? {
            None => cursor.place = Some(Place::default()),
            Some(run) => {
                let pages = self.check_run(&run)?;
                is_damaged = !is_whole(&run, &pages);
                // A chain with a new key could not take such a page back from one node.
                let latest = self.latest_head();
                let is_stale = |page: &Page| latest.is_some_and(|by| !page.head().has_key_of(&by));
                if pages.iter().any(is_stale) {
                    self.distrust(&run)?;
                }
                cursor.height = run.end.height.number();
            }
        }
        Ok(Scrubbed {
            next: Some(cursor),
            is_damaged,
        })
    }

    /// Reads the whole index, and makes it again if it is damaged. Returns whether it was. Other
    /// calls wait meanwhile.
    pub fn scrub_index(&self) -> Result<bool, StoreError> {
        let entered = self.enter();
        let is_damaged = unless_damaged(self.disk.check_index())?.is_none();
        drop(entered);
        if is_damaged {
            self.index.set_broken(true);
            self.rebuild_index()?;
        }
        Ok(is_damaged)
    }
}
