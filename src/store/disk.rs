//! The seam between a node's store and what it is kept on: files that are appended to, and a table
//! for their index.

use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;

use super::table::{StoreError, Table};

/// Free space that shares leave alone, so that the log, the index and the chain's clock still fit.
pub const RESERVE_BYTES: u64 = 4 << 20;

/// One row of segments, which are written one after another.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum ShelfName {
    /// The node's shares.
    Shares,
    /// Its copy of the chain's log.
    Log,
}

/// The name of one file of records.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct SegmentName {
    /// The row that it is in.
    pub shelf: ShelfName,
    /// Its place there, from 1.
    pub number: u32,
    /// What each of its records starts with. It is drawn at random and told to nobody, so no client
    /// can make a part of its block pass for a record.
    pub marker: u64,
}

impl SegmentName {
    /// The name for a new segment, with a marker of its own.
    pub fn fresh(shelf: ShelfName, number: u32) -> Self {
        Self {
            shelf,
            number,
            // Never zero, which is what a hole reads as.
            marker: rand::random::<u64>() | 1 << 63,
        }
    }
}

/// The name of one of a node's files.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum FileName {
    /// A file of records.
    Segment(SegmentName),
    /// The few facts that must be stored even when the disk is full.
    Notes,
    /// One of two copies, 0 and 1, of the register of epochs.
    Epochs(u8),
    /// Zeros, which are written to find out whether the disk takes writes again.
    Probe,
}

/// What a node's store is kept on.
pub trait Disk: Send + Sync {
    /// Every segment, in any order.
    fn segments(&self) -> Result<Vec<SegmentName>, StoreError>;

    /// Opens a file. One that is not there is [`StoreError::Damaged`].
    fn open(&self, name: FileName) -> Result<Arc<dyn DiskFile>, StoreError>;

    /// Opens a file, which is made if need be. Its name then survives a crash.
    fn create(&self, name: FileName) -> Result<Arc<dyn DiskFile>, StoreError>;

    /// Deletes a file. One that is not there is no error.
    fn remove(&self, name: FileName) -> Result<(), StoreError>;

    /// How many more bytes fit.
    fn room(&self) -> u64;

    /// The table of the index, which is the same one for as long as this lives.
    fn index(&self) -> Arc<dyn Table>;

    /// Reads the whole index again, and fails if it is not what was written.
    fn check_index(&self) -> Result<(), StoreError>;

    /// Empties the index, whatever state it is in.
    fn clear_index(&self) -> Result<(), StoreError>;

    /// Gives back the space that deletes have left in the index.
    fn shrink_index(&self) -> Result<(), StoreError>;
}

/// One open file of a [`Disk`].
pub trait DiskFile: Send + Sync {
    /// Its length, with any holes.
    fn length(&self) -> Result<u64, StoreError>;

    /// These bytes. If the file ends before them, that is [`StoreError::Damaged`].
    fn read(&self, span: Range<u64>) -> Result<Bytes, StoreError>;

    /// Writes `parts`, joined, from `offset` on. A failure may leave some of them written. No two
    /// writes run at once.
    fn write(&self, offset: u64, parts: &[Bytes]) -> Result<(), StoreError>;

    /// Makes all that was written survive a crash. After a failure, reads give only what would.
    fn sync(&self) -> Result<(), StoreError>;

    /// Cuts it off at `length`.
    fn truncate(&self, length: u64) -> Result<(), StoreError>;

    /// Gives back the space of these bytes, which then read as zeros, if the file system can.
    fn punch(&self, span: Range<u64>) -> Result<(), StoreError>;
}
