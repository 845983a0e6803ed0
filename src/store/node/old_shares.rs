//! The shares in the database of a data folder of version 1.
//!
//! Its pages are read unchecked, so that a damaged one costs only what is in it. Each share is
//! verified against its header instead.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};

use bytes::Bytes;

use super::keeping::KeepError;
use crate::base::NodeName;
use crate::base::codec::FormatError;
use crate::base::v1::tables::{ShareV1, node_keys};
use crate::coding::{Header, Manifest, SymbolId};
use crate::protocol::Deployments;
use crate::protocol::node_rules::{Delivery, Intake, Refusal};
use crate::store::buffered::key_after;
use crate::store::table::{Change, StoreError, Table, read_counters, unless_damaged};

/// Past a damaged page, this many keys are tried within the usual distance between two shares.
const PROBES_A_SHARE: u64 = 256;
/// The least and the most that are tried in all, whatever a damaged count of the shares says.
const PROBES: [u64; 2] = [1 << 12, 1 << 24];

/// One share, without its bulk symbols.
pub(super) struct OldShare {
    /// The block that it is of.
    pub header: Header,
    /// The assigned symbols or stand-ins that it has.
    pub held: BTreeSet<SymbolId>,
    /// As it is stored.
    pub stored: ShareV1,
}

impl OldShare {
    fn decode(value: Bytes) -> Result<Self, FormatError> {
        let stored = ShareV1::decode(value)?;
        let held = stored.held.iter().copied().map(SymbolId::from_stored);
        Ok(Self {
            header: Header::decode(stored.header.clone())?,
            held: held.collect(),
            stored,
        })
    }

    fn key(&self) -> Vec<u8> {
        node_keys::share(self.header.commitment().as_bytes())
    }

    /// The changes that take it out of the database.
    pub fn deletes(&self) -> Vec<Change> {
        let commitment = self.header.commitment();
        let symbols = self.held.iter();
        let keys = symbols.map(|id| node_keys::symbol(commitment.as_bytes(), id.index));
        keys.chain([self.key()]).map(|key| (key, None)).collect()
    }

    /// Reads all of it from `old`, and verifies it as the share of `node`. That is one delivery,
    /// unless a cheaper tier or stand-ins add to the dearest tier that it has.
    pub fn verify(
        &self,
        old: &dyn Table,
        deployments: &Deployments,
        node: NodeName,
    ) -> Result<Vec<Delivery>, KeepError> {
        let symbols = self.symbols(old)?;
        Ok(self.deliveries(&symbols, deployments, node)?)
    }

    fn symbols(&self, old: &dyn Table) -> Result<BTreeMap<SymbolId, Bytes>, StoreError> {
        let commitment = self.header.commitment();
        let small = self.stored.small_symbols.iter().cloned();
        let mut symbols: BTreeMap<SymbolId, Bytes> = small
            .map(|(place, symbol)| (SymbolId::from_stored(place), symbol))
            .collect();
        for &id in &self.held {
            if let Entry::Vacant(bulk) = symbols.entry(id) {
                let key = node_keys::symbol(commitment.as_bytes(), id.index);
                bulk.insert(old.get(&key)?.ok_or(FormatError::Truncated)?);
            }
        }
        Ok(symbols)
    }

    fn deliveries(
        &self,
        symbols: &BTreeMap<SymbolId, Bytes>,
        deployments: &Deployments,
        node: NodeName,
    ) -> Result<Vec<Delivery>, Refusal> {
        let deployment = deployments.of(&self.header)?;
        let intake = |tier| Intake::new(deployments, node, self.header.clone(), tier);
        let tiers: Vec<_> = deployment.votes_needed().keys().collect();
        let mut deliveries = Vec::new();
        let mut left = self.held.clone();
        for &tier in tiers.iter().rev() {
            let intake = intake(tier)?;
            let assigned: BTreeSet<SymbolId> = intake.assigned().iter().copied().collect();
            if assigned.is_subset(&self.held) && !assigned.is_disjoint(&left) {
                left = &left - &assigned;
                deliveries.push(intake.cut_from(symbols)?);
            }
        }
        if left.is_empty() && !deliveries.is_empty() {
            return Ok(deliveries);
        }

        let held: Vec<SymbolId> = self.held.iter().copied().collect();
        let stand_ins = Manifest::fewest(&held).pop().ok_or(Refusal::Unannounced)?;
        let manifest = deployment.coding().manifest(stand_ins.listing())?;
        let bundle = deployment.coding().cut(symbols, manifest)?;
        deliveries.push(intake(tiers[0])?.stand_in(bundle)?);
        Ok(deliveries)
    }
}

/// How many shares release 1 left in `old`, unless that count is damaged.
pub(super) fn count(old: &dyn Table) -> Result<Option<u64>, StoreError> {
    let totals = unless_damaged(read_counters(old, node_keys::TOTALS))?;
    Ok(totals.map(|[shares, _, _]| shares))
}

/// Every share of a database that can be found, by ascending commitment.
pub(super) struct OldShares<'a> {
    old: &'a dyn Table,
    from: Vec<u8>,
    /// The distance between two probes, in the first eight bytes of a commitment.
    stride: u64,
}

impl<'a> OldShares<'a> {
    /// From the first on.
    pub fn of(old: &'a dyn Table) -> Result<Self, StoreError> {
        let [least, most] = PROBES;
        let probes = count(old)?.unwrap_or(0).saturating_mul(PROBES_A_SHARE);
        Ok(Self {
            old,
            from: node_keys::share(&[0; 32]),
            stride: u64::MAX / probes.clamp(least, most),
        })
    }

    /// The next share. A damaged key can pass for the end of the list, or lead back or far ahead. So
    /// only a share that is under its own key moves the search on, and otherwise it probes ahead.
    pub fn next_share(&mut self) -> Result<Option<OldShare>, StoreError> {
        loop {
            if let Some(share) = unless_damaged(self.first_from_here())?.flatten() {
                self.from = key_after(&share.key());
                return Ok(Some(share));
            }
            let reached = self.from[1..].first_chunk().ok_or(FormatError::Truncated)?;
            let Some(probe) = u64::from_be_bytes(*reached).checked_add(self.stride) else {
                return Ok(None);
            };
            let mut commitment = [0; 32];
            commitment[..8].copy_from_slice(&probe.to_be_bytes());
            self.from = node_keys::share(&commitment);
        }
    }

    fn first_from_here(&self) -> Result<Option<OldShare>, StoreError> {
        let end = key_after(&node_keys::share(&[0xff; 32]));
        let Some((key, value)) = self.old.scan(&self.from, &end, 1)?.pop() else {
            return Ok(None);
        };
        let share = OldShare::decode(value)?;
        Ok((key >= self.from && key == share.key()).then_some(share))
    }
}
