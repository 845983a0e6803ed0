//! The ordered map of bytes that the chain's log and a node's index are written over.

use std::io;

use bytes::Bytes;

use crate::base::codec::FormatError;
use crate::protocol::{CallError, Cause};
use crate::telemetry::alarms::{Alarm, Alarms};

/// Why a store could not be read or changed. A change that failed has changed nothing.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum StoreError {
    /// There is no room for the change.
    #[error("the disk is full")]
    Full,
    /// The database or the disk gave this error.
    #[error("the store failed: {0}")]
    Failed(String),
    /// A value is not what was written.
    #[error("a stored record is damaged: {0}")]
    Damaged(String),
    /// The disk did not give some bytes. They may be gone, or be there at the next try.
    #[error("the disk fails a read: {0}")]
    Unreadable(String),
}

impl From<FormatError> for StoreError {
    fn from(error: FormatError) -> Self {
        Self::Damaged(error.to_string())
    }
}

impl From<io::Error> for StoreError {
    fn from(error: io::Error) -> Self {
        use io::ErrorKind::{FileTooLarge, QuotaExceeded, StorageFull};
        match error.kind() {
            StorageFull | QuotaExceeded | FileTooLarge => Self::Full,
            _ => Self::Failed(error.to_string()),
        }
    }
}

/// Has `alarms` say that a service's disk has this trouble, or none, and what then `follows`.
pub fn report_disk(alarms: &Alarms, trouble: Option<StoreError>, follows: &str) {
    let message = trouble
        .as_ref()
        .map(|error| format!("{error}, so {follows}"));
    let is_full = trouble == Some(StoreError::Full);
    alarms.set(Alarm::DiskFull, message.clone().filter(|_| is_full));
    alarms.set(Alarm::DiskFailing, message.filter(|_| !is_full));
}

impl StoreError {
    /// For a reader that deletes nothing on its finding: what cannot be read is as good as damaged.
    pub(super) fn or_damage(self) -> Self {
        match self {
            Self::Unreadable(reason) => Self::Damaged(reason),
            error => error,
        }
    }
}

/// Tells damage, which costs only what it touches, from a failure of the store: `Ok(None)`.
pub(super) fn unless_damaged<T>(read: Result<T, StoreError>) -> Result<Option<T>, StoreError> {
    match read {
        Err(StoreError::Damaged(_)) => Ok(None),
        read => read.map(Some),
    }
}

impl From<StoreError> for CallError {
    fn from(error: StoreError) -> Self {
        match error {
            StoreError::Full => Cause::Exhausted.because(error),
            _ => Cause::Internal.because(error),
        }
    }
}

/// A key, and its new value or `None` to delete it.
pub type Change = (Vec<u8>, Option<Bytes>);

/// A key and its value.
pub type Row = (Vec<u8>, Bytes);

/// An ordered map of bytes.
pub trait Table: Send + Sync {
    /// The value of `key`, if it has one.
    fn get(&self, key: &[u8]) -> Result<Option<Bytes>, StoreError>;

    /// Up to `limit` keys in `from..to`, ascending, each with its value.
    fn scan(&self, from: &[u8], to: &[u8], limit: usize) -> Result<Vec<Row>, StoreError>;

    /// Makes all the changes, in order, or none. Once it returns they survive a crash.
    fn write(&self, changes: Vec<Change>) -> Result<(), StoreError>;

    /// Whether its disk has room for more than deletes and other small changes.
    fn has_room(&self) -> bool {
        true
    }
}

/// A fixed number of counters under one key, all zero if it is absent.
pub(super) fn read_counters<const N: usize>(
    table: &dyn Table,
    key: &[u8],
) -> Result<[u64; N], StoreError> {
    let Some(bytes) = table.get(key)? else {
        return Ok([0; N]);
    };
    let words: &[[u8; 8]; N] = bytes
        .as_chunks()
        .0
        .try_into()
        .map_err(|_| FormatError::Invalid("counter"))?;
    Ok(words.map(u64::from_be_bytes))
}

/// The change after which [`read_counters`] gives these.
pub(super) fn write_counters<const N: usize>(key: Vec<u8>, counters: [u64; N]) -> Change {
    if counters == [0; N] {
        return (key, None);
    }
    (key, Some(counters.map(u64::to_be_bytes).concat().into()))
}
