//! Rebuilding a node's lost shares from the other nodes.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use bytes::Bytes;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::Instant;

use super::behaviour::Repaired;
use super::surroundings::Surroundings;
use crate::base::sync::lock;
use crate::base::{Commitment, Height, NodeId};
use crate::coding::{Bundle, Manifest, SymbolId, Symbols, Verdict};
use crate::protocol::chain_rules::{BlockState, Entry};
use crate::protocol::node_rules::{Delivery, Intake};
use crate::protocol::{CallError, Cause};
use crate::store::shares::ShareStore;
use crate::transport::offload;

/// A repair call starts on no further block after this long, so that its caller sees progress.
const SLICE: Duration = Duration::from_secs(2);
/// The most blocks that a node remembers it cannot rebuild. Past that it forgets the oldest.
const MOST_REMEMBERED: usize = 1 << 16;

/// What became of one entry of the log.
enum Mended {
    /// Its block has other entries too, and is dealt with at its latest certificate.
    Elsewhere,
    Rebuilt,
    /// Its share cannot be rebuilt, and the node now holds stand-ins for it.
    StoodIn,
    Intact,
    /// Its share cannot be rebuilt, and the node did not sign for it.
    NotOwed,
    Skipped,
    Stalled,
}

/// Repairs one node's store.
pub(super) struct Repairer {
    node: NodeId,
    shares: Arc<ShareStore>,
    surroundings: Arc<Surroundings>,
    /// Held by the one repair that may run at a time.
    running: Arc<Semaphore>,
    /// The certificates that came to [`Mended::NotOwed`]. Finding that out takes a retrieval and a
    /// coding, which any caller could otherwise have the node repeat without end.
    not_owed: Mutex<BTreeSet<(Height, Commitment)>>,
}

impl Repairer {
    /// A repairer of the shares of `node`, which is idle until it is called.
    pub fn new(node: NodeId, shares: Arc<ShareStore>, surroundings: Arc<Surroundings>) -> Self {
        Self {
            node,
            shares,
            surroundings,
            running: Arc::new(Semaphore::new(1)),
            not_owed: Mutex::default(),
        }
    }

    /// Goes through the next few entries after a height, and at least one if there is any.
    pub async fn repair_after(&self, after: Height) -> Result<Repaired, CallError> {
        let Ok(turn) = self.running.clone().try_acquire_owned() else {
            return Err(Cause::Exhausted.because("this node is already being repaired"));
        };
        let turn = Arc::new(turn);
        let started = Instant::now();
        let mut repaired = Repaired::starting_after(after);
        for entry in self.surroundings.chain.entries_after(after).await? {
            match self.mend(entry, turn.clone()).await? {
                Mended::Elsewhere => {}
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
                Mended::Skipped => repaired.skipped += 1,
                Mended::Stalled => repaired.stalled += 1,
            }
            repaired.reached = entry.height;
            if started.elapsed() > SLICE {
                break;
            }
        }
        Ok(repaired)
    }

    async fn mend(
        &self,
        Entry { height, commitment }: Entry,
        turn: Arc<OwnedSemaphorePermit>,
    ) -> Result<Mended, CallError> {
        let Surroundings {
            deployments,
            chain,
            source,
            ..
        } = &*self.surroundings;
        let (record, now) = chain.record(commitment).await?;
        if record.height != height {
            return Ok(Mended::Elsewhere);
        }
        let policy = deployments.of(&record.certificate.header)?.policy();
        if record.state(policy, now) != BlockState::Committed {
            return Ok(Mended::Skipped);
        }
        let until = record.retained_until(policy);
        let certificate = record.certificate;
        let header = certificate.header.clone();
        let intake = Intake::new(deployments, self.node, header, certificate.tier)?;
        if self.holds_enough(commitment, &intake).await? {
            return Ok(Mended::Intact);
        }
        if lock(&self.not_owed).contains(&(height, commitment)) {
            return Ok(Mended::NotOwed);
        }
        let (block, grounds) = match source.block(commitment).await? {
            (Verdict::Block(block), grounds) => (block, grounds),
            (Verdict::Stalled(_), _) => return Ok(Mended::Stalled),
            (Verdict::IncorrectCoding(_), _) => return Ok(Mended::Skipped),
        };
        let shares = self.shares.clone();
        let has_signed = certificate.is_signed_by(self.node);
        let rebuild = move || -> Result<Mended, CallError> {
            // This goes on if the caller hangs up, and no other repair may start meanwhile.
            let _turn = turn;
            let coding = intake.deployment().coding();
            let coded = coding.encode_again(intake.header(), block, &grounds.witness);
            let (delivery, mended) = match (coded, grounds.stand_ins) {
                (Some(coded), _) => (cut_share(intake, &*coded)?, Mended::Rebuilt),
                // The client committed junk for some shards, so no path can be worked out. Without
                // stand-ins, the signers' losses would add up for ever.
                (None, Some(retrieved)) if has_signed => salvage(intake, retrieved)?,
                (None, _) => return Ok(Mended::NotOwed),
            };
            shares.restore(&delivery, until)?;
            Ok(mended)
        };
        let mended = offload(rebuild).await?;
        let node = self.node.number();
        match mended {
            Mended::Rebuilt => tracing::info!(node, %commitment, "rebuilt a share"),
            Mended::StoodIn => tracing::info!(node, %commitment, "kept stand-ins for a share"),
            _ => self.remember_not_owed(height, commitment),
        }
        Ok(mended)
    }

    fn remember_not_owed(&self, height: Height, commitment: Commitment) {
        let mut not_owed = lock(&self.not_owed);
        if not_owed.len() == MOST_REMEMBERED {
            not_owed.pop_first();
        }
        not_owed.insert((height, commitment));
    }

    /// Whether the store has the node's whole share, or stand-ins for it.
    async fn holds_enough(
        &self,
        commitment: Commitment,
        intake: &Intake,
    ) -> Result<bool, CallError> {
        let shares = self.shares.clone();
        let Some(stored) = offload(move || shares.record(commitment)).await? else {
            return Ok(false);
        };
        let has_share = intake.assigned().iter().all(|id| stored.held.contains(id));
        let held: Vec<SymbolId> = stored.held.into_iter().collect();
        Ok(has_share || intake.deployment().coding().stands_in(&held))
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
    Ok((cut_share(intake, &symbols)?, Mended::Rebuilt))
}

/// Takes the node's share of some symbols through the same checks as an upload.
fn cut_share(mut intake: Intake, source: &dyn Symbols) -> Result<Delivery, CallError> {
    let deployment = intake.deployment().clone();
    for manifest in Manifest::fewest(intake.assigned()) {
        intake.announce(&manifest)?;
        intake.take(deployment.coding().cut(source, manifest)?)?;
    }
    Ok(intake.verify()?)
}
