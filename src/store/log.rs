//! The chain's log and its clock.
//!
//! The chain acts only on a time that it has stored, and reads it under the same lock as the log.
//! So time never goes back, across a crash or a change of the system's clock, and "the deadline has
//! passed with no commitment" is final.

use std::sync::{Arc, Mutex};

use bytes::Bytes;

use super::{Change, StoreError, Table, key, read_counters, write_counters};
use crate::base::codec::FormatError;
use crate::base::sync::lock;
use crate::coding::cit::{Commitment, IncorrectCodingProof};
use crate::protocol::chain_rules::{Lookup, Record, Rejection, Verified};
use crate::protocol::{Certificate, Policy, Time};

/// height → a certificate or a proof, in its own versioned encoding.
const ENTRY: u8 = b'e';
/// height → the commitment that the entry is about.
const SUBJECT: u8 = b'h';
/// commitment → the heights of its certificate and of its proof (0 if none).
const INDEX: u8 = b'i';
/// The height and the time.
const HEAD: &[u8] = b"t";

/// The clock moves in steps of at least this, so that reading it seldom costs a write.
const TICK: Time = 250;

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum AppendError {
    #[error(transparent)]
    Rejected(#[from] Rejection),
    #[error(transparent)]
    Store(#[from] StoreError),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Head {
    pub height: u64,
    pub now: Time,
}

pub struct ChainLog {
    table: Arc<dyn Table>,
    policy: Policy,
    ordering: Mutex<()>,
}

/// Every method takes `clock`, the system's time, which the chain's time follows but never back.
impl ChainLog {
    pub fn new(table: Arc<dyn Table>, policy: Policy) -> Self {
        Self {
            table,
            policy,
            ordering: Mutex::new(()),
        }
    }

    pub fn head(&self, clock: Time) -> Result<Head, StoreError> {
        let _ordering = lock(&self.ordering);
        self.advance(clock)
    }

    pub fn lookup(&self, commitment: Commitment, clock: Time) -> Result<Lookup, StoreError> {
        let _ordering = lock(&self.ordering);
        Ok(Lookup {
            now: self.advance(clock)?.now,
            record: self.record(commitment)?,
        })
    }

    /// Returns the height at which the block stands committed.
    pub fn commit(
        &self,
        verified: &Verified<Certificate>,
        clock: Time,
    ) -> Result<u64, AppendError> {
        let _ordering = lock(&self.ordering);
        let (head, commitment) = (self.advance(clock)?, verified.get().header.commitment());
        let record = self.record(commitment)?;
        match (
            verified.is_news(&self.policy, record.as_ref(), head.now)?,
            record,
        ) {
            (false, Some(record)) => Ok(record.height),
            _ => Ok(self.append(
                head,
                commitment,
                [head.height + 1, 0],
                verified.get().encode(),
            )?),
        }
    }

    /// Marks a block invalid, for good. Returns the height of the proof that did so.
    pub fn convict(
        &self,
        verified: &Verified<IncorrectCodingProof>,
        clock: Time,
    ) -> Result<u64, AppendError> {
        let _ordering = lock(&self.ordering);
        let (head, commitment) = (self.advance(clock)?, verified.get().header.commitment());
        match self.record(commitment)?.ok_or(Rejection::NotCommitted)? {
            Record {
                invalid_at: Some(height),
                ..
            } => Ok(height),
            Record { height, .. } => Ok(self.append(
                head,
                commitment,
                [height, head.height + 1],
                verified.get().encode(),
            )?),
        }
    }

    /// The encoded certificate or proof at a height.
    pub fn entry(&self, height: u64) -> Result<Option<Bytes>, StoreError> {
        self.table.get(&key(ENTRY, &[&height.to_be_bytes()]))
    }

    /// The commitments of up to `limit` entries after height `after`.
    pub fn list(&self, after: u64, limit: usize) -> Result<Vec<Commitment>, StoreError> {
        let subjects = (after..u64::MAX).take(limit).map_while(|height| {
            self.table
                .get(&key(SUBJECT, &[&(height + 1).to_be_bytes()]))
                .transpose()
        });
        subjects
            .map(|bytes| {
                Ok(Commitment::from_bytes(
                    *bytes?.first_chunk().ok_or(FormatError::Truncated)?,
                ))
            })
            .collect()
    }

    fn record(&self, commitment: Commitment) -> Result<Option<Record>, StoreError> {
        let [height, invalid_at] =
            read_counters(&*self.table, &key(INDEX, &[commitment.as_bytes()]))?;
        if height == 0 {
            return Ok(None);
        }
        let certificate =
            Certificate::decode(self.entry(height)?.ok_or(FormatError::Invalid("height"))?)?;
        Ok(Some(Record {
            height,
            certificate,
            invalid_at: Some(invalid_at).filter(|&height| height > 0),
        }))
    }

    fn advance(&self, clock: Time) -> Result<Head, StoreError> {
        let [height, now] = read_counters(&*self.table, HEAD)?;
        // If the new time cannot be stored the old one stands, which is safe, and reads go on.
        let moved = clock >= now.saturating_add(TICK)
            && self
                .table
                .write(vec![write_counters(HEAD.into(), [height, clock])])
                .is_ok();
        Ok(Head {
            height,
            now: if moved { clock } else { now },
        })
    }

    fn append(
        &self,
        head: Head,
        commitment: Commitment,
        index: [u64; 2],
        entry: Vec<u8>,
    ) -> Result<u64, StoreError> {
        let height = head.height + 1;
        let changes: Vec<Change> = vec![
            (key(ENTRY, &[&height.to_be_bytes()]), Some(entry.into())),
            (
                key(SUBJECT, &[&height.to_be_bytes()]),
                Some(Bytes::copy_from_slice(commitment.as_bytes())),
            ),
            write_counters(key(INDEX, &[commitment.as_bytes()]), index),
            write_counters(HEAD.into(), [height, head.now]),
        ];
        self.table.write(changes).map(|()| height)
    }
}
