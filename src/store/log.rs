//! The chain's log and its clock.
//!
//! The chain acts only on a time that it has stored, and reads it under the same lock as the log.
//! So time never goes back, across a crash or a change of the system's clock, and "the deadline has
//! passed with no commitment" is final.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use bytes::Bytes;

use super::table::{Change, StoreError, Table, read_counters, write_counters};
use crate::base::codec::FormatError;
use crate::base::sync::lock;
use crate::base::v1::tables::chain_keys;
use crate::base::{Commitment, Height, Time};
use crate::coding::IncorrectCodingProof;
use crate::protocol::chain_rules::{Head, Lookup, Record, Rejection, Verified};
use crate::protocol::{CallError, Certificate};

/// The clock moves in steps of at least this, so that reading it seldom costs a write.
const TICK: Duration = Duration::from_millis(250);

/// Why the log did not take an entry.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum AppendError {
    /// The chain's rules forbid it.
    #[error(transparent)]
    Rejected(#[from] Rejection),
    /// The store failed.
    #[error(transparent)]
    Store(#[from] StoreError),
}

impl From<AppendError> for CallError {
    fn from(error: AppendError) -> Self {
        match error {
            AppendError::Rejected(rejection) => rejection.into(),
            AppendError::Store(error) => error.into(),
        }
    }
}

/// The log, whose heights are consecutive.
///
/// Where a method takes `clock`, that is the system's time, which the chain's follows but never
/// back.
pub struct ChainLog {
    table: Arc<dyn Table>,
    ordering: Mutex<()>,
}

impl ChainLog {
    /// The log that is in `table`, which no other may use meanwhile.
    pub fn new(table: Arc<dyn Table>) -> Self {
        Self {
            table,
            ordering: Mutex::new(()),
        }
    }

    /// The log's height and the chain's time.
    pub fn head(&self, clock: Time) -> Result<Head, StoreError> {
        let _ordering = lock(&self.ordering);
        self.advance(clock)
    }

    /// What the log holds of a block, together with the chain's time.
    pub fn lookup(&self, commitment: Commitment, clock: Time) -> Result<Lookup, StoreError> {
        let _ordering = lock(&self.ordering);
        Ok(Lookup {
            now: self.advance(clock)?.now,
            record: self.record(commitment)?,
        })
    }

    /// Commits a block, unless it is already. Returns the height at which it stands committed.
    pub fn commit(
        &self,
        certificate: &Verified<Certificate>,
        clock: Time,
    ) -> Result<Height, AppendError> {
        let _ordering = lock(&self.ordering);
        let head = self.advance(clock)?;
        let commitment = certificate.get().header.commitment();
        if let Some(record) = self.record(commitment)?
            && certificate.adds_nothing_to(&record)
        {
            return Ok(record.height);
        }
        certificate.check_in_time(head.now)?;
        let head = next(head);
        let heights = [head.height.number(), 0];
        self.append(head, commitment, heights, certificate.get().encode())?;
        Ok(head.height)
    }

    /// Marks a block invalid, for good. Returns the height of the proof that did so.
    pub fn convict(
        &self,
        proof: &Verified<IncorrectCodingProof>,
        clock: Time,
    ) -> Result<Height, AppendError> {
        let _ordering = lock(&self.ordering);
        let head = self.advance(clock)?;
        let commitment = proof.get().header.commitment();
        let record = self.record(commitment)?.ok_or(Rejection::NotCommitted)?;
        if let Some(height) = record.invalid_at {
            return Ok(height);
        }
        let head = next(head);
        let heights = [record.height.number(), head.height.number()];
        self.append(head, commitment, heights, proof.get().encode())?;
        Ok(head.height)
    }

    /// The encoded certificate or proof at a height.
    pub fn entry(&self, height: Height) -> Result<Option<Bytes>, StoreError> {
        self.table.get(&chain_keys::entry(height.number()))
    }

    /// The commitments of up to `limit` entries, from the one after height `after` on.
    pub fn list(&self, after: Height, limit: usize) -> Result<Vec<Commitment>, StoreError> {
        let mut commitments = Vec::new();
        for previous in (after.number()..u64::MAX).take(limit) {
            let Some(subject) = self.table.get(&chain_keys::subject(previous + 1))? else {
                break;
            };
            let hash = subject.first_chunk().ok_or(FormatError::Truncated)?;
            commitments.push(Commitment::from_bytes(*hash));
        }
        Ok(commitments)
    }

    fn record(&self, commitment: Commitment) -> Result<Option<Record>, StoreError> {
        let key = chain_keys::heights(commitment.as_bytes());
        let [height, invalid_at] = read_counters(&*self.table, &key)?.map(Height::of_entry);
        let Some(height) = height else {
            return Ok(None);
        };
        let entry = self.entry(height)?.ok_or(FormatError::Invalid("height"))?;
        Ok(Some(Record {
            height,
            certificate: Certificate::decode(entry)?,
            invalid_at,
        }))
    }

    /// Moves the chain's time up to `clock`, and returns the head.
    fn advance(&self, clock: Time) -> Result<Head, StoreError> {
        let [height, now] = read_counters(&*self.table, chain_keys::HEAD)?;
        let stored = Head {
            height: Height::new(height),
            now: Time::from_millis(now),
        };
        let moved = Head {
            now: clock,
            ..stored
        };
        // If the new time cannot be stored the old one stands, which is safe, and reads go on.
        if clock >= stored.now + TICK && self.table.write(vec![write_head(moved)]).is_ok() {
            return Ok(moved);
        }
        Ok(stored)
    }

    /// Writes an entry at the new `head`, with the `heights` of its block's certificate and proof.
    fn append(
        &self,
        head: Head,
        commitment: Commitment,
        heights: [u64; 2],
        entry: Vec<u8>,
    ) -> Result<(), StoreError> {
        let height = head.height.number();
        let subject = Bytes::copy_from_slice(commitment.as_bytes());
        self.table.write(vec![
            (chain_keys::entry(height), Some(entry.into())),
            (chain_keys::subject(height), Some(subject)),
            write_counters(chain_keys::heights(commitment.as_bytes()), heights),
            write_head(head),
        ])
    }
}

/// The head after one more entry.
fn next(head: Head) -> Head {
    Head {
        height: Height::new(head.height.number() + 1),
        ..head
    }
}

fn write_head(head: Head) -> Change {
    write_counters(
        chain_keys::HEAD.into(),
        [head.height.number(), head.now.millis()],
    )
}
