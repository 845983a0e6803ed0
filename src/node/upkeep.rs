//! What a node does between calls: settling its shares against the chain, and rebuilding lost ones.

use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::honest::Node;
use super::service::Repaired;
use crate::client::handle::Client;
use crate::client::retriever::Retrieval;
use crate::coding::cit::decoder::Verdict;
use crate::coding::cit::{Batch, Bundle, Commitment};
use crate::protocol::node_rules::{Fate, Intake};
use crate::store::shares::Cursor;
use crate::telemetry::metrics::METRICS;
use crate::transport::{CallError, Cause, offload};

const SETTLE_INTERVAL: Duration = Duration::from_millis(500);
/// A repair call starts on no further block after this long, so that its caller sees progress.
const REPAIR_SLICE: Duration = Duration::from_secs(2);

impl Node {
    /// Settles shares for as long as the node runs. While the chain cannot be reached, all are kept.
    pub async fn keep_settling(&self) {
        let mut failing = false;
        loop {
            let started = Instant::now();
            match self.settle().await {
                Ok(()) if std::mem::take(&mut failing) => {
                    tracing::info!(
                        node = self.id,
                        "shares are being settled with the chain again"
                    )
                }
                Err(error) if !std::mem::replace(&mut failing, true) => {
                    tracing::warn!(node = self.id, "every share is kept for now: {error}")
                }
                _ => {}
            }
            // Many uncommitted shares must not turn into a constant load on the chain.
            sleep(SETTLE_INTERVAL + started.elapsed().min(Duration::from_secs(2)) * 4).await;
        }
    }

    async fn settle(&self) -> Result<(), CallError> {
        let shares = self.shares.clone();
        let usage = offload(move || shares.usage()).await?;
        METRICS.stored_shares.set(usage.shares as i64);
        METRICS.stored_bytes.set(usage.bytes as i64);
        METRICS
            .uncommitted_bytes
            .set(usage.uncommitted_bytes as i64);
        let (now, mut cursor) = (self.chain.estimate_time(false).await?, Cursor::default());
        loop {
            let (shares, due);
            shares = self.shares.clone();
            (due, cursor) = offload(move || (shares.due(&mut cursor, now, 256), cursor)).await;
            let due = due?;
            if due.is_empty() {
                return Ok(());
            }
            for commitment in due {
                let (lookup, shares) = (self.chain.lookup(commitment).await?, self.shares.clone());
                match offload(move || shares.settle(commitment, &lookup)).await {
                    Ok(Fate::Drop) => {
                        tracing::info!(node = self.id, %commitment, "dropped a share whose term has ended")
                    }
                    Ok(_) => {}
                    // On a full disk, a later share's delete may be what makes room for this one.
                    Err(error) => {
                        tracing::debug!(node = self.id, %commitment, "cannot settle a share: {error}")
                    }
                }
            }
        }
    }

    pub(crate) async fn repair_from(&self, after: u64) -> Result<Repaired, CallError> {
        let _alone = self
            .repairing
            .try_lock()
            .map_err(|_| Cause::Exhausted.because("this node is already being repaired"))?;
        let (started, mut progress) = (
            Instant::now(),
            Repaired {
                reached: after,
                ..Repaired::default()
            },
        );
        for commitment in self.chain.list(after).await? {
            progress.reached += 1;
            self.repair_block(commitment, &mut progress).await?;
            if started.elapsed() > REPAIR_SLICE {
                break;
            }
        }
        Ok(progress)
    }

    async fn repair_block(
        &self,
        commitment: Commitment,
        progress: &mut Repaired,
    ) -> Result<(), CallError> {
        let (record, now) = self.chain.record(commitment).await?;
        // A block can have several entries, and is dealt with at its latest certificate.
        if record.height != progress.reached {
            return Ok(());
        }
        let (deployment, certificate) = (self.network.deployment.clone(), record.certificate);
        let until = deployment.policy().retained_until(certificate.deadline);
        if record.invalid_at.is_some() || now > until {
            progress.skipped += 1;
            return Ok(());
        }
        let mut intake = Intake::new(&deployment, self.id, certificate.header, certificate.tier)?;
        if self
            .record(commitment)
            .await?
            .is_some_and(|stored| intake.assigned().iter().all(|id| stored.held.contains(id)))
        {
            progress.intact += 1;
            return Ok(());
        }
        let Retrieval { verdict, .. } = Client::new(self.network.clone())
            .retrieve(commitment, rand::random())
            .await?;
        let Verdict::Block(block) = verdict else {
            *(if matches!(verdict, Verdict::Stalled { .. }) {
                &mut progress.stalled
            } else {
                &mut progress.skipped
            }) += 1;
            return Ok(());
        };
        let shares = self.shares.clone();
        let rebuilding = offload(move || {
            let tree = deployment.tree(block)?;
            for batch in Batch::group(intake.assigned(), false) {
                intake.expect(&batch)?;
                intake.push(Bundle::cut(deployment.shape(), &tree, batch)?);
            }
            Ok::<_, CallError>(shares.restore(&intake.verify(&deployment)?, until)?)
        });
        rebuilding.await?;
        tracing::info!(node = self.id, %commitment, "rebuilt a share");
        progress.rebuilt += 1;
        Ok(())
    }
}
