//! A node's shares and the chain's log, each written once over a transactional table that is in
//! memory for experiments and in redb for a real cluster.

pub mod disk;
pub mod files;
pub mod log;
pub mod memory;
mod overlay;
pub mod shares;

use bytes::Bytes;

use crate::base::codec::FormatError;

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum StoreError {
    #[error("the disk is full")]
    Full,
    #[error("the store failed: {0}")]
    Failed(String),
    #[error("a stored record is damaged: {0}")]
    Damaged(#[from] FormatError),
}

/// A key, and its new value or `None` to delete it.
pub type Change = (Vec<u8>, Option<Bytes>);

/// An ordered map of bytes.
pub trait Table: Send + Sync {
    fn get(&self, key: &[u8]) -> Result<Option<Bytes>, StoreError>;

    /// Up to `limit` keys in `from..to`, ascending.
    fn keys(&self, from: &[u8], to: &[u8], limit: usize) -> Result<Vec<Vec<u8>>, StoreError>;

    /// Makes all the changes, in order, or none. Once it returns they survive a crash.
    fn write(&self, changes: Vec<Change>) -> Result<(), StoreError>;
}

fn key(kind: u8, parts: &[&[u8]]) -> Vec<u8> {
    std::iter::once(kind).chain(parts.concat()).collect()
}

/// A fixed number of counters under one key, all zero if it is absent.
fn read_counters<const N: usize>(table: &dyn Table, key: &[u8]) -> Result<[u64; N], StoreError> {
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

fn write_counters<const N: usize>(key: Vec<u8>, counters: [u64; N]) -> Change {
    (
        key,
        (counters != [0; N]).then(|| counters.map(u64::to_be_bytes).concat().into()),
    )
}
