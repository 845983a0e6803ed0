//! Reading a running node's store for a backup: the records of its log, and then the live records
//! of its shares, as far as each shelf went when the backup began.
//!
//! A vote that comes later is not in the copy. A node that starts on it counts toward f for one
//! horizon, which covers such a vote.

use std::sync::Arc;

use super::copy::{decode_page, is_whole};
use super::state::NodeStore;
use crate::base::{Commitment, Height, Time};
use crate::store::backup::{DATA_BYTES, Part, Source};
use crate::store::place::{Extent, Place};
use crate::store::record::StoredRecord;
use crate::store::table::{StoreError, unless_damaged};

/// What is read next.
#[derive(Clone, Copy)]
enum Stage {
    /// The log's records from here on.
    Pages(Place),
    /// The runs above this height, which tell damage from what a crash left unfinished.
    Runs(Height),
    /// The shares' records from here on.
    Shares(Place),
}

/// A share's record whose body is on its way.
struct Sending {
    commitment: Commitment,
    extent: Extent,
    record: StoredRecord,
    sent: u64,
}

/// One backup of a node's store.
pub struct NodeSource {
    store: Arc<NodeStore>,
    height: Height,
    log_end: Place,
    shares_end: Place,
    stage: Stage,
    sending: Option<Sending>,
}

impl NodeSource {
    /// A backup of all that `store` holds now.
    pub fn new(store: Arc<NodeStore>) -> Result<Self, StoreError> {
        Ok(Self {
            height: store.tip()?.height,
            log_end: store.log.end(),
            shares_end: store.shares.end(),
            stage: Stage::Pages(Place::default()),
            sending: None,
            store,
        })
    }

    fn next_page(&mut self, from: Place) -> Result<Part, StoreError> {
        let found = self.store.log.find(from)?;
        let Some((extent, record)) = found.filter(|(extent, _)| extent.place < self.log_end) else {
            self.stage = Stage::Runs(Height::EMPTY);
            return Ok(Part::Pause);
        };
        self.stage = Stage::Pages(extent.end());
        Ok(match unless_damaged(decode_page(&record))? {
            Some(_) => Part::Page(record.description),
            None => Part::Pause,
        })
    }

    fn next_run(&mut self, after: Height) -> Result<Part, StoreError> {
        let found = self.store.runs.after(after)?;
        let Some(run) = found.filter(|_| after < self.height) else {
            self.stage = Stage::Shares(Place::default());
            return Ok(Part::Pause);
        };
        self.stage = Stage::Runs(run.end.height);
        Ok(match is_whole(&run, &self.store.check_run(&run)?) {
            true => Part::Pause,
            false => Part::Damaged(None),
        })
    }

    fn next_share(&mut self, from: Place) -> Result<Part, StoreError> {
        let found = self.store.catalogue.next_piece(from)?;
        let found = found.filter(|(extent, _)| extent.place < self.shares_end);
        let Some((extent, commitment)) = found else {
            // Only now, so that it is the head on whose word anything was dropped meanwhile.
            return Ok(Part::End {
                head: self.store.latest_head(),
                wall: Time::START,
            });
        };
        self.stage = Stage::Shares(extent.end());
        let record = match self.store.shares.read(extent) {
            Ok(record) => record,
            Err(error) => return self.leave_out(commitment, extent, error),
        };
        let part = Part::Share {
            description: record.description.clone(),
            body_bytes: record.body_bytes(),
            checksum: record.checksum(),
        };
        self.sending = Some(Sending {
            commitment,
            extent,
            record,
            sent: 0,
        });
        Ok(part)
    }

    fn next_data(&mut self, mut sending: Sending) -> Result<Part, StoreError> {
        let end = sending.record.body_bytes().min(sending.sent + DATA_BYTES);
        let data = match sending.record.body(sending.sent..end) {
            Ok(data) => data,
            Err(error) => return self.leave_out(sending.commitment, sending.extent, error),
        };
        sending.sent = end;
        self.sending = Some(sending);
        Ok(Part::Data(data))
    }

    /// Nothing keeps a record's space from being taken back while it is read, so one that fails is
    /// damaged only if it is still live.
    fn leave_out(
        &self,
        commitment: Commitment,
        extent: Extent,
        error: StoreError,
    ) -> Result<Part, StoreError> {
        let block = self.store.catalogue.block(commitment)?;
        if block.extents().all(|live| live != extent) {
            return Ok(Part::Dropped);
        }
        let noted = self
            .store
            .noting_damage::<()>(commitment, &block, Err(error));
        unless_damaged(noted).map(|_| Part::Damaged(Some(commitment)))
    }
}

impl Source for NodeSource {
    fn next_part(&mut self) -> Result<Part, StoreError> {
        let store = self.store.clone();
        // An index that must be made again may not list every share.
        let _entered = store.enter_to_change()?;
        let sending = self.sending.take();
        if let Some(sending) = sending.filter(|it| it.sent < it.record.body_bytes()) {
            return self.next_data(sending);
        }
        match self.stage {
            Stage::Pages(from) => self.next_page(from),
            Stage::Runs(after) => self.next_run(after),
            Stage::Shares(from) => self.next_share(from),
        }
    }
}
