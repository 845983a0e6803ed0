//! A backup as a row of parts, each of a bounded size, from a running store to a new folder.

use bytes::Bytes;
use serde::Serialize;

use crate::base::codec::FormatError;
use crate::base::v2::store::CHUNK_BYTES;
use crate::base::{Commitment, Height, Time};
use crate::protocol::epochs::Register;
use crate::protocol::pages::SealedHead;
use crate::store::table::StoreError;

/// The length of each [`Part::Data`] of a share or a proof, but for its last.
pub const DATA_BYTES: u64 = 4 * CHUNK_BYTES;

/// One step of a backup. No part names a file.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Part {
    /// The next page of the log: encoded, or from a node as the description of its record.
    Page(Bytes),
    /// The start of a share's record, whose body follows as data.
    Share {
        /// What the record says of itself.
        description: Bytes,
        /// The length of its body.
        body_bytes: u64,
        /// Of the description and the body's own checksums.
        checksum: u32,
    },
    /// The start of the proof of a conviction that has been sent. So many bytes follow as data.
    Proof(u64),
    /// The next bytes of a share or a proof.
    Data(Bytes),
    /// The share that was begun is no longer wanted: its term ended, or it was replaced.
    Dropped,
    /// Something is left out as damaged: a record of this block's share, which may have been begun,
    /// or else a part of the log.
    Damaged(Option<Commitment>),
    /// Nothing, from a service that is still at work.
    Pause,
    /// The last part. Without it there is no backup.
    End {
        /// The head with the store's time. The chain's is where its log ends.
        head: Option<SealedHead>,
        /// The system's time when the chain stored that.
        wall: Time,
    },
}

impl Part {
    /// About the bytes that it takes.
    pub fn bytes(&self) -> usize {
        let carried = match self {
            Self::Page(bytes) | Self::Data(bytes) => bytes.len(),
            Self::Share { description, .. } => description.len(),
            _ => 0,
        };
        carried + size_of::<Self>()
    }
}

/// A running store, as it is read for a backup. It holds no lock between two calls.
pub trait Source: Send {
    /// The next part, after a bounded amount of work. It must not be called after the end.
    fn next_part(&mut self) -> Result<Part, StoreError>;
}

/// Why a part was not written.
#[derive(Debug, thiserror::Error)]
pub enum WriteError {
    /// It is malformed, or does not fit those before it.
    #[error("{0}")]
    Unfit(String),
    /// The new folder's disk failed.
    #[error(transparent)]
    Store(#[from] StoreError),
}

impl WriteError {
    /// An [`Self::Unfit`] for this reason.
    pub fn unfit(reason: impl ToString) -> Self {
        Self::Unfit(reason.to_string())
    }
}

impl From<FormatError> for WriteError {
    fn from(error: FormatError) -> Self {
        Self::unfit(error)
    }
}

/// A new store, as it is written from a backup's parts.
pub trait Sink: Send {
    /// Checks the next part and writes it. After the end, all of them survive a crash.
    fn take(&mut self, part: Part) -> Result<(), WriteError>;

    /// Writes the epochs that its blocks are of.
    fn take_epochs(&mut self, register: &Register) -> Result<(), StoreError>;

    /// What it has taken so far.
    fn contents(&self) -> &Contents;
}

/// What a backup holds, and what it lacks. Its fields are JSON that scripts rely on.
#[derive(Debug, Clone, Serialize)]
pub struct Contents {
    /// Where its log ends.
    pub height: Height,
    /// The shares in a node's.
    pub shares: u64,
    /// The proofs in the chain's.
    pub proofs: u64,
    /// The bytes of its pages, records and proofs.
    pub bytes: u64,
    /// The records, proofs and parts of the log that were left out as damaged.
    pub damaged: u64,
    /// The first few blocks that those were of.
    pub damaged_blocks: Vec<String>,
}

impl Contents {
    /// The most blocks that are named.
    const NAMED_BLOCKS: usize = 20;

    /// Those of a backup that has just begun.
    pub fn empty() -> Self {
        Self {
            height: Height::EMPTY,
            shares: 0,
            proofs: 0,
            bytes: 0,
            damaged: 0,
            damaged_blocks: Vec::new(),
        }
    }

    /// Counts something that was left out, of this block if that is known.
    pub fn note_damage(&mut self, block: Option<Commitment>) {
        self.damaged += 1;
        if self.damaged_blocks.len() < Self::NAMED_BLOCKS {
            self.damaged_blocks
                .extend(block.map(|block| block.to_string()));
        }
    }
}
