//! Rebuilding a node's lost shares from the other nodes, unasked or on a caller's word.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use bytes::Bytes;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::Instant;

use super::behaviour::{Repaired, ScrubReport};
use super::condition::Node;
use crate::base::sync::lock;
use crate::base::{Commitment, Height, Time};
use crate::coding::{Bundle, SymbolId, Verdict};
use crate::protocol::chain_rules::{BlockState, Record};
use crate::protocol::node_rules::{Delivery, Intake};
use crate::protocol::{CallError, Cause};
use crate::store::node::{Holding, NodeStore, ScrubCursor};
use crate::telemetry::metrics::METRICS;
use crate::transport::offload;

/// A call starts on nothing further after this long, so that its caller sees progress.
const SLICE: Duration = Duration::from_secs(2);

/// Other calls wait while the index is checked, so callers get that for one part in this many of
/// the time.
const INDEX_REST: u32 = 10;

/// What became of one block.
#[derive(Clone, Copy)]
enum Mended {
    Rebuilt,
    /// Its share cannot be rebuilt, and the node now holds stand-ins for it.
    StoodIn,
    Intact,
    /// Its share cannot be rebuilt, and the node did not sign for it.
    NotOwed,
    /// It is invalid, or its retention has ended.
    Gone,
    Stalled,
}

/// The right to run the one repair that callers may have at a time. Work on another thread goes on
/// if the caller hangs up, so that holds it too.
type Turn = Arc<OwnedSemaphorePermit>;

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
                let mended = self.mend(record, now, Some(turn.clone())).await?;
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
            self.mend(record, now, None).await
        };
        let mended = mending.await;
        // Whatever came of it, a share that is still wanted must not stand before all the others.
        let now = self.node.store.latest_head().unwrap_or(head).time;
        self.node
            .with_store(move |store| store.postpone(commitment, now))
            .await?;
        mended.map(|_| true)
    }

    /// Checks the share of a block of which the chain has `record` at `now`, and rebuilds it if
    /// need be.
    async fn mend(
        &self,
        record: Record,
        now: Time,
        turn: Option<Turn>,
    ) -> Result<Mended, CallError> {
        let surroundings = &self.node.surroundings;
        let commitment = record.certificate.header.commitment();
        let policy = surroundings
            .deployments
            .of(&record.certificate.header)?
            .policy();
        let until = match record.invalid_at {
            Some(_) => Time::NEVER,
            None => record.retained_until(policy),
        };
        let state = record.state(policy, now);
        // A proof of its own does not excuse the node, nor does the chain's word alone. The chain
        // may miss the proof or lose it, and only a conviction in the node's copy comes back.
        let followed = self.node.followed.get();
        let is_gone_for_good = match record.invalid_at {
            Some(height) => followed >= Some(height),
            None => state != BlockState::Committed,
        };
        let mended = match state {
            BlockState::Committed => self.rebuild(record, until, now, turn).await?,
            _ => Mended::Gone,
        };
        let node = self.node.id.number();
        match mended {
            Mended::Rebuilt => tracing::info!(node, %commitment, "rebuilt a share"),
            Mended::StoodIn => tracing::info!(node, %commitment, "kept stand-ins for a share"),
            Mended::Gone if !is_gone_for_good => {}
            Mended::NotOwed | Mended::Gone => {
                let excuse = move |store: &NodeStore| store.excuse(commitment, until);
                self.node.with_store(excuse).await?
            }
            Mended::Intact | Mended::Stalled => {}
        }
        Ok(mended)
    }

    async fn rebuild(
        &self,
        Record { certificate, .. }: Record,
        until: Time,
        now: Time,
        turn: Option<Turn>,
    ) -> Result<Mended, CallError> {
        let surroundings = &self.node.surroundings;
        let id = self.node.id;
        let header = certificate.header.clone();
        let commitment = header.commitment();
        let intake = Intake::new(&surroundings.deployments, id, header, certificate.tier)?;
        let has_signed = certificate.is_signed_by(id);
        let checking_turn = turn.clone();
        let check = move |store: &NodeStore| {
            let _turn = checking_turn;
            store.check(&certificate, now)
        };
        match self.node.with_store(check).await? {
            Holding::Intact => return Ok(Mended::Intact),
            Holding::Excused => return Ok(Mended::NotOwed),
            Holding::Lacking => {}
        }

        // Nodes that rebuild the same block, and tries at different times, ask different nodes.
        let seed = now.millis() ^ u64::from(id.number()) << 44;
        let (block, grounds) = match surroundings.source.block(commitment, seed).await? {
            (Verdict::Block(block), grounds) => (block, grounds),
            (Verdict::Stalled(_), _) => return Ok(Mended::Stalled),
            (Verdict::IncorrectCoding(_), _) => return Ok(Mended::Gone),
        };
        let store = self.node.store.clone();
        offload(move || {
            let _turn = turn;
            let coding = intake.deployment().coding();
            let coded = coding.encode_again(intake.header(), block, &grounds.witness);
            let (delivery, mended) = match (coded, grounds.stand_ins) {
                (Some(coded), _) => (intake.cut_from(&*coded)?, Mended::Rebuilt),
                // The client committed junk for some shards, so no path can be worked out. Without
                // stand-ins, the signers' losses would add up for ever.
                (None, Some(retrieved)) if has_signed => salvage(intake, retrieved)?,
                (None, _) => return Ok(Mended::NotOwed),
            };
            store.restore(&delivery, until)?;
            METRICS.rebuilt_shares.inc();
            Ok(mended)
        })
        .await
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
        Mended::Gone => repaired.skipped += 1,
        Mended::Stalled => repaired.stalled += 1,
    }
}

/// The node's own share, if another node's stand-ins gave it back, and else all that was retrieved.
fn salvage(intake: Intake, retrieved: Bundle) -> Result<(Delivery, Mended), CallError> {
    let is_retrieved = |&id: &SymbolId| retrieved.manifest.ids().any(|other| other == id);
    if !intake.assigned().iter().all(is_retrieved) {
        return Ok((intake.stand_in(retrieved)?, Mended::StoodIn));
    }
    let verified = intake
        .deployment()
        .coding()
        .verify(intake.header(), retrieved)?;
    let symbols: BTreeMap<SymbolId, Bytes> = verified.symbols().collect();
    Ok((intake.cut_from(&symbols)?, Mended::Rebuilt))
}
