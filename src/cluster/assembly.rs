//! Putting a node together. The command line, the lab and the tests all do it here.

use std::sync::Arc;

use crate::client::Client;
use crate::node::{NodeService, Surroundings};
use crate::protocol::SecretKey;
use crate::store::node::NodeStore;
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

    /// An honest node with this store. `key` is that of the store's node.
    pub fn node(&self, key: SecretKey, store: Arc<NodeStore>) -> NodeService {
        NodeService::new(key, store, self.0.clone())
    }
}
