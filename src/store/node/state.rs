//! The parts of a node's store, and the locks that keep its users apart.

use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Condvar, Mutex, PoisonError, RwLock, RwLockReadGuard};

use super::catalogue::{Catalogue, Usage};
use super::index::{Index, kind, set};
use super::notes::Notebook;
use super::runs::Runs;
use crate::base::sync::lock;
use crate::base::{Commitment, NodeName, OutlineDigest};
use crate::protocol::Deployments;
use crate::store::disk::{Disk, ShelfName};
use crate::store::place::Place;
use crate::store::quota::{Account, Quotas};
use crate::store::shelf::Shelf;
use crate::store::table::{Change, StoreError, Table};

/// The index is written before its time once this many of its rows wait.
const FLUSH_AT_ROWS: usize = 20_000;
/// Nothing more is taken while this many wait, as they do if the index cannot be written.
const MAX_WAITING_ROWS: usize = 400_000;

/// One node's shares, and its copy of the chain's log.
pub struct NodeStore {
    pub(super) node: NodeName,
    pub(super) deployments: Deployments,
    pub(super) quotas: Quotas,
    pub(super) disk: Arc<dyn Disk>,
    pub(super) shares: Shelf,
    pub(super) log: Shelf,
    pub(super) index: Arc<Index>,
    pub(super) catalogue: Catalogue,
    pub(super) runs: Runs,
    pub(super) notebook: Notebook,
    /// The digest of the register that this process has stored last.
    pub(super) saved_epochs: Mutex<Option<OutlineDigest>>,
    /// Read by every public call, once, and written while the index is made again.
    pub(super) gate: RwLock<()>,
    /// Held while the copy of the log changes.
    pub(super) copying: Mutex<()>,
    /// The blocks whose share is being written, each with the bytes that it will add to a quota.
    pub(super) claims: Mutex<HashMap<Commitment, (Account, u64)>>,
    released: Condvar,
    /// Why the last write failed, and its length, until a later one has succeeded.
    pub(super) failed_write: Mutex<Option<(StoreError, u64)>>,
    /// Whether a sync of the log has failed since its latest runs were last read.
    pub(super) may_have_lost_pages: AtomicBool,
    /// A row that is not worth a write of the index, and waits for another that is.
    pub(super) passenger: Mutex<Option<Change>>,
}

/// The sole right to change one block's share. So a delete cannot overtake a vote.
pub(super) struct Claim<'a> {
    store: &'a NodeStore,
    commitment: Commitment,
}

impl Drop for Claim<'_> {
    fn drop(&mut self) {
        lock(&self.store.claims).remove(&self.commitment);
        self.store.released.notify_all();
    }
}

impl NodeStore {
    /// The store on `disk`, whose index may not have its latest records yet.
    pub(super) fn assemble(
        disk: Arc<dyn Disk>,
        node: NodeName,
        deployments: Deployments,
        quotas: Quotas,
    ) -> Result<Self, StoreError> {
        let index = Arc::new(Index::new(disk.index()));
        Ok(Self {
            node,
            deployments,
            quotas,
            shares: Shelf::open(disk.clone(), ShelfName::Shares)?,
            log: Shelf::open(disk.clone(), ShelfName::Log)?,
            catalogue: Catalogue::new(index.clone()),
            runs: Runs::new(index.clone()),
            index,
            notebook: Notebook::open(&*disk)?,
            disk,
            saved_epochs: Mutex::default(),
            gate: RwLock::default(),
            copying: Mutex::default(),
            claims: Mutex::default(),
            released: Condvar::new(),
            failed_write: Mutex::default(),
            may_have_lost_pages: AtomicBool::new(false),
            passenger: Mutex::default(),
        })
    }

    /// The node whose store it is.
    pub fn node(&self) -> NodeName {
        self.node
    }

    /// What is stored in all.
    pub fn usage(&self) -> Result<Usage, StoreError> {
        let _entered = self.enter();
        self.catalogue.usage()
    }

    /// Lets a call in that only reads.
    pub(super) fn enter(&self) -> RwLockReadGuard<'_, ()> {
        self.gate.read().unwrap_or_else(PoisonError::into_inner)
    }

    /// Lets a call in that promises or deletes something, unless the index cannot be trusted.
    pub(super) fn enter_to_change(&self) -> Result<RwLockReadGuard<'_, ()>, StoreError> {
        let entered = self.enter();
        if self.index.is_broken() {
            return Err(StoreError::Failed("its index must be made again".into()));
        }
        Ok(entered)
    }

    /// Waits until no other has a claim on the block.
    pub(super) fn claim(&self, commitment: Commitment) -> Claim<'_> {
        let is_taken = |claims: &mut HashMap<_, _>| claims.contains_key(&commitment);
        let waited = self.released.wait_while(lock(&self.claims), is_taken);
        let mut claims = waited.unwrap_or_else(PoisonError::into_inner);
        claims.insert(commitment, Default::default());
        Claim {
            store: self,
            commitment,
        }
    }

    /// Writes the rows of the index that wait. Every share's record before `indexed` must be in it.
    pub(super) fn flush(&self, indexed: Place) -> Result<(), StoreError> {
        if self.index.buffer().waiting() == 0 {
            return Ok(());
        }
        let position = set(vec![kind::INDEXED], |value| indexed.put(value));
        let passenger = lock(&self.passenger).take();
        self.index
            .write(passenger.into_iter().chain([position]).collect())?;
        let sync_log = || {
            let has_failed = self.log.sync().is_err();
            self.may_have_lost_pages
                .fetch_or(has_failed, Ordering::Relaxed);
        };
        let flushed = self.index.buffer().flush(sync_log);
        if let Err(StoreError::Damaged(_)) = flushed {
            self.index.set_broken(true);
        }
        flushed
    }

    /// Bounds the memory that waiting rows take.
    pub(super) fn flush_if_due(&self, indexed: Place) -> Result<(), StoreError> {
        let waiting = self.index.buffer().waiting();
        if waiting < FLUSH_AT_ROWS {
            return Ok(());
        }
        let is_failing = lock(&self.failed_write).is_some();
        if is_failing && waiting < MAX_WAITING_ROWS {
            // The next round of upkeep tries again.
            return Ok(());
        }
        match self.flush(indexed) {
            Err(error) if waiting >= MAX_WAITING_ROWS => Err(error),
            Err(error) => {
                *lock(&self.failed_write) = Some((error, 0));
                Ok(())
            }
            Ok(()) => Ok(()),
        }
    }
}
