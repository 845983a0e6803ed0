//! Storing a share, within the quotas on those that are not yet committed.

use std::collections::{BTreeMap, BTreeSet};

use bytes::Bytes;

use super::block::Block;
use super::reading::ShareRecord;
use super::state::NodeStore;
use crate::base::sync::lock;
use crate::base::v2::store::PieceV2;
use crate::base::{Commitment, Time};
use crate::coding::{Coding, Header, SymbolId};
use crate::protocol::node_rules::{Delivery, Refusal};
use crate::protocol::{CallError, Cause, Deployment};
use crate::store::disk::RESERVE_BYTES;
use crate::store::quota::{Account, QuotaError};
use crate::store::record::Unwritten;
use crate::store::table::{StoreError, unless_damaged};

/// The most records that a share has. Each epoch can add one, and a share that has so many is
/// written afresh.
pub(super) const MAX_PIECES: usize = u8::MAX as usize;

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

/// On what terms a share is stored.
pub(super) struct Terms<'a> {
    /// The deadline that the node signs, or has signed.
    pub deadline: Time,
    /// The end of retention, if the block is known to be committed.
    pub kept_until: Option<Time>,
    /// Who sent it.
    pub account: &'a Account,
    /// Whether it is refused past a quota.
    pub is_charged: bool,
    /// Whether it survives a crash at once. If not, it must be safe elsewhere until the shelf is
    /// synced.
    pub is_synced: bool,
}

/// The symbols that a delivery adds to a share.
#[derive(Default)]
struct Addition {
    held: BTreeSet<SymbolId>,
    small: BTreeMap<SymbolId, Bytes>,
    bulk: BTreeMap<SymbolId, Bytes>,
}

impl Addition {
    fn of(delivery: &Delivery, coding: &dyn Coding, to: Option<&ShareRecord>) -> Self {
        let mut addition = Self::default();
        for bundle in delivery.bundles() {
            addition.held.extend(bundle.manifest().ids());
            for (id, symbol) in bundle.symbols() {
                match coding.bulk_bytes(id, delivery.header().length()) {
                    Some(_) => addition.bulk.insert(id, symbol),
                    None => addition.small.insert(id, symbol),
                };
            }
        }
        if let Some(stored) = to {
            addition.held.retain(|id| !stored.held.contains(id));
            for id in stored.small_ids() {
                addition.small.remove(&id);
            }
        }
        if addition.held.is_empty() {
            return Self::default();
        }
        addition.bulk.retain(|id, _| addition.held.contains(id));
        addition
    }

    fn body(&self) -> Vec<Bytes> {
        let symbols = self.small.values().chain(self.bulk.values());
        symbols.cloned().collect()
    }
}

impl NodeStore {
    /// Adds a delivery to what is held, and stores it with the deadline. The node may vote if, and
    /// only if, this succeeds. A share only grows, and its deadline only moves later.
    pub fn keep(
        &self,
        delivery: &Delivery,
        deadline: Time,
        account: &Account,
    ) -> Result<(), KeepError> {
        let terms = Terms {
            deadline,
            kept_until: None,
            account,
            is_charged: true,
            is_synced: true,
        };
        self.store(delivery, terms)
    }

    /// Stores a rebuilt share of a block that the chain says is kept `until` then.
    pub fn restore(&self, delivery: &Delivery, until: Time) -> Result<(), KeepError> {
        let terms = Terms {
            deadline: Time::START,
            kept_until: Some(until),
            account: &Account::default(),
            is_charged: false,
            is_synced: true,
        };
        self.store(delivery, terms)
    }

