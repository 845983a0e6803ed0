//! Calling a cluster's services one by one, as no honest client would.

use std::sync::Arc;
use std::time::Duration;

use cito::internal::base::{NodeId, Tier};
use cito::internal::chain::{Chain, RemoteChain};
use cito::internal::client::Client;
use cito::internal::coding::Header;
use cito::internal::lab::cluster::LocalCluster;
use cito::internal::node::{Offer, RemoteNode};
use cito::internal::protocol::Deployment;
use cito::internal::transport::{Connector, Meter};

/// A way to a cluster. A test changes its connector to call by another route, or as someone else.
#[derive(Clone)]
pub struct Caller {
    pub connector: Connector,
    pub deployment: Arc<Deployment>,
}

impl Caller {
    pub fn of(cluster: &LocalCluster) -> Self {
        Self {
            connector: Connector::clone(&cluster.connector),
            deployment: cluster.deployments.current(),
        }
    }

    pub fn node(&self, node: NodeId) -> RemoteNode {
        RemoteNode::new(&self.connector, &self.deployment, node, Meter::default()).unwrap()
    }

    pub fn chain(&self) -> Arc<dyn Chain> {
        let connector = Arc::new(self.connector.clone());
        RemoteChain::connect(&connector, &self.deployment.clone().into()).unwrap()
    }

    pub fn client(&self) -> Client {
        let connector = Arc::new(self.connector.clone());
        Client::connect(&connector, self.deployment.clone().into()).unwrap()
    }

    /// An offer of this block in the cheapest tier, with ten minutes to its deadline.
    pub async fn offer(&self, header: &Header) -> Offer {
        let now = self.chain().head().await.unwrap().now;
        Offer {
            commitment: header.commitment(),
            header: Some(header.clone()),
            tier: Tier::CHEAPEST,
            deadline: now + Duration::from_secs(600),
        }
    }
}
