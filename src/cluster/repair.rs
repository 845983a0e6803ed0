//! Having a running node rebuild its shares of every committed block.
//!
//! The node does the work, a part of the log at a call. This side asks until it is through.

use std::sync::Arc;

use crate::base::{Height, NodeId};
use crate::chain::RemoteChain;
use crate::node::{RemoteNode, Repaired};
use crate::protocol::{CallError, Deployment};
use crate::transport::{Connector, Meter};

/// Why a repair ended before the chain's height. What the node had rebuilt by then, it keeps.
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
}

/// The repair of one node, up to the height that the chain had when this was made.
pub struct Repair {
    node: NodeId,
    peer: RemoteNode,
    height: Height,
}

impl Repair {
    /// Asks the chain for its height. The node is not called yet.
    ///
    /// # Panics
    /// If the cluster has no such node.
    pub async fn prepare(
        connector: &Arc<Connector>,
        deployment: &Arc<Deployment>,
        node: NodeId,
    ) -> Result<Self, CallError> {
        let chain = RemoteChain::connect(connector, &deployment.clone().into())?;
        let height = chain.head().await?.height;
        let peer = RemoteNode::new(connector, deployment, node, Meter::default())?;
        Ok(Self { node, peer, height })
    }

    /// The height that the repair must reach.
    pub fn height(&self) -> Height {
        self.height
    }

    /// Runs the repair, and adds up what the node reports. `on_progress` hears each height that
    /// the node reaches.
    pub async fn run(self, on_progress: impl Fn(Height)) -> Result<Repaired, RepairError> {
        // A node that is down is an error even if the log is empty.
        self.peer.status(None).await?;
        let mut total = Repaired::starting_after(Height::EMPTY);
        while total.reached < self.height {
            let part = self.peer.repair(total.reached).await?;
            if part.reached <= total.reached {
                return Err(RepairError::Stuck {
                    node: self.node,
                    reached: total.reached,
                    height: self.height,
                });
            }
            total = add(total, part);
            on_progress(total.reached);
        }
        Ok(total)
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
