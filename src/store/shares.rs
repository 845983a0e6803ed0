//! A node's shares, with their deadlines and the quotas on those that are not yet committed.
//!
//! Every change reads and writes under one lock and in one transaction, so a share is whole or
//! absent, and a delete cannot overtake a vote.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use bytes::Bytes;

use super::quota::{Account, QuotaError, Quotas};
pub use super::share_record::ShareRecord;
use super::table::{Change, StoreError, Table, read_counters, write_counters};
use crate::base::codec::FormatError;
use crate::base::sync::lock;
use crate::base::v1::tables::node_keys;
use crate::base::{Commitment, Time};
use crate::coding::SymbolId;
use crate::protocol::chain_rules::Lookup;
use crate::protocol::node_rules::{Delivery, Fate, Refusal, fate};
use crate::protocol::{CallError, Cause, Deployment, Deployments};

/// Why a delivery was not stored. The node must then not vote.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum KeepError {
    /// It does not complete the share.
    #[error(transparent)]
    Refused(#[from] Refusal),
    /// It would pass a quota.
    #[error(transparent)]
    Quota(#[from] QuotaError),
    /// The store failed.
    #[error(transparent)]
    Store(#[from] StoreError),
}

impl From<KeepError> for CallError {
    fn from(error: KeepError) -> Self {
        match error {
            KeepError::Refused(refusal) => refusal.into(),
            KeepError::Quota(error) => Cause::Exhausted.because(error),
            KeepError::Store(error) => error.into(),
        }
    }
}

/// What a node stores.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Usage {
    /// The blocks that it holds a share of.
    pub shares: u64,
    /// The bytes of those shares' roots and symbols.
    pub bytes: u64,
    /// Those of the bytes that count against the quotas.
    pub uncommitted_bytes: u64,
}

impl Usage {
    /// This usage, with the part `old` replaced by `new`.
    fn replace(self, old: Self, new: Self) -> Self {
        Self {
            shares: replace(self.shares, old.shares, new.shares),
            bytes: replace(self.bytes, old.bytes, new.bytes),
            uncommitted_bytes: replace(
                self.uncommitted_bytes,
                old.uncommitted_bytes,
                new.uncommitted_bytes,
            ),
        }
    }
}

/// Saturates, so that a damaged counter cannot make a node panic.
fn replace(total: u64, old_part: u64, new_part: u64) -> u64 {
    total.saturating_sub(old_part).saturating_add(new_part)
}

/// Where a pass over the shares that are due for review has got to. The default is its start.
#[derive(Debug, Clone)]
pub struct Cursor(Vec<u8>);

impl Default for Cursor {
    fn default() -> Self {
        Self(node_keys::reviews_from(0))
    }
}

/// The changes that replace one record by another, and the uncommitted bytes that then stand.
struct Replacement {
    changes: Vec<Change>,
    /// Against the new record's account.
    of_account: u64,
    total: u64,
}

/// One node's shares.
pub struct ShareStore {
    deployments: Deployments,
    table: Arc<dyn Table>,
    quotas: Quotas,
    writing: Mutex<()>,
}

impl ShareStore {
    /// The store that is in `table`, which no other may use meanwhile.
    pub fn new(deployments: Deployments, table: Arc<dyn Table>, quotas: Quotas) -> Self {
        Self {
            deployments,
            table,
            quotas,
            writing: Mutex::new(()),
        }
    }

    /// What is held of a block, if anything.
    pub fn record(&self, commitment: Commitment) -> Result<Option<ShareRecord>, StoreError> {
        let stored = self.table.get(&node_keys::share(commitment.as_bytes()))?;
        Ok(stored.map(ShareRecord::decode).transpose()?)
    }

    /// The deployment of a stored share.
    pub fn deployment_of(&self, record: &ShareRecord) -> Result<&Arc<Deployment>, StoreError> {
        let found = self.deployments.get(record.header.deployment());
        found.map_err(|_| FormatError::Invalid("deployment").into())
    }

    /// What is stored in all.
    pub fn usage(&self) -> Result<Usage, StoreError> {
        let [shares, bytes, uncommitted_bytes] = read_counters(&*self.table, node_keys::TOTALS)?;
        Ok(Usage {
            shares,
            bytes,
            uncommitted_bytes,
        })
    }

    /// All that bundles of the `wanted` symbols are cut from: those of them that are stored, and
    /// every small symbol of the share.
    pub fn symbols(
        &self,
        mut record: ShareRecord,
        wanted: &[SymbolId],
    ) -> Result<BTreeMap<SymbolId, Bytes>, StoreError> {
        let coding = self.deployment_of(&record)?.coding();
        let mut symbols = std::mem::take(&mut record.small_symbols);
        for &id in wanted {
            if coding.bulk_bytes(id, record.header.length()).is_some()
                && let Some(symbol) = self.table.get(&record.symbol_key(id))?
            {
                symbols.insert(id, symbol);
            }
        }
        Ok(symbols)
    }

    /// Adds a delivery to what is held, and stores it with the deadline. The node may vote if, and
    /// only if, this succeeds. A share only grows, and its deadline only moves later.
    pub fn keep(
        &self,
        delivery: &Delivery,
        deadline: Time,
        account: &Account,
    ) -> Result<(), KeepError> {
        self.merge(delivery, |record, grew| {
            if grew || deadline > record.deadline {
                // Whoever makes a share larger or longer-lived pays for it, not its first sender.
                record.account = account.clone();
            }
            record.deadline = record.deadline.max(deadline);
            record.kept_until = record.kept_until.filter(|&until| until >= record.deadline);
        })
    }

    /// Stores a rebuilt share of a block that the chain says is kept `until` then.
    pub fn restore(&self, delivery: &Delivery, until: Time) -> Result<(), KeepError> {
        self.merge(delivery, |record, _| {
            record.kept_until = Some(until.max(record.deadline))
        })
    }

    /// `set_terms` is given the merged record, and whether it holds more symbols than before.
    fn merge(
        &self,
        delivery: &Delivery,
        set_terms: impl FnOnce(&mut ShareRecord, bool),
    ) -> Result<(), KeepError> {
        let header = delivery.header();
        let _writing = lock(&self.writing);
        let old = self.record(header.commitment())?;
        let mut new = old
            .clone()
            .unwrap_or_else(|| ShareRecord::empty(header.clone()));
        let coding = self.deployment_of(&new)?.coding();

        let held_before = new.held.len();
        let mut changes = Vec::new();
        for bundle in delivery.bundles() {
            for (id, symbol) in bundle.symbols() {
                if coding.bulk_bytes(id, header.length()).is_none() {
                    new.small_symbols.insert(id, symbol);
                } else if !new.held.contains(&id) {
                    changes.push((new.symbol_key(id), Some(symbol)));
                }
            }
            new.held.extend(bundle.manifest().ids());
        }
        delivery.check_complete(&new.held)?;
        let grew = new.held.len() > held_before;
        set_terms(&mut new, grew);

        let replacement = self.replace(old.as_ref(), Some(&new))?;
        if new.kept_until.is_none() {
            self.quotas
                .check(replacement.of_account, replacement.total)?;
        }
        changes.extend(replacement.changes);
        Ok(self.table.write(changes)?)
    }

    /// The next shares to ask the chain about, at most `limit`: the uncommitted, and those kept
    /// until before `now`. None means that the pass is over.
    pub fn due(
        &self,
        cursor: &mut Cursor,
        now: Time,
        limit: usize,
    ) -> Result<Vec<Commitment>, StoreError> {
        let end = node_keys::reviews_from(now.millis().max(1));
        let keys = self.table.keys(&cursor.0, &end, limit)?;
        if let Some(last) = keys.last() {
            // The least key that sorts after it.
            cursor.0 = [&last[..], &[0]].concat();
        }
        let hashes = keys.iter().filter_map(|key| key.last_chunk().copied());
        Ok(hashes.map(Commitment::from_bytes).collect())
    }

    /// Acts on the chain's answer. The deadline is read again here: the node may have signed a
    /// later one since it asked.
    pub fn settle(&self, commitment: Commitment, lookup: &Lookup) -> Result<Fate, StoreError> {
        let _writing = lock(&self.writing);
        let Some(old) = self.record(commitment)? else {
            return Ok(Fate::Drop);
        };
        // An answer from before a renewal that the store has already seen must not shorten it.
        let promised = old.deadline.max(old.kept_until.unwrap_or(Time::START));
        let fate = fate(self.deployment_of(&old)?.policy(), promised, lookup);
        let changes = match fate {
            Fate::Wait => return Ok(fate),
            Fate::Keep(until) => {
                let new = ShareRecord {
                    kept_until: Some(until),
                    ..old.clone()
                };
                self.replace(Some(&old), Some(&new))?.changes
            }
            Fate::Drop => {
                let symbols = old.held.iter().map(|&id| (old.symbol_key(id), None));
                symbols
                    .chain(self.replace(Some(&old), None)?.changes)
                    .collect()
            }
        };
        self.table.write(changes)?;
        Ok(fate)
    }

    /// What one share adds to the node's usage.
    fn usage_of(&self, record: Option<&ShareRecord>) -> Result<Usage, StoreError> {
        let Some(record) = record else {
            return Ok(Usage::default());
        };
        let bytes = record.share_bytes(self.deployment_of(record)?.coding());
        let uncommitted_bytes = if record.kept_until.is_none() {
            bytes
        } else {
            0
        };
        Ok(Usage {
            shares: 1,
            bytes,
            uncommitted_bytes,
        })
    }

    fn charged_to(&self, account: &Account) -> Result<u64, StoreError> {
        let [bytes] = read_counters(&*self.table, &node_keys::account(account.name()))?;
        Ok(bytes)
    }

    /// Replaces `old` by `new` in the records, the list of reviews and the counters.
    fn replace(
        &self,
        old: Option<&ShareRecord>,
        new: Option<&ShareRecord>,
    ) -> Result<Replacement, StoreError> {
        let before = self.usage_of(old)?;
        let after = self.usage_of(new)?;
        let mut changes = Vec::new();
        let mut charges = BTreeMap::new();
        let mut of_account = 0;
        if let Some(old) = old {
            changes.push((old.key(), None));
            changes.push((old.review_key(), None));
            let rest = self
                .charged_to(&old.account)?
                .saturating_sub(before.uncommitted_bytes);
            charges.insert(&old.account, rest);
        }
        if let Some(new) = new {
            changes.push((new.key(), Some(new.encode())));
            changes.push((new.review_key(), Some(Bytes::new())));
            let rest = match charges.get(&new.account) {
                Some(&rest) => rest,
                None => self.charged_to(&new.account)?,
            };
            of_account = rest.saturating_add(after.uncommitted_bytes);
            charges.insert(&new.account, of_account);
        }
        for (account, bytes) in charges {
            changes.push(write_counters(node_keys::account(account.name()), [bytes]));
        }
        let usage = self.usage()?.replace(before, after);
        let totals = [usage.shares, usage.bytes, usage.uncommitted_bytes];
        changes.push(write_counters(node_keys::TOTALS.into(), totals));
        Ok(Replacement {
            changes,
            of_account,
            total: usage.uncommitted_bytes,
        })
    }
}
