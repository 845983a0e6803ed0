//! Rebuilding a node's lost shares from the other nodes.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use tokio::sync::Mutex;
use tokio::time::Instant;

use super::behaviour::Repaired;
use super::surroundings::Surroundings;
use crate::base::{Commitment, Height, NodeId};
use crate::coding::{Manifest, Verdict};
use crate::protocol::chain_rules::{BlockState, Entry};
use crate::protocol::node_rules::{Delivery, Intake};
use crate::protocol::{CallError, Cause};
use crate::store::shares::ShareStore;
use crate::transport::offload;

/// A repair call starts on no further block after this long, so that its caller sees progress.
const SLICE: Duration = Duration::from_secs(2);

/// What became of one entry of the log.
enum Mended {
    /// Its block has other entries too, and is dealt with at its latest certificate.
    Elsewhere,
    Rebuilt,
    Intact,
    Skipped,
    Stalled,
}

/// Repairs one node's store.
pub(super) struct Repairer {
    node: NodeId,
    shares: Arc<ShareStore>,
    surroundings: Arc<Surroundings>,
    /// Held by the one repair that may run at a time.
    running: Mutex<()>,
}

impl Repairer {
    /// A repairer of the shares of `node`, which is idle until it is called.
    pub fn new(node: NodeId, shares: Arc<ShareStore>, surroundings: Arc<Surroundings>) -> Self {
        Self {
            node,
            shares,
            surroundings,
            running: Mutex::default(),
        }
    }

    /// Goes through the next few entries after a height, and at least one if there is any.
    pub async fn repair_after(&self, after: Height) -> Result<Repaired, CallError> {
        let Ok(_alone) = self.running.try_lock() else {
            return Err(Cause::Exhausted.because("this node is already being repaired"));
        };
        let started = Instant::now();
        let mut repaired = Repaired::starting_after(after);
        for entry in self.surroundings.chain.entries_after(after).await? {
            match self.mend(entry).await? {
                Mended::Elsewhere => {}
                Mended::Rebuilt => repaired.rebuilt += 1,
                Mended::Intact => repaired.intact += 1,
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

    async fn mend(&self, Entry { height, commitment }: Entry) -> Result<Mended, CallError> {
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
        let intake = Intake::new(deployments, self.node, certificate.header, certificate.tier)?;
        if self.holds_all(commitment, &intake).await? {
            return Ok(Mended::Intact);
        }
        let block = match source.block(commitment).await? {
            Verdict::Block(block) => block,
            Verdict::Stalled(_) => return Ok(Mended::Stalled),
            Verdict::IncorrectCoding(_) => return Ok(Mended::Skipped),
        };
        let shares = self.shares.clone();
        let rebuild = move || -> Result<(), CallError> {
            Ok(shares.restore(&cut_share(intake, block)?, until)?)
        };
        offload(rebuild).await?;
        tracing::info!(node = self.node.number(), %commitment, "rebuilt a share");
        Ok(Mended::Rebuilt)
    }

    async fn holds_all(&self, commitment: Commitment, intake: &Intake) -> Result<bool, CallError> {
        let shares = self.shares.clone();
        let Some(stored) = offload(move || shares.record(commitment)).await? else {
            return Ok(false);
        };
        Ok(intake.assigned().iter().all(|id| stored.held.contains(id)))
    }
}

/// Codes the block again, and takes the node's share of it through the same checks as an upload.
fn cut_share(mut intake: Intake, block: Bytes) -> Result<Delivery, CallError> {
    let deployment = intake.deployment().clone();
    let coded = deployment.encode(block)?;
    for manifest in Manifest::fewest(intake.assigned()) {
        intake.announce(&manifest)?;
        intake.take(deployment.coding().cut(&*coded, manifest)?)?;
    }
    Ok(intake.verify()?)
}
