//! What a node's index says of one block: where its share lies, and what the log says of it.

use bytes::BufMut;

use crate::base::codec::{FormatError, Reader, Writer};
use crate::base::v2::store::PieceV2;
use crate::base::{Tier, Time};
use crate::store::place::Extent;
use crate::store::quota::Account;

/// One block's row. The default is that of a block of which nothing is known.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Block {
    /// The records with the share's symbols, in order.
    pub pieces: Vec<Extent>,
    /// The latest record that only moved the deadline.
    pub renewal: Option<Extent>,
    /// The bytes of the share's root and symbols.
    pub bytes: u64,
    /// For how many tiers, from the cheapest, the share is enough.
    pub tiers: u8,
    /// Whether a part of it was found damaged. The rest is served until it has been replaced.
    pub is_damaged: bool,
    /// The latest deadline that the node has signed.
    pub deadline: Time,
    /// Whose quota it counts against.
    pub account: Account,
    /// The end of retention, once the block is known to be committed. It never moves back: a chain
    /// that has lost an entry does not free the node of it.
    pub kept_until: Option<Time>,
    /// The tier of the certificate that set that.
    pub certified: Option<Tier>,
    /// Whether there is no share to rebuild: the block is invalid, or the node can have none of it.
    pub is_excused: bool,
    /// When next to try rebuilding the share, and how often that has failed.
    pub retry: (Time, u8),
}

impl Block {
    /// Whether the node holds a share of it, whole or not.
    pub fn has_share(&self) -> bool {
        !self.pieces.is_empty()
    }

    /// Every record of the share.
    pub fn extents(&self) -> impl Iterator<Item = Extent> {
        self.pieces.iter().copied().chain(self.renewal)
    }

    /// The bytes that count against the quotas: all, while a vote may be used that no certificate
    /// covers.
    pub fn uncommitted_bytes(&self) -> u64 {
        match self.kept_until {
            Some(until) if until >= self.deadline => 0,
            _ => self.bytes,
        }
    }

    /// The last moment at which a promise of the node rests on it.
    pub fn promised_until(&self) -> Time {
        self.deadline.max(self.kept_until.unwrap_or(Time::START))
    }

    /// Whether the share is whole, and enough for `tier`.
    pub fn serves(&self, tier: Tier) -> bool {
        !self.is_damaged && self.tiers > tier.number()
    }

    /// Whether the block is committed, and the node should rebuild its share.
    pub fn is_wanted(&self) -> bool {
        !self.is_excused && self.certified.is_some_and(|tier| !self.serves(tier))
    }

    /// Whether the node is without a share that it should have, or that it has voted for.
    pub fn is_lacking(&self) -> bool {
        self.is_wanted() || (self.is_damaged && !self.is_excused)
    }

    /// Notes a record of the share. Records may be noted again, if all after them are too.
    pub fn add(&mut self, piece: &PieceV2, extent: Extent) {
        if piece.held.is_empty() {
            if !self.has_share() {
                return;
            }
            self.renewal = Some(extent);
        } else {
            let sequence = usize::from(piece.sequence);
            self.is_damaged = match sequence {
                0 => false,
                _ => self.is_damaged || sequence > self.pieces.len(),
            };
            self.pieces.truncate(sequence);
            self.pieces.push(extent);
            self.renewal = None;
            self.bytes = piece.share_bytes;
            self.tiers = piece.tiers;
        }
        self.deadline = self.deadline.max(Time::from_millis(piece.deadline));
        self.account = Account::new(String::from_utf8_lossy(&piece.account));
        self.kept_until = self.kept_until.max(stored_time(piece.kept_until));
    }

    /// Adds it to a value.
    pub fn put(&self, bytes: &mut Vec<u8>) {
        bytes.put_u8(self.pieces.len() as u8);
        bytes.put_u8(self.renewal.is_some().into());
        for extent in self.extents() {
            extent.put(bytes);
        }
        bytes.put_u64(self.bytes);
        bytes.put_u8(self.tiers);
        bytes.put_u8(self.is_damaged.into());
        bytes.put_u64(self.deadline.millis());
        bytes.put_counted(self.account.name().as_bytes());
        bytes.put_u64(self.kept_until.map_or(0, Time::millis));
        bytes.put_u8(self.certified.map_or(u8::MAX, Tier::number));
        bytes.put_u8(self.is_excused.into());
        bytes.put_u64(self.retry.0.millis());
        bytes.put_u8(self.retry.1);
    }

    /// The inverse of [`Self::put`].
    pub fn read(reader: &mut Reader) -> Result<Self, FormatError> {
        let piece_count = reader.u8()?;
        let is_renewed = reader.u8()? != 0;
        let pieces = (0..piece_count).map(|_| Extent::read(reader));
        Ok(Self {
            pieces: pieces.collect::<Result<_, _>>()?,
            renewal: is_renewed.then(|| Extent::read(reader)).transpose()?,
            bytes: reader.u64()?,
            tiers: reader.u8()?,
            is_damaged: reader.u8()? != 0,
            deadline: Time::from_millis(reader.u64()?),
            account: Account::new(String::from_utf8_lossy(&reader.counted()?)),
            kept_until: stored_time(reader.u64()?),
            certified: Some(reader.u8()?)
                .filter(|&tier| tier != u8::MAX)
                .map(Tier::new),
            is_excused: reader.u8()? != 0,
            retry: (Time::from_millis(reader.u64()?), reader.u8()?),
        })
    }
}

/// Reads a time for which 0 stands for none.
pub fn stored_time(millis: u64) -> Option<Time> {
    (millis > 0).then_some(Time::from_millis(millis))
}
