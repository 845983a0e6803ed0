//! Settling a node's shares against the chain: keeping the committed, and dropping the expired.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::surroundings::Surroundings;
use crate::base::{Commitment, NodeId};
use crate::protocol::CallError;
use crate::protocol::node_rules::Fate;
use crate::store::shares::{Cursor, ShareStore};
use crate::telemetry::metrics::METRICS;
use crate::transport::offload;

/// The least time between two passes.
const INTERVAL: Duration = Duration::from_millis(500);
/// A pass is followed by a rest four times as long, but by no more than this.
const LONGEST_REST: Duration = Duration::from_secs(8);
/// How many shares a pass reads from the store at a time.
const PAGE: usize = 256;

/// Asks the chain about one node's shares.
pub(super) struct Settler {
    pub node: NodeId,
    pub shares: Arc<ShareStore>,
    pub surroundings: Arc<Surroundings>,
}

impl Settler {
    /// Settles shares for as long as it is polled. While the chain cannot be reached, all are kept.
    pub async fn run(self) -> Infallible {
        let node = self.node.number();
        let mut was_failing = false;
        loop {
            let started = Instant::now();
            let passed = self.pass().await;
            match &passed {
                Ok(()) if was_failing => {
                    tracing::info!(node, "shares are being settled with the chain again")
                }
                Err(error) if !was_failing => {
                    tracing::warn!(node, "every share is kept for now: {error}")
                }
                _ => {}
            }
            was_failing = passed.is_err();
            // Many uncommitted shares must not turn into a constant load on the chain.
            let rest = (started.elapsed() * 4).min(LONGEST_REST);
            sleep(INTERVAL + rest).await;
        }
    }

    /// Settles every share that is due.
    async fn pass(&self) -> Result<(), CallError> {
        self.report_usage().await?;
        let now = self.surroundings.clock.estimate().await?;
        let mut cursor = Cursor::default();
        loop {
            let shares = self.shares.clone();
            let next_page = move || shares.due(&mut cursor, now, PAGE).map(|due| (due, cursor));
            let (due, advanced) = offload(next_page).await?;
            if due.is_empty() {
                return Ok(());
            }
            for commitment in due {
                self.settle(commitment).await?;
            }
            cursor = advanced;
        }
    }

    async fn report_usage(&self) -> Result<(), CallError> {
        let shares = self.shares.clone();
        let usage = offload(move || shares.usage()).await?;
        METRICS.stored_shares.set(usage.shares as i64);
        METRICS.stored_bytes.set(usage.bytes as i64);
        METRICS
            .uncommitted_bytes
            .set(usage.uncommitted_bytes as i64);
        Ok(())
    }

    /// Fails only if the chain does. On a full disk, a later share's delete may be what makes room
    /// for this one's change, so the pass goes on.
    async fn settle(&self, commitment: Commitment) -> Result<(), CallError> {
        let node = self.node.number();
        let lookup = self.surroundings.chain.lookup(commitment).await?;
        let shares = self.shares.clone();
        match offload(move || shares.settle(commitment, &lookup)).await {
            Ok(Fate::Drop) => {
                tracing::info!(node, %commitment, "dropped a share whose term has ended")
            }
            Ok(Fate::Keep(_) | Fate::Wait) => {}
            Err(error) => tracing::debug!(node, %commitment, "cannot settle a share: {error}"),
        }
        Ok(())
    }
}
