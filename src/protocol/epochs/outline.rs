//! The chain's word on which epochs there are, and how far the last has come.
//!
//! It is sealed, as a head of the log is. So a chain that has lost it can take it back from anyone.

use bytes::Bytes;
use serde::Serialize;
use sha2::{Digest, Sha256};

use crate::base::codec::FormatError;
use crate::base::v2::epochs::{COMPLETE, HANDING_OVER, OutlineV2, PENDING, RowV2};
use crate::base::{OutlineDigest, ProposalDigest, Time};
use crate::protocol::pages::SealKey;

/// The most epochs that a cluster can have.
pub const MAX_EPOCHS: usize = 1000;
/// How often one pending epoch can be replaced.
pub const MAX_SUPERSEDED: usize = 256;
/// The most bytes that the proposals of all epochs have together.
pub const MAX_REGISTER_BYTES: usize = 512 << 20;

/// How far the newest epoch has come.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Stage {
    /// It waits for a quorum of its members to be up. Puts stay where they were.
    Pending,
    /// Puts go to it, and its members take over the old blocks.
    HandingOver,
    /// Those who have left are no longer needed.
    Complete,
}

/// One epoch after the first.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Row {
    /// Its proposal's digest.
    pub proposal: ProposalDigest,
    /// The length of that proposal's encoding.
    pub bytes: usize,
    /// When it became current, or [`Time::START`] if it is pending.
    pub since: Time,
}

/// A cluster's epochs by their digests. The default is that of a cluster in its first.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Outline {
    /// From the second epoch on.
    pub(super) rows: Vec<Row>,
    pub(super) stage: Stage,
    /// The proposals that the pending one has replaced. None of them is admitted again.
    pub(super) superseded: Vec<ProposalDigest>,
    seal: [u8; 32],
}

impl Default for Outline {
    fn default() -> Self {
        Self {
            rows: Vec::new(),
            stage: Stage::Complete,
            superseded: Vec::new(),
            seal: [0; 32],
        }
    }
}

impl Outline {
    /// The epochs after the first, ascending.
    pub fn rows(&self) -> &[Row] {
        &self.rows
    }

    /// The stage of the newest.
    pub fn stage(&self) -> Stage {
        self.stage
    }

    /// The rows of the epochs that have been current, and so may have blocks.
    pub(super) fn settled_rows(&self) -> &[Row] {
        let pending = usize::from(self.stage == Stage::Pending);
        &self.rows[..self.rows.len() - pending]
    }

    /// Whether a chain that said `other` would say this only later. Every change moves it ahead.
    pub fn is_ahead_of(&self, other: &Self) -> bool {
        let rank = |of: &Self| (of.rows.len(), of.stage, of.superseded.len());
        rank(self) > rank(other)
    }

    /// Whether it has every epoch that has been current in `other`.
    pub fn builds_on(&self, other: &Self) -> bool {
        let digests = |of: &Self| Vec::from_iter(of.settled_rows().iter().map(|row| row.proposal));
        digests(self).starts_with(&digests(other))
    }

    /// What tells it from any other, or from itself under another seal. A cluster in its first
    /// epoch has none, so that its messages do not grow.
    pub fn digest(&self) -> Option<OutlineDigest> {
        let hash = || OutlineDigest::from_bytes(Sha256::digest(self.encode()).into());
        (!self.rows.is_empty()).then(hash)
    }

    /// The same outline under the seal of `key`.
    pub fn sealed(mut self, key: &SealKey) -> Self {
        if !self.rows.is_empty() {
            self.seal = key.seal_outline(&self.to_stored().content());
        }
        self
    }

    /// Whether `key` has sealed it.
    pub fn is_sealed_by(&self, key: &SealKey) -> bool {
        key.has_sealed_outline(&self.to_stored().content(), &self.seal)
    }

    /// Its one encoding.
    pub fn encode(&self) -> Vec<u8> {
        self.to_stored().encode()
    }

    /// The inverse of [`Self::encode`]. No bytes at all stand for the default.
    pub fn decode(bytes: Bytes) -> Result<Self, FormatError> {
        if bytes.is_empty() {
            return Ok(Self::default());
        }
        let stored = OutlineV2::decode(bytes)?;
        let stage = match (stored.stage, stored.rows.len()) {
            (PENDING, 1..) => Stage::Pending,
            (HANDING_OVER, 1..) => Stage::HandingOver,
            (COMPLETE, _) => Stage::Complete,
            _ => return Err(FormatError::Invalid("stage")),
        };
        let read = |row: &RowV2| Row {
            proposal: ProposalDigest::from_bytes(row.proposal),
            bytes: row.bytes as usize,
            since: Time::from_millis(row.since),
        };
        let superseded = stored.superseded.iter().copied();
        let outline = Self {
            rows: stored.rows.iter().map(read).collect(),
            stage,
            superseded: superseded.map(ProposalDigest::from_bytes).collect(),
            seal: stored.seal,
        };
        match outline.is_within_limits() {
            true => Ok(outline),
            false => Err(FormatError::Invalid("size")),
        }
    }

    /// The bytes of all its proposals.
    pub fn proposal_bytes(&self) -> usize {
        self.rows.iter().map(|row| row.bytes).sum()
    }

    pub(super) fn is_within_limits(&self) -> bool {
        self.rows.len() < MAX_EPOCHS
            && self.superseded.len() <= MAX_SUPERSEDED
            && self.proposal_bytes() <= MAX_REGISTER_BYTES
    }

    fn to_stored(&self) -> OutlineV2 {
        let store = |row: &Row| RowV2 {
            proposal: *row.proposal.as_bytes(),
            bytes: row.bytes as u32,
            since: row.since.millis(),
        };
        OutlineV2 {
            rows: self.rows.iter().map(store).collect(),
            stage: match self.stage {
                Stage::Pending => PENDING,
                Stage::HandingOver => HANDING_OVER,
                Stage::Complete => COMPLETE,
            },
            superseded: self.superseded.iter().map(|it| *it.as_bytes()).collect(),
            seal: self.seal,
        }
    }
}
