//! The ordered map of bytes that both stores are written over.

use bytes::Bytes;

use crate::base::codec::FormatError;
use crate::protocol::{CallError, Cause};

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
    Damaged(#[from] FormatError),
}

impl From<StoreError> for CallError {
    fn from(error: StoreError) -> Self {
        match error {
            StoreError::Full => Cause::Exhausted.because(error),
            StoreError::Failed(_) | StoreError::Damaged(_) => Cause::Internal.because(error),
        }
    }
}

/// A key, and its new value or `None` to delete it.
pub type Change = (Vec<u8>, Option<Bytes>);

/// An ordered map of bytes.
pub trait Table: Send + Sync {
    /// The value of `key`, if it has one.
    fn get(&self, key: &[u8]) -> Result<Option<Bytes>, StoreError>;

    /// Up to `limit` keys in `from..to`, ascending.
    fn keys(&self, from: &[u8], to: &[u8], limit: usize) -> Result<Vec<Vec<u8>>, StoreError>;

    /// Makes all the changes, in order, or none. Once it returns they survive a crash.
    fn write(&self, changes: Vec<Change>) -> Result<(), StoreError>;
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
