//! The blocks in a node's index, with the lists and the counters that follow from them.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::{Arc, Mutex};

use bytes::BufMut;

use super::block::Block;
use super::index::{Index, encoded, kind, set};
use crate::base::codec::{FormatError, Reader};
use crate::base::sync::lock;
use crate::base::{Commitment, Time};
use crate::store::place::{Extent, Place};
use crate::store::quota::Account;
use crate::store::table::{Change, StoreError, Table, read_counters, write_counters};

/// What a node stores.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Usage {
    /// The blocks that it holds a share of.
    pub shares: u64,
    /// The bytes of those shares' roots and symbols.
    pub bytes: u64,
    /// Those of the bytes that count against the quotas.
    pub uncommitted_bytes: u64,
    /// The blocks whose share it should hold, and has lost or never had.
    pub lacking: u64,
}

/// One block's part of each of the totals, in the order of [`Usage`].
fn totals_of(block: &Block) -> [u64; 4] {
    [
        block.has_share().into(),
        block.bytes,
        block.uncommitted_bytes(),
        block.is_lacking().into(),
    ]
}

fn block_key(commitment: Commitment) -> Vec<u8> {
    [&[kind::BLOCK], &commitment.as_bytes()[..]].concat()
}

fn account_key(account: &Account) -> Vec<u8> {
    [&[kind::ACCOUNT], account.name().as_bytes()].concat()
}

/// What sorts after the keys of this kind before `time`, and before the others.
fn time_key(kind: u8, time: Time) -> Vec<u8> {
    [&[kind], &time.millis().to_be_bytes()[..]].concat()
}

fn piece_key(place: Place) -> Vec<u8> {
    [vec![kind::PIECE], encoded(|key| place.put(key))].concat()
}

fn segment_key(kind: u8, segment: u32) -> Vec<u8> {
    [&[kind], &segment.to_be_bytes()[..]].concat()
}

fn read_commitment(reader: &mut Reader) -> Result<Commitment, FormatError> {
    reader.array().map(Commitment::from_bytes)
}

fn read_piece(reader: &mut Reader) -> Result<(Extent, Commitment), FormatError> {
    Ok((Extent::read(reader)?, read_commitment(reader)?))
}

/// Every row that a block has in the index, but for its part of the counters.
fn rows_of(commitment: Commitment, block: &Block) -> Vec<Change> {
    if *block == Block::default() {
        return Vec::new();
    }
    let name = commitment.as_bytes();
    let listed = |kind, time| {
        let key = [&time_key(kind, time)[..], name].concat();
        set(key, |value| value.put_slice(name))
    };
    let mut rows = vec![set(block_key(commitment), |value| block.put(value))];
    if block.promised_until() < Time::NEVER {
        rows.push(listed(kind::EXPIRY, block.promised_until()));
    }
    if block.is_wanted() {
        rows.push(listed(kind::WANTED, block.retry.0));
    }
    for extent in block.extents() {
        rows.push(set(piece_key(extent.place), |value| {
            extent.put(value);
            value.put_slice(name);
        }));
    }
    rows
}

/// The blocks that a node holds a share of, or should.
pub struct Catalogue {
    index: Arc<Index>,
    updating: Mutex<()>,
}

impl Catalogue {
    /// The blocks that are in `index`.
    pub fn new(index: Arc<Index>) -> Self {
        Self {
            index,
            updating: Mutex::default(),
        }
    }

    /// What is known of a block.
    pub fn block(&self, commitment: Commitment) -> Result<Block, StoreError> {
        let found = self.index.value(&block_key(commitment), Block::read)?;
        Ok(found.unwrap_or_default())
    }

    /// Changes a block, together with all that follows from it. No other change comes between.
    pub fn update<T>(
        &self,
        commitment: Commitment,
        change: impl FnOnce(&mut Block) -> T,
    ) -> Result<T, StoreError> {
        let _updating = lock(&self.updating);
        let old = self.block(commitment)?;
        let mut new = old.clone();
        let outcome = change(&mut new);
        if new == old {
            return Ok(outcome);
        }

        let old_rows = rows_of(commitment, &old);
        let new_rows = rows_of(commitment, &new);
        let removed = old_rows.iter().filter(|row| !new_rows.contains(row));
        let added = new_rows.iter().filter(|row| !old_rows.contains(row));
        let mut changes: Vec<Change> = removed.map(|(key, _)| (key.clone(), None)).collect();
        changes.extend(added.cloned());
        for extent in old.extents() {
            if new.extents().all(|kept| kept != extent) {
                changes.push(mark_untidy(extent.place.segment));
            }
        }
        changes.extend(self.recount(&old, &new)?);
        self.index.write(changes)?;
        Ok(outcome)
    }

