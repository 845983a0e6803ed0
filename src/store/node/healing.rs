//! Which shares a node must rebuild, and when it tries.

use std::collections::BTreeSet;
use std::time::Duration;

use super::keeping::MAX_PIECES;
use super::state::NodeStore;
use crate::base::{Commitment, Time};
use crate::coding::SymbolId;
use crate::protocol::{Certificate, Duty};
use crate::store::disk::RESERVE_BYTES;
use crate::store::table::{StoreError, unless_damaged};

/// How long after a commit a node waits for its share: the client's upload may be on its way.
const FIRST_WAIT: Duration = Duration::from_secs(3);
/// No more shares than this are taken to be on their way.
const MAX_ON_THEIR_WAY: usize = 1024;
/// The wait after a failed try doubles up to this.
const LONGEST_WAIT: Duration = Duration::from_secs(60);

/// What a node has of a committed block.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Holding {
    /// Its share or its seats, or stand-ins for them, and every byte has just been checked.
    Intact,
    /// Less than that, or something damaged.
    Lacking,
    /// The same, and it has found that it can have no share, or need have none.
    Excused,
}

impl NodeStore {
    /// The block whose share should be rebuilt next, if any is due at the chain's time `now`, and
    /// the disk has any room for it.
    pub fn next_wanted(&self, now: Time) -> Result<Option<Commitment>, StoreError> {
        if self.disk.room() <= RESERVE_BYTES {
            return Ok(None);
        }
        let _entered = self.enter();
        self.catalogue.next_wanted(now)
    }

    /// How many shares the node lacks, but for those that may still be on their way at the chain's
    /// time `now`: an ordinary put is committed a moment before the last node has its share.
    pub fn overdue(&self, now: Time) -> Result<u64, StoreError> {
        let _entered = self.enter();
        // Otherwise a commit between the two counts would look overdue.
        self.catalogue.at_one_moment(|catalogue| {
            let span = now..now + 2 * FIRST_WAIT;
            let mut on_their_way = 0;
            for commitment in catalogue.wanted_within(span, MAX_ON_THEIR_WAY)? {
                let (_, failures) = catalogue.block(commitment)?.retry;
                on_their_way += u64::from(failures == 0);
            }
            Ok(catalogue.usage()?.lacking.saturating_sub(on_their_way))
        })
    }

    /// Notes that the chain has taken a certificate, and reads all that the node has of its block.
    /// That is held against the node's duty, which may have changed with the epoch.
    pub fn check(&self, certificate: &Certificate, now: Time) -> Result<Holding, StoreError> {
        let _entered = self.enter_to_change()?;
        self.note_committed(certificate, now)?;
        let header = &certificate.header;
        let commitment = header.commitment();
        let read = self.catalogue.block(commitment)?;
        let whole = match read.has_share() {
            true => unless_damaged(self.read_whole(commitment, &read))?,
            false => None,
        };
        let tiers = whole.map(|it| self.tiers_served(&it.deployment, header, &it.held));
        let deployment = self.deployments.of(header).ok();
        let duty = deployment.map(|it| self.deployments.duty(&it, self.node));
        self.catalogue.update(commitment, |block| {
            // A disk may fail one read and not the next.
            if let Some(tiers) = tiers.filter(|_| block.pieces == read.pieces) {
                block.is_damaged = false;
                block.tiers = tiers;
            }
            match duty {
                // A keeper can always keep stand-ins, so an excuse is from before it was one.
                Some(Duty::Seats(_)) => block.is_excused = false,
                Some(Duty::Free) => block.is_excused = true,
                _ => {}
            }
            if block.serves(certificate.tier) {
                Holding::Intact
            } else if block.is_excused {
                Holding::Excused
            } else {
                Holding::Lacking
            }
        })
    }

    /// The symbols of a block that a further delivery would be added to.
    pub fn sound_symbols(&self, commitment: Commitment) -> Result<BTreeSet<SymbolId>, StoreError> {
        let record = unless_damaged(self.record(commitment))?.flatten();
        let sound = record.filter(|it| !it.block.is_damaged && it.pieces.len() < MAX_PIECES);
        Ok(sound.map(|record| record.held).unwrap_or_default())
    }

    /// Puts off the next try at a share, for longer each time.
    pub fn postpone(&self, commitment: Commitment, now: Time) -> Result<(), StoreError> {
        let _entered = self.enter();
        self.catalogue.update(commitment, |block| {
            if block.is_wanted() {
                let failures = block.retry.1;
                let wait = Duration::from_secs(1 << failures.min(16)).min(LONGEST_WAIT);
                block.retry = (now + wait, failures.saturating_add(1));
            }
        })
    }

    /// Notes that there is no share to rebuild of a block as it was certified to be kept `until`
    /// then. Finding that out may take a retrieval and a coding, which a caller could otherwise have
    /// repeated without end.
    pub fn excuse(&self, commitment: Commitment, until: Time) -> Result<(), StoreError> {
        let _entered = self.enter();
        self.note_excused(commitment, until)
    }

    pub(super) fn note_excused(
        &self,
        commitment: Commitment,
        until: Time,
    ) -> Result<(), StoreError> {
        self.catalogue.update(commitment, |block| {
            // The block may have been renewed since the finding.
            if block.kept_until.is_some_and(|kept| kept <= until) {
                block.is_excused = true;
            }
        })
    }

    /// Notes a certificate that the chain had taken by `now`. They may come in any order, and again.
    pub(super) fn note_committed(
        &self,
        certificate: &Certificate,
        now: Time,
    ) -> Result<(), StoreError> {
        let Ok(deployment) = self.deployments.of(&certificate.header) else {
            return self.note_stranger();
        };
        let is_free = self.deployments.duty(&deployment, self.node) == Duty::Free;
        let until = Some(deployment.policy().retained_until(certificate.deadline));
        let commitment = certificate.header.commitment();
        self.catalogue.update(commitment, |block| {
            if until > block.kept_until || block.certified.is_none() {
                block.certified = Some(certificate.tier);
                block.is_excused = is_free;
                block.retry = (now + FIRST_WAIT, 0);
            }
            block.kept_until = block.kept_until.max(until);
        })
    }
}
