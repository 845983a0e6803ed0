//! Putting certificates, convictions and the chain's time in one order.

use std::sync::{Arc, Mutex};

use bytes::Bytes;

use super::rows::{Rows, Tip, write_head};
use crate::base::sync::lock;
use crate::base::v1::tables::chain_keys;
use crate::base::v2::log::chain_keys::{
    ANY_FOLLOWER, PROBE, REGISTER, WALL, follower, later_follower,
};
use crate::base::{Commitment, Height, NodeName, Time};
use crate::coding::IncorrectCodingProof;
use crate::protocol::chain_rules::{Head, Lookup, Rejection, Verified};
use crate::protocol::epochs::Register;
use crate::protocol::pages::{Fact, LogEntry, Mark, PAGE_BYTES, Vouched};
use crate::protocol::{CallError, Certificate, Deployment, Deployments};
use crate::store::buffered::Buffered;
use crate::store::table::{StoreError, Table, read_counters, write_counters};

/// What is written to find out whether the disk takes an entry again.
const PROBE_BYTES: usize = 64 << 10;

/// Why the log did not take an entry.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum AppendError {
    /// The chain's rules forbid it.
    #[error(transparent)]
    Rejected(#[from] Rejection),
    /// The store failed.
    #[error(transparent)]
    Store(#[from] StoreError),
}

impl From<AppendError> for CallError {
    fn from(error: AppendError) -> Self {
        match error {
            AppendError::Rejected(rejection) => rejection.into(),
            AppendError::Store(error) => error.into(),
        }
    }
}

/// What became of entries that the chain had lost.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Absorbed {
    /// Those that stand at their old heights again.
    pub restored: u64,
    /// Those that got new heights, since the log had gone another way.
    pub moved: u64,
    /// Whether it stopped at one that would have had to move.
    pub is_astray: bool,
}

/// The chain's log. A read needs no lock: the time that it sees was stored after every entry that
/// was judged by an earlier one.
pub struct ChainLog {
    table: Arc<dyn Table>,
    ordering: Mutex<()>,
}

impl ChainLog {
    /// The log that is in `table`, which no other may use meanwhile. One of version 1 is migrated.
    pub fn open(table: Arc<dyn Table>) -> Result<Self, StoreError> {
        Rows(&*table).link_all()?;
        Ok(Self {
            table,
            ordering: Mutex::new(()),
        })
    }

