//! The table under a node's index: changes wait in memory, and every row has a checksum.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use bytes::{BufMut, Bytes};

use crate::base::codec::{FormatError, Reader};
use crate::store::buffered::Buffered;
use crate::store::table::{Change, Row, StoreError, Table};

/// Goes into every checksum. Raise it when a key or a value changes its form: an older index then
/// reads as damaged, and is made again.
const INDEX_VERSION: u8 = 1;

/// The first byte of each kind of key.
pub mod kind {
    /// A commitment: what is known of that block.
    pub const BLOCK: u8 = b'b';
    /// A time and a commitment: when the block may be forgotten.
    pub const EXPIRY: u8 = b'w';
    /// A time and a commitment: when to try rebuilding the block's share.
    pub const WANTED: u8 = b'n';
    /// A place: the length of the live record there, and whose it is.
    pub const PIECE: u8 = b'p';
    /// A segment's number: it has space to give back.
    pub const UNTIDY: u8 = b'd';
    /// A segment's number: a part of it could not be read into the index, so none is given back.
    pub const SPARED: u8 = b'x';
    /// An account's name: its uncommitted bytes.
    pub const ACCOUNT: u8 = b'c';
    /// The counters of all shares.
    pub const TOTALS: u8 = b't';
    /// The place before which every share's record is in the index.
    pub const INDEXED: u8 = b's';
    /// Where the copy of the log ends, as a mark and on its shelf.
    pub const PROGRESS: u8 = b'g';
    /// A height: the run of pages that ends there.
    pub const RUN: u8 = b'e';
    /// A height: the pages that end there must be fetched again.
    pub const LOST: u8 = b'm';
    /// The same for pages whose entries are not in the index either.
    pub const UNREAD: u8 = b'u';
    /// A place: a run of a history that the chain has left.
    pub const ORPHAN: u8 = b'o';
    /// Where scrubbing stands.
    pub const SCRUBBED: u8 = b'r';
    /// The proposal of the epoch whose seats the node has taken.
    pub const SEATED: u8 = b'h';
    /// The copy of the log has a certificate whose deployment was not known.
    pub const STRANGERS: u8 = b'z';
}

/// A [`Table`] that notices when it is not what was written.
pub struct Index {
    rows: Buffered,
    is_broken: AtomicBool,
}

impl Index {
    /// The index that is in `table`, which no other may use meanwhile.
    pub fn new(table: Arc<dyn Table>) -> Self {
        Self {
            rows: Buffered::new(table),
            is_broken: AtomicBool::new(false),
        }
    }

    /// Whether it has failed, and must be made again before anything is deleted on its word.
    pub fn is_broken(&self) -> bool {
        self.is_broken.load(Ordering::Acquire)
    }

    /// Says whether it must be made again.
    pub fn set_broken(&self, is_broken: bool) {
        self.is_broken.store(is_broken, Ordering::Release);
    }

    /// The changes that wait.
    pub fn buffer(&self) -> &Buffered {
        &self.rows
    }

    /// The value of `key`, as `decode` reads it.
    pub fn value<T>(
        &self,
        key: &[u8],
        decode: impl FnOnce(&mut Reader) -> Result<T, FormatError>,
    ) -> Result<Option<T>, StoreError> {
        let found = self.get(key)?.map(|value| decode(&mut Reader::new(value)));
        self.watch(found.transpose().map_err(StoreError::from))
    }

    /// Up to `limit` values of `from`'s kind, from that key on, as `decode` reads them.
    pub fn values<T>(
        &self,
        from: &[u8],
        limit: usize,
        decode: impl Fn(&mut Reader) -> Result<T, FormatError>,
    ) -> Result<Vec<T>, StoreError> {
        self.values_before(from, &[from[0] + 1], limit, decode)
    }

    /// The same, and only those before the key `to`.
    pub fn values_before<T>(
        &self,
        from: &[u8],
        to: &[u8],
        limit: usize,
        decode: impl Fn(&mut Reader) -> Result<T, FormatError>,
    ) -> Result<Vec<T>, StoreError> {
        let rows = self.scan(from, to, limit)?.into_iter();
        let values = rows.map(|(_, value)| Ok(decode(&mut Reader::new(value))?));
        self.watch(values.collect())
    }

    /// A failure of the index is never passed on as damage, which would be blamed on a share.
    fn watch<T>(&self, read: Result<T, StoreError>) -> Result<T, StoreError> {
        read.map_err(|error| {
            self.set_broken(true);
            StoreError::Failed(format!("its index must be made again: {error}"))
        })
    }
}

fn checksum(key: &[u8], value: &[u8]) -> u32 {
    let mut hasher = crc32fast::Hasher::new();
    for part in [&[INDEX_VERSION], key, value] {
        hasher.update(part);
    }
    hasher.finalize()
}

fn checked(key: &[u8], stored: Bytes) -> Result<Bytes, StoreError> {
    match stored.split_last_chunk() {
        Some((value, &sum)) if checksum(key, value) == u32::from_be_bytes(sum) => {
            Ok(stored.slice_ref(value))
        }
        _ => Err(FormatError::Invalid("checksum").into()),
    }
}

impl Table for Index {
    fn get(&self, key: &[u8]) -> Result<Option<Bytes>, StoreError> {
        let found = self.rows.get(key);
        self.watch(found.and_then(|found| found.map(|stored| checked(key, stored)).transpose()))
    }

    fn scan(&self, from: &[u8], to: &[u8], limit: usize) -> Result<Vec<Row>, StoreError> {
        let check = |(key, stored): Row| checked(&key, stored).map(|value| (key, value));
        let rows = self.rows.scan(from, to, limit);
        self.watch(rows.and_then(|rows| rows.into_iter().map(check).collect()))
    }

    fn write(&self, changes: Vec<Change>) -> Result<(), StoreError> {
        let with_checksum = |(key, value): Change| {
            let stored = value.map(|value| {
                let mut stored = Vec::with_capacity(value.len() + 4);
                stored.put_slice(&value);
                stored.put_u32(checksum(&key, &value));
                stored.into()
            });
            (key, stored)
        };
        self.rows
            .write(changes.into_iter().map(with_checksum).collect())
    }
}

/// The bytes that `put` writes.
pub fn encoded(put: impl FnOnce(&mut Vec<u8>)) -> Vec<u8> {
    let mut bytes = Vec::new();
    put(&mut bytes);
    bytes
}

/// The change that gives `key` the value that `put` writes.
pub fn set(key: Vec<u8>, put: impl FnOnce(&mut Vec<u8>)) -> Change {
    (key, Some(encoded(put).into()))
}
