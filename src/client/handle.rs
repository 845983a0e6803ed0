//! A client of the oracle, which calls the nodes and the chain itself.

use std::sync::Arc;

use bytes::Bytes;

use super::disperser::{Dispersal, Supply};
use crate::transport::link::Network;
use crate::transport::{CallError, offload};

/// The most calls to nodes that one dispersal or retrieval has open, slow ones included.
pub const MAX_OPEN_CALLS: usize = 512;

#[derive(Clone)]
pub struct Client {
    pub network: Arc<Network>,
    /// Told the number of calls that have ended in a round of sends, and the number in all.
    pub progress: Arc<dyn Fn(usize, usize) + Send + Sync>,
}

impl Client {
    pub fn new(network: Arc<Network>) -> Self {
        Self {
            network,
            progress: Arc::new(|_, _| {}),
        }
    }

    /// Codes a block, and disperses it to every node.
    pub async fn put(&self, block: Bytes) -> Result<Dispersal, CallError> {
        let deployment = self.network.deployment.clone();
        let tree: Arc<dyn Supply> = Arc::new(offload(move || deployment.tree(block)).await?);
        self.disperse(tree, self.network.deployment.plan().node_ids().collect(), 0)
            .await
    }
}
