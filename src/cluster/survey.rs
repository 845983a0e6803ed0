//! Asking every node of a running cluster how it is.

use std::sync::Arc;

use futures_util::stream::{self, StreamExt};

use crate::client::handle::MAX_OPEN_CALLS;
use crate::coding::cit::Commitment;
use crate::node::remote::NodeClient;
use crate::node::service::NodeStatus;
use crate::transport::CallError;
use crate::transport::link::{Meter, Network};

/// Each node's status, or why it gave none, in the committee's order. With a `commitment`, a status
/// also says how much of that block the node holds.
pub async fn survey(
    network: &Arc<Network>,
    commitment: Option<Commitment>,
) -> Vec<Result<NodeStatus, CallError>> {
    let ask = async |node| {
        let peer = NodeClient::new(network, node, Meter::default())?;
        peer.status(commitment).await
    };
    stream::iter(network.deployment.plan().node_ids())
        .map(ask)
        .buffered(MAX_OPEN_CALLS)
        .collect()
        .await
}
