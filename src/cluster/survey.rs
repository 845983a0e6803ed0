//! Asking the services of a running cluster how they are.

use std::sync::Arc;

use futures_util::stream::{self, StreamExt};

use crate::base::{ByNode, Commitment, NodeId, Position, Role};
use crate::chain::RemoteChain;
use crate::gateway::RemoteGateway;
use crate::node::{NodeStatus, RemoteNode};
use crate::protocol::{CallError, Deployment, MAX_OPEN_CALLS};
use crate::telemetry::alarms::Condition;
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

/// One service's version and alarms. It waits for no other service, and a service of any epoch
/// knows the `deployment` of the first.
pub async fn ask_condition(
    connector: &Arc<Connector>,
    deployment: &Arc<Deployment>,
    service: Role,
) -> Result<Condition, CallError> {
    let meter = Meter::default();
    match service {
        Role::Chain => {
            let chain = RemoteChain::new(connector, &deployment.clone().into(), meter)?;
            chain.condition().await
        }
        Role::Gateway => {
            let gateway = RemoteGateway::connect(connector, deployment)?;
            gateway.status().await
        }
        Role::Node(node) => {
            let peer = RemoteNode::new(connector, deployment, node, meter)?;
            peer.condition().await
        }
    }
}
