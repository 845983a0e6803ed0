//! Asking every node of a running cluster how it is.

use std::sync::Arc;

use futures_util::stream::{self, StreamExt};

use crate::client::handle::MAX_OPEN_CALLS;
use crate::coding::cit::Commitment;
use crate::node::remote::NodeClient;
use crate::node::service::NodeStatus;
use crate::transport::CallError;
use crate::transport::link::{Meter, Network};

/// Every node's status, in order.
pub async fn survey(
    network: &Arc<Network>,
    commitment: Option<Commitment>,
) -> Vec<Result<NodeStatus, CallError>> {
    let ask = async |node| {
        NodeClient::new(network, node, Meter::default())?
            .status(commitment)
            .await
    };
    stream::iter(network.deployment.plan().node_ids())
        .map(ask)
        .buffered(MAX_OPEN_CALLS)
        .collect()
        .await
}