    /// Runs `read`, which must change nothing, while no block changes.
    pub fn at_one_moment<T>(&self, read: impl FnOnce(&Self) -> T) -> T {
        let _updating = lock(&self.updating);
        read(self)
    }

    /// The counters saturate, so that a wrong one cannot make a node panic.
    fn recount(&self, old: &Block, new: &Block) -> Result<Vec<Change>, StoreError> {
        let mut totals: [u64; 4] = read_counters(&*self.index, &[kind::TOTALS])?;
        for ((total, before), after) in totals.iter_mut().zip(totals_of(old)).zip(totals_of(new)) {
            *total = total.saturating_sub(before).saturating_add(after);
        }
        let mut charges = BTreeMap::new();
        for account in [&old.account, &new.account] {
            charges.insert(account, self.charged_to(account)?);
        }
        charges
            .entry(&old.account)
            .and_modify(|bytes| *bytes = bytes.saturating_sub(old.uncommitted_bytes()));
        charges
            .entry(&new.account)
            .and_modify(|bytes| *bytes = bytes.saturating_add(new.uncommitted_bytes()));

        let charge = |(account, bytes)| write_counters(account_key(account), [bytes]);
        let mut changes: Vec<Change> = charges.into_iter().map(charge).collect();
        changes.push(write_counters(vec![kind::TOTALS], totals));
        Ok(changes)
    }

    /// What is stored in all.
    pub fn usage(&self) -> Result<Usage, StoreError> {
        let [shares, bytes, uncommitted_bytes, lacking] =
            read_counters(&*self.index, &[kind::TOTALS])?;
        Ok(Usage {
            shares,
            bytes,
            uncommitted_bytes,
            lacking,
        })
    }

    /// The uncommitted bytes that are charged to an account.
    pub fn charged_to(&self, account: &Account) -> Result<u64, StoreError> {
        let [bytes] = read_counters(&*self.index, &account_key(account))?;
        Ok(bytes)
    }

    /// Up to `limit` blocks whose last promise ended before `now`.
    pub fn expired(&self, now: Time, limit: usize) -> Result<Vec<Commitment>, StoreError> {
        let end = time_key(kind::EXPIRY, now);
        self.index
            .values_before(&[kind::EXPIRY], &end, limit, read_commitment)
    }

    /// The block whose share has waited longest to be rebuilt, if its turn came before `now`.
    pub fn next_wanted(&self, now: Time) -> Result<Option<Commitment>, StoreError> {
        let end = time_key(kind::WANTED, now);
        let found = self
            .index
            .values_before(&[kind::WANTED], &end, 1, read_commitment);
        Ok(found?.pop())
    }

    /// Up to `limit` blocks whose share is to be rebuilt, and whose turn comes within a span.
    pub fn wanted_within(
        &self,
        span: Range<Time>,
        limit: usize,
    ) -> Result<Vec<Commitment>, StoreError> {
        let [from, to] = [span.start, span.end].map(|time| time_key(kind::WANTED, time));
        self.index.values_before(&from, &to, limit, read_commitment)
    }

    /// The first live record at or after a place, and the block that it is of.
    pub fn next_piece(&self, from: Place) -> Result<Option<(Extent, Commitment)>, StoreError> {
        Ok(self.index.values(&piece_key(from), 1, read_piece)?.pop())
    }

    /// Every live record of a segment, ascending, each with the block that it is of.
    pub fn pieces_in(&self, segment: u32) -> Result<Vec<(Extent, Commitment)>, StoreError> {
        let start = Place::start_of(segment);
        let end = Place {
            offset: u64::MAX,
            ..start
        };
        self.index
            .values_before(&piece_key(start), &piece_key(end), usize::MAX, read_piece)
    }

    /// The segments that have space to give back.
    pub fn untidy(&self) -> Result<Vec<u32>, StoreError> {
        self.index.values(&[kind::UNTIDY], usize::MAX, Reader::u32)
    }

    /// Has a segment kept whole, since the index may not know all that is in it.
    pub fn spare(&self, segment: u32) -> Result<(), StoreError> {
        let key = segment_key(kind::SPARED, segment);
        self.index.write(vec![set(key, |_| ())])
    }

    /// Whether a segment is kept whole.
    pub fn is_spared(&self, segment: u32) -> Result<bool, StoreError> {
        let key = segment_key(kind::SPARED, segment);
        Ok(self.index.get(&key)?.is_some())
    }

    /// Says whether a segment has space to give back.
    pub fn set_untidy(&self, segment: u32, is_untidy: bool) -> Result<(), StoreError> {
        let change = match is_untidy {
            true => mark_untidy(segment),
            false => (segment_key(kind::UNTIDY, segment), None),
        };
        self.index.write(vec![change])
    }
}

fn mark_untidy(segment: u32) -> Change {
    set(segment_key(kind::UNTIDY, segment), |value| {
        value.put_u32(segment)
    })
}