    pub(super) fn store(&self, delivery: &Delivery, terms: Terms) -> Result<(), KeepError> {
        let _entered = self.enter_to_change()?;
        self.flush_if_due(self.shares.settled())?;
        let header = delivery.header();
        let commitment = header.commitment();
        let deployment = self.deployments.of(header).map_err(Refusal::from)?;
        let _claim = self.claim(commitment);
        let old = self.catalogue.block(commitment)?;
        // A vote rests on what is stored already too, so that is read again. If it is damaged, the
        // delivery takes its place.
        let stored = match old.has_share() {
            true => unless_damaged(self.read_whole(commitment, &old))?,
            false => None,
        };
        let stored = stored.filter(|stored| stored.pieces.len() < MAX_PIECES);

        let addition = Addition::of(delivery, deployment.coding(), stored.as_ref());
        let mut held = addition.held.clone();
        held.extend(stored.iter().flat_map(|stored| &stored.held));
        delivery.check_complete(&held)?;
        let kept_until = old.kept_until.max(terms.kept_until);
        if addition.held.is_empty() && terms.deadline <= old.deadline {
            self.catalogue.update(commitment, |block| {
                block.kept_until = block.kept_until.max(kept_until);
                block.is_damaged = false;
            })?;
            return Ok(());
        }

        let body = addition.body();
        let added_bytes: usize = body.iter().map(Bytes::len).sum();
        let bytes_before = match stored {
            Some(_) => old.bytes,
            None => header.root().len() as u64,
        };
        let new = Block {
            bytes: bytes_before + added_bytes as u64,
            deadline: old.deadline.max(terms.deadline),
            kept_until,
            // Whoever makes a share larger or longer-lived pays for it, not its first sender.
            account: terms.account.clone(),
            ..Block::default()
        };
        if terms.is_charged {
            self.charge(commitment, &new)?;
        }
        let sized = |(id, symbol): (&SymbolId, &Bytes)| (id.to_stored(), symbol.len() as u32);
        let piece = PieceV2 {
            header: header.encode().into(),
            sequence: stored.map_or(0, |stored| stored.pieces.len() as u8),
            deadline: new.deadline.millis(),
            kept_until: new.kept_until.map_or(0, Time::millis),
            account: Bytes::copy_from_slice(new.account.name().as_bytes()),
            tiers: self.tiers_served(&deployment, header, &held),
            share_bytes: new.bytes,
            held: addition.held.iter().map(|id| id.to_stored()).collect(),
            small: addition.small.iter().map(sized).collect(),
        };
        Ok(self.write_piece(commitment, &piece, &body, terms.is_synced)?)
    }

    /// For how many tiers these symbols are all that the node should hold now.
    pub(super) fn tiers_served(
        &self,
        deployment: &Deployment,
        header: &Header,
        held: &BTreeSet<SymbolId>,
    ) -> u8 {
        let coding = deployment.coding();
        let stands_in = coding.stands_in(&Vec::from_iter(held.iter().copied()));
        let duty = self.deployments.duty(deployment, self.node);
        let is_served = |&tier: &_| {
            let due = duty.symbols(deployment, header, tier);
            stands_in || due.iter().all(|id| held.contains(id))
        };
        let tiers = deployment.votes_needed().keys();
        tiers.take_while(is_served).count() as u8
    }

    /// Refuses if the claimed block, as `new`, would pass a quota. The shares that are being written
    /// count too.
    fn charge(&self, commitment: Commitment, new: &Block) -> Result<(), KeepError> {
        let bytes = new.uncommitted_bytes();
        if bytes == 0 {
            return Ok(());
        }
        let mut claims = lock(&self.claims);
        let old = self.catalogue.block(commitment)?;
        let mut total = self.catalogue.usage()?.uncommitted_bytes;
        total = total.saturating_sub(old.uncommitted_bytes()) + bytes;
        let mut of_account = self.catalogue.charged_to(&new.account)? + bytes;
        if old.account == new.account {
            of_account = of_account.saturating_sub(old.uncommitted_bytes());
        }
        for (account, claimed) in claims.values() {
            total += claimed;
            if *account == new.account {
                of_account += claimed;
            }
        }
        self.quotas.check(of_account, total)?;
        let added = bytes.saturating_sub(old.uncommitted_bytes());
        claims.insert(commitment, (new.account.clone(), added));
        Ok(())
    }

    /// The index hears of a record only once it is on the disk.
    fn write_piece(
        &self,
        commitment: Commitment,
        piece: &PieceV2,
        body: &[Bytes],
        is_synced: bool,
    ) -> Result<(), StoreError> {
        let description = piece.encode();
        let record = Unwritten::new(&description, body);
        let appended = self.shares.append(&record, RESERVE_BYTES);
        let synced = appended.and_then(|appended| match is_synced {
            true => appended.sync().map(|()| appended),
            false => Ok(appended),
        });
        let failure = synced.as_ref().err().cloned();
        *lock(&self.failed_write) = failure.map(|error| (error, record.bytes()));
        let appended = synced?;

        // In one step, so that the bytes are never charged twice or not at all.
        let mut claims = lock(&self.claims);
        claims.insert(commitment, Default::default());
        self.catalogue.update(commitment, |block| {
            // All that the record builds on has just been read.
            block.is_damaged = false;
            block.add(piece, appended.extent);
        })
    }
}
