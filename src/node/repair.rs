//! Rebuilding a node's lost shares from the other nodes, unasked or on a caller's word.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use bytes::Bytes;
use tokio::sync::Semaphore;
use tokio::time::Instant;

use super::behaviour::{Repaired, ScrubReport};
use super::condition::Node;
use super::mending::{Mended, Turn, mend};
use crate::base::sync::lock;
use crate::base::{Commitment, Height};
use crate::protocol::{CallError, Cause};
use crate::store::node::{NodeStore, ScrubCursor};

/// A call starts on nothing further after this long, so that its caller sees progress.
const SLICE: Duration = Duration::from_secs(2);

/// Other calls wait while the index is checked, so callers get that for one part in this many of
/// the time.
const INDEX_REST: u32 = 10;

/// Repairs one node's store.
pub(super) struct Repairer {
    node: Arc<Node>,
    turns: Arc<Semaphore>,
    /// The block that it last set out to rebuild unasked.
    healing: Mutex<Option<Commitment>>,
    /// When a caller may next have the whole index checked.
    index_due: Arc<Mutex<Instant>>,
}

impl Repairer {
    /// A repairer of the shares of `node`, which is idle until it is called.
    pub fn new(node: Arc<Node>) -> Self {
        Self {
            node,
            turns: Arc::new(Semaphore::new(1)),
            healing: Mutex::default(),
            index_due: Arc::new(Mutex::new(Instant::now())),
        }
    }

    fn take_turn(&self) -> Result<Turn, CallError> {
        match self.turns.clone().try_acquire_owned() {
            Ok(turn) => Ok(Arc::new(turn)),
            Err(_) => Err(Cause::Exhausted.because("this node is already being repaired")),
        }
    }

    /// Whether a fetch of this block is likely the node's own.
    pub fn is_healing(&self, commitment: Commitment) -> bool {
        *lock(&self.healing) == Some(commitment)
    }

    /// Goes through the next few entries after a height, and at least one if there is any.
    pub async fn repair_after(&self, after: Height) -> Result<Repaired, CallError> {
        let turn = self.take_turn()?;
        let chain = &self.node.surroundings.chain;
        let started = Instant::now();
        let mut repaired = Repaired::starting_after(after);
        for entry in chain.entries_after(after).await? {
            let (record, now) = chain.record(entry.commitment).await?;
            // A block with several entries is counted at its latest certificate, if this repair
            // gets that far. So one that was renewed is mended at the earlier ones too.
            let is_latest = record.height == entry.height;
            if record.height >= entry.height {
                let mended = mend(&self.node, record, now, Some(turn.clone())).await?;
                if is_latest
                    || matches!(mended, Mended::Rebuilt | Mended::StoodIn | Mended::Stalled)
                {
                    count(&mut repaired, mended);
                }
            }
            repaired.reached = entry.height;
            if started.elapsed() > SLICE {
                break;
            }
        }
        Ok(repaired)
    }

    /// Checks what a repair does not come by, from `cursor` on, for a few seconds.
    pub async fn scrub(&self, cursor: Bytes) -> Result<ScrubReport, CallError> {
        let turn = self.take_turn()?;
        let is_first = cursor.is_empty();
        let index_due = self.index_due.clone();
        let mut next = Some(ScrubCursor::decode(cursor)?);
        let check = move |store: &NodeStore| {
            let _turn = turn;
            let started = Instant::now();
            let mut damaged = 0;
            if is_first && started >= *lock(&index_due) {
                damaged += u64::from(store.scrub_index()?);
                *lock(&index_due) = started + started.elapsed() * INDEX_REST;
            }
            while let Some(cursor) = next {
                let scrubbed = store.scrub(cursor, false)?;
                damaged += u64::from(scrubbed.is_damaged);
                next = scrubbed.next;
                if started.elapsed() > SLICE {
                    break;
                }
            }
            let cursor = next.map_or(Bytes::new(), |next| next.encode().into());
            Ok(ScrubReport { cursor, damaged })
        };
        self.node.with_store(check).await
    }

    /// Tries to rebuild the share that has waited longest. Returns whether one was due.
    pub async fn heal(&self) -> Result<bool, CallError> {
        let head = self.node.store.latest_head();
        let Some(head) = head.filter(|_| self.node.is_following()) else {
            return Ok(false);
        };
        let wanted = self
            .node
            .with_store(move |store| store.next_wanted(head.time));
        let Some(commitment) = wanted.await? else {
            return Ok(false);
        };
        *lock(&self.healing) = Some(commitment);
        let mending = async {
            let (record, now) = self.node.surroundings.chain.record(commitment).await?;
            mend(&self.node, record, now, None).await
        };
        let mended = mending.await;
        // Whatever came of it, a share that is still wanted must not stand before all the others.
        let now = self.node.store.latest_head().unwrap_or(head).time;
        self.node
            .with_store(move |store| store.postpone(commitment, now))
            .await?;
        mended.map(|_| true)
    }
}

fn count(repaired: &mut Repaired, mended: Mended) {
    match mended {
        Mended::Rebuilt => repaired.rebuilt += 1,
        Mended::StoodIn => {
            repaired.rebuilt += 1;
            repaired.stood_in += 1;
        }
        Mended::Intact => repaired.intact += 1,
        Mended::NotOwed => {
            repaired.skipped += 1;
            repaired.not_owed += 1;
        }
        Mended::Gone | Mended::Doomed => repaired.skipped += 1,
        Mended::Stalled => repaired.stalled += 1,
    }
}