    fn rows(&self) -> Rows<'_> {
        Rows(&*self.table)
    }

    /// Where the log ends, and the chain's time.
    pub fn tip(&self) -> Result<Tip, StoreError> {
        self.rows().tip()
    }

    /// The system's time when the chain's was last stored, unless release 1 did that.
    pub fn wall(&self) -> Result<Option<Time>, StoreError> {
        let [millis] = read_counters(&*self.table, WALL)?;
        Ok(Time::if_known(millis))
    }

    /// Moves the chain's time up to `now`, while the system's is `wall`.
    pub fn advance(&self, now: Time, wall: Time) -> Result<(), StoreError> {
        let _ordering = lock(&self.ordering);
        let head = self.rows().head()?;
        let moved = Head {
            now: now.max(head.now),
            ..head
        };
        let wall = write_counters(WALL.into(), [wall.millis().max(1)]);
        self.table.write(vec![write_head(moved), wall])
    }

    /// What the log holds of a block, together with the chain's time.
    pub fn lookup(&self, commitment: Commitment) -> Result<Lookup, StoreError> {
        let now = self.rows().head()?.now;
        let record = self.rows().record(commitment)?;
        Ok(Lookup { now, record })
    }

    /// Commits a block, unless it is already. Returns the height at which it stands committed.
    pub fn commit(&self, certificate: &Verified<Certificate>) -> Result<Height, AppendError> {
        let _ordering = lock(&self.ordering);
        let Lookup { now, record } = self.lookup(certificate.get().header.commitment())?;
        if let Some(record) = record.filter(|record| certificate.adds_nothing_to(record)) {
            return Ok(record.height);
        }
        certificate.check_in_time(now)?;
        Ok(self.rows().append_new(certificate.get().clone(), now)?)
    }

    /// Marks a block invalid, for good. Returns the height of the entry that did so.
    pub fn convict(&self, proof: &Verified<IncorrectCodingProof>) -> Result<Height, AppendError> {
        let _ordering = lock(&self.ordering);
        let commitment = proof.get().header.commitment();
        let record = self.rows().record(commitment)?;
        let record = record.ok_or(Rejection::NotCommitted)?;
        let proof = Some(proof.get().encode().into());
        let Some(height) = record.invalid_at else {
            return Ok(self.rows().append(Fact::Convicted(commitment), proof)?);
        };
        if record.lacks_proof {
            let key = chain_keys::entry(height.number());
            self.table.write(vec![(key, proof)])?;
        }
        Ok(height)
    }

    /// The encoded certificate or proof at a height, unless that is a proof which was lost.
    pub fn entry(&self, height: Height) -> Result<Option<Bytes>, StoreError> {
        self.rows().body(height)
    }

    /// The commitments of up to `limit` entries, from the one after height `after` on.
    pub fn list(&self, after: Height, limit: usize) -> Result<Vec<Commitment>, StoreError> {
        let heights = (after.number()..u64::MAX).take(limit);
        let subjects = heights.map(|previous| self.rows().subject(Height::new(previous + 1)));
        subjects.map_while(Result::transpose).collect()
    }

    /// Where the log stood at a height, if it has reached that.
    pub fn mark(&self, height: Height) -> Result<Option<Mark>, StoreError> {
        self.rows().mark(height)
    }

    /// The first of these marks that the log has passed through, or else its start.
    pub fn first_shared(&self, marks: &[Mark]) -> Result<Mark, StoreError> {
        for &mark in marks {
            if self.mark(mark.height)? == Some(mark) {
                return Ok(mark);
            }
        }
        Ok(Mark::start())
    }

    /// The entries after one of its marks, up to a height that it has reached, or as many of them
    /// as fill a page.
    pub fn entries(&self, after: Mark, until: Height) -> Result<Vec<LogEntry>, StoreError> {
        let mut entries = Vec::new();
        let mut reached = after;
        let mut bytes = 0;
        while reached.height < until && bytes < PAGE_BYTES {
            let (entry, mark) = self.rows().entry_after(reached)?;
            bytes += entry.bytes();
            entries.push(entry);
            reached = mark;
        }
        Ok(entries)
    }

    /// Takes back, in one transaction, those of some entries that it lacks. No deadline is checked:
    /// the chain did that when it first took them.
    ///
    /// An entry that leads on from the log's end keeps its height. Any other gets a new one if
    /// `may_move`, and otherwise ends the call.
    pub fn absorb(
        &self,
        vouched: &[Vouched],
        deployments: &Deployments,
        may_move: bool,
    ) -> Result<Absorbed, StoreError> {
        let _ordering = lock(&self.ordering);
        let changes = Buffered::new(self.table.clone());
        let rows = Rows(&changes);
        let mut absorbed = Absorbed::default();
        for (before, entry) in vouched.iter().flat_map(Vouched::steps) {
            if rows.mark(entry.height)? == Some(before.after(entry)) {
                continue;
            }
            if rows.tip()?.mark == before {
                absorbed.restored += 1;
            } else if !may_move {
                absorbed.is_astray = true;
                break;
            } else if adds_anything(rows, &entry.fact, deployments)? {
                absorbed.moved += 1;
            } else {
                continue;
            }
            rows.append(entry.fact.clone(), None)?;
        }
        changes.flush(|| ()).map(|()| absorbed)
    }

    /// Notes that a node follows the log, and returns whether it may have voted before.
    pub fn note_follower(&self, node: impl Into<NodeName>) -> Result<bool, StoreError> {
        let key = match node.into() {
            NodeName::Founder(node) => follower(node.number()),
            NodeName::Joiner(key) => later_follower(&key),
        };
        if self.table.get(&key)?.is_some() || self.table.get(ANY_FOLLOWER)?.is_some() {
            return Ok(true);
        }
        // A full disk must not keep nodes from following.
        _ = self.table.write(vec![(key, Some(Bytes::new()))]);
        Ok(false)
    }

    /// Notes that the cluster is older than this log's notes on its followers.
    pub fn note_any_follower(&self) -> Result<(), StoreError> {
        self.table
            .write(vec![(ANY_FOLLOWER.into(), Some(Bytes::new()))])
    }

    /// The epochs that are stored, of the cluster that began with `first`.
    pub fn epochs(&self, first: Arc<Deployment>) -> Result<Register, StoreError> {
        let Some(encoded) = self.table.get(REGISTER)? else {
            return Ok(Register::founding(first));
        };
        Register::decode(first, encoded).map_err(|error| StoreError::Damaged(error.to_string()))
    }

    /// Stores them. They take no height.
    pub fn store_epochs(&self, register: &Register) -> Result<(), StoreError> {
        let encoded = register.digest().map(|_| register.encode().into());
        self.table.write(vec![(REGISTER.into(), encoded)])
    }

    /// Whether the disk has room for an entry.
    pub fn has_room(&self) -> bool {
        self.table.has_room()
    }

    /// Writes as much as an entry, and deletes it again.
    pub fn probe(&self) -> Result<(), StoreError> {
        let zeros = Bytes::from(vec![0; PROBE_BYTES]);
        self.table.write(vec![(PROBE.into(), Some(zeros))])?;
        self.table.write(vec![(PROBE.into(), None)])
    }
}

/// Whether the log would say anything new with this entry of another history.
fn adds_anything(rows: Rows, fact: &Fact, deployments: &Deployments) -> Result<bool, StoreError> {
    let record = rows.record(fact.commitment())?;
    Ok(match fact {
        Fact::Convicted(_) => record.is_some_and(|record| record.invalid_at.is_none()),
        Fact::Committed(certificate) => deployments.of(&certificate.header).is_ok_and(|of| {
            record.is_none_or(|record| !record.covers(of.policy(), certificate.deadline))
        }),
    })
}
