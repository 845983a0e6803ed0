//! Having a running node check all of its store, and rebuild its shares of every committed block.
//!
//! The node does the work, a part at a call. This side asks until it is through.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use tokio::time::{Instant, sleep};

use crate::base::{Height, NodeId};
use crate::chain::{Chain, RemoteChain};
use crate::node::{NodeStatus, RemoteNode, Repaired};
use crate::protocol::chain_rules::Head;
use crate::protocol::{CallError, Cause, Deployments, Timing};
use crate::telemetry::alarms::Alarm;
use crate::transport::{Connector, Limits, Meter};

/// The pause between two looks at a chain or a node that has just started.
const POLL_INTERVAL: Duration = Duration::from_millis(50);
/// What an entry is taken to cost a node's check of its store, with its rows in the index.
const BYTES_FOR_AN_ENTRY: u64 = 16 << 10;
/// What that check gets beyond the time of its bytes, for the shares that arrive meanwhile.
const SCRUB_SLACK: Duration = Duration::from_secs(300);

/// Why a repair did not reach its end. What the node had rebuilt by then, it keeps.
#[derive(Debug, thiserror::Error)]
pub enum RepairError {
    /// A call to the node failed. The error does not name the node.
    #[error(transparent)]
    Call(#[from] CallError),
    /// The node answered without getting any further, so asking again would never end.
    #[error("node {node} stopped at height {reached} of {height}")]
    Stuck {
        /// The node under repair.
        node: NodeId,
        /// How far it got.
        reached: Height,
        /// How far it should have got.
        height: Height,
    },
    /// The node went on checking its store for longer than any store of this cluster can take.
    #[error("node {0} does not come to the end of checking its store")]
    Endless(NodeId),
}

/// What a whole repair came to.
pub struct Outcome {
    /// What became of the committed blocks.
    pub total: Repaired,
    /// The other parts of the store that were found damaged. Release 1 checks none.
    pub damaged: Option<u64>,
    /// How the node is afterwards.
    pub status: NodeStatus,
}

/// The repair of one node, up to the height that the chain had when this was made.
pub struct Repair {
    node: NodeId,
    peer: RemoteNode,
    head: Head,
    timing: Timing,
    /// The most that a node can hold of blocks that are not committed.
    quota_bytes: u64,
}

impl Repair {
    /// Asks the chain for its height. The node is not called yet.
    ///
    /// # Panics
    /// If the current epoch has no such node.
    pub async fn prepare(
        connector: &Arc<Connector>,
        deployments: impl Into<Deployments>,
        limits: &Limits,
        node: NodeId,
    ) -> Result<Self, CallError> {
        let deployments = deployments.into();
        let epoch = deployments.register().current();
        let chain = RemoteChain::connect(connector, &deployments)?;
        Ok(Self {
            node,
            head: checked_head(&*chain, connector.timing).await?,
            peer: RemoteNode::new(
                &connector.to(&epoch),
                &epoch.deployment,
                node,
                Meter::default(),
            )?,
            timing: connector.timing,
            quota_bytes: limits.total_quota_bytes,
        })
    }

    /// The height that the repair must reach.
    pub fn height(&self) -> Height {
        self.head.height
    }

    /// Runs the repair, and adds up what the node reports. `on_progress` hears each height that
    /// the node reaches.
    pub async fn run(self, on_progress: impl Fn(Height)) -> Result<Outcome, RepairError> {
        // A node that is down is an error even if the log is empty.
        self.peer.status(None).await?;
        let total = self.walk(on_progress).await?;
        let uncommitted_bytes = self.await_following().await?.usage.uncommitted_bytes;
        Ok(Outcome {
            total,
            damaged: self.scrub(uncommitted_bytes).await?,
            status: self.peer.status(None).await?,
        })
    }

    async fn walk(&self, on_progress: impl Fn(Height)) -> Result<Repaired, RepairError> {
        let mut total = Repaired::starting_after(Height::EMPTY);
        while total.reached < self.height() {
            let part = self.peer.repair(total.reached).await?;
            if part.reached <= total.reached {
                return Err(RepairError::Stuck {
                    node: self.node,
                    reached: total.reached,
                    height: self.height(),
                });
            }
            total = add(total, part);
            on_progress(total.reached);
        }
        Ok(total)
    }

    /// Gives a node that has just started a moment to hear from the chain, since only then does it
    /// know whether it counts toward f.
    async fn await_following(&self) -> Result<NodeStatus, CallError> {
        let give_up = Instant::now() + self.timing.call(0) / 4;
        loop {
            let status = self.peer.status(None).await?;
            let has_heard = status.version.is_none() || status.time >= Some(self.head.now);
            if has_heard || Instant::now() >= give_up {
                return Ok(status);
            }
            sleep(POLL_INTERVAL).await;
        }
    }

    /// Has the node check the rest of its store, and returns how many parts were damaged.
    ///
    /// Only the node knows what its cursor means. So it gets the time in which all that it can have
    /// is read at the slowest rate, and a call for each second of that: it works longer on each.
    async fn scrub(&self, uncommitted_bytes: u64) -> Result<Option<u64>, RepairError> {
        let log_bytes = self.height().number().saturating_mul(BYTES_FOR_AN_ENTRY);
        let bytes = log_bytes.saturating_add(uncommitted_bytes.min(self.quota_bytes));
        let reading = self.timing.call(bytes.try_into().unwrap_or(usize::MAX));
        let allowed = reading + SCRUB_SLACK;
        let started = Instant::now();
        let mut cursor = Bytes::new();
        let mut damaged: u64 = 0;
        for _ in 0..allowed.as_secs() {
            let report = match self.peer.scrub(cursor.clone()).await {
                Err(error) if error.cause == Cause::Unsupported && cursor.is_empty() => {
                    return Ok(None);
                }
                report => report?,
            };
            damaged = damaged.saturating_add(report.damaged);
            if report.cursor.is_empty() {
                return Ok(Some(damaged));
            }
            if report.cursor == cursor || started.elapsed() > allowed {
                break;
            }
            cursor = report.cursor;
        }
        Err(RepairError::Endless(self.node))
    }
}

/// The chain's head, once it has checked its log. Before that, blocks may be missing from it, and a
/// node that lacks them would pass for whole.
async fn checked_head(chain: &dyn Chain, timing: Timing) -> Result<Head, CallError> {
    let give_up = Instant::now() + timing.call(0) / 2;
    loop {
        let status = chain.status().await?;
        let mut alarms = status.alarms.iter();
        match alarms.find(|alarm| alarm.kind == Alarm::Checking.name()) {
            None => return Ok(status.head),
            Some(checking) if Instant::now() >= give_up => {
                return Err(Cause::Unavailable.because(&checking.message));
            }
            Some(_) => sleep(POLL_INTERVAL).await,
        }
    }
}

/// The counts are the node's word, so they must not be able to overflow.
fn add(total: Repaired, part: Repaired) -> Repaired {
    Repaired {
        reached: part.reached,
        rebuilt: total.rebuilt.saturating_add(part.rebuilt),
        intact: total.intact.saturating_add(part.intact),
        skipped: total.skipped.saturating_add(part.skipped),
        stalled: total.stalled.saturating_add(part.stalled),
        stood_in: total.stood_in.saturating_add(part.stood_in),
        not_owed: total.not_owed.saturating_add(part.not_owed),
    }
}
