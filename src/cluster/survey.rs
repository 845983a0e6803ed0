//! Asking every node of a running cluster how it is.

use std::sync::Arc;

use futures_util::stream::{self, StreamExt};

use crate::base::{ByNode, Commitment, NodeId, Position};
use crate::node::{NodeStatus, RemoteNode};
use crate::protocol::{CallError, Deployment, MAX_OPEN_CALLS};
use crate::transport::{Connector, Meter};

/// Each node's status, or why it gave none. With a `commitment`, a status also says how much of
/// that block the node holds.
pub async fn survey(
    connector: &Connector,
    deployment: &Arc<Deployment>,
    commitment: Option<Commitment>,
) -> ByNode<Result<NodeStatus, CallError>> {
    let ask = async |node| {
        let peer = RemoteNode::new(connector, deployment, node, Meter::default())?;
        peer.status(commitment).await
    };
    let nodes = NodeId::first(deployment.thresholds().nodes());
    let answers = stream::iter(nodes).map(ask).buffered(MAX_OPEN_CALLS);
    answers.collect::<Vec<_>>().await.into()
}
