//! Putting a node together. The command line, the lab and the tests all do it here.

use std::sync::Arc;

use crate::base::NodeId;
use crate::client::Client;
use crate::node::{NodeService, Surroundings};
use crate::protocol::SecretKey;
use crate::store::Table;
use crate::transport::Limits;

/// Makes the nodes of one process, which share one way to the chain and to the other nodes.
pub struct NodeAssembly(Arc<Surroundings>);

impl NodeAssembly {
    /// For nodes that have the deployments, the chain and the timing of `client`, and use it to
    /// retrieve the blocks that they repair. Each keeps to `limits` by itself.
    pub fn new(client: Client, limits: Limits) -> Self {
        let deployments = client.deployments().clone();
        let chain = client.chain().clone();
        let timing = client.timing();
        Self(Arc::new(Surroundings::new(
            deployments,
            chain,
            Box::new(client),
            limits,
            timing,
        )))
    }

    /// An honest node whose shares are in `table`. `key` is that of member `id`.
    pub fn node(&self, id: NodeId, key: SecretKey, table: Arc<dyn Table>) -> NodeService {
        NodeService::new(id, key, table, self.0.clone())
    }
}
