//! Changing how the nodes of a running cluster behave. Only nodes that allow faults obey.

use std::sync::Arc;

use futures_util::stream::{self, StreamExt};

use super::client::Attack;
pub use super::controls::Faults;
use super::controls::Misconduct;
use super::modes::{ClientMode, NodeMode, count_malicious};
use crate::base::{ByNode, NodeId};
use crate::cluster::survey::survey;
use crate::node::{NodeStatus, RemoteNode};
use crate::protocol::{CallError, Cause, Deployment, DeploymentFile, MAX_OPEN_CALLS};
use crate::transport::shaping::LinkState;
use crate::transport::{Connector, Meter};

/// A node that could not be reached, or that would not change its mode.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("node {node}: {error}")]
pub struct SwitchError {
    /// The node that was asked.
    pub node: NodeId,
    /// How the call to it failed.
    pub error: CallError,
}

/// An attack whose colluders are in place.
#[derive(Debug, Clone)]
pub struct Recruitment {
    /// Its `recruits` collude until their mode is set again.
    pub attack: Attack,
    /// The colluders of an earlier attack that are honest again, ascending.
    pub released: Vec<NodeId>,
}

/// Plans a client's attack with a block of `length` on a running cluster, and turns nodes into its
/// colluders until f are malicious. Nodes that are down, impaired or malicious already count toward
/// f. Earlier colluders are picked afresh.
///
/// It stops at the first node that fails, and those before it keep their new modes.
pub async fn recruit(
    connector: &Connector,
    file: &DeploymentFile,
    mode: ClientMode,
    length: usize,
) -> Result<Recruitment, SwitchError> {
    let deployment = file.deployment();
    let statuses = survey(connector, deployment, None).await;
    let found: ByNode<NodeMode> = statuses.values().map(mode_of).collect();

    let without_colluders: ByNode<NodeMode> = found
        .values()
        .map(|&mode| match mode {
            NodeMode::Collude => NodeMode::Honest,
            other => other,
        })
        .collect();
    let mut impaired = statuses.keys_where(|it| it.as_ref().is_ok_and(NodeStatus::is_impaired));
    impaired.retain(|&node| without_colluders[node] == NodeMode::Honest);
    let faulty = count_malicious(&without_colluders) + impaired.len();
    let room = deployment.thresholds().faulty().saturating_sub(faulty);
    let attack = Attack::against(file, length, mode, without_colluders, room);

    let (turned, released): (Vec<NodeId>, Vec<NodeId>) = found
        .keys()
        .filter(|&node| attack.modes[node] != found[node])
        .partition(|node| attack.recruits.contains(node));
    for &node in released.iter().chain(&turned) {
        set_mode(connector, deployment, node, attack.modes[node]).await?;
    }
    Ok(Recruitment { attack, released })
}

/// A node that does not answer has crashed, and one that names no known mode is honest.
fn mode_of(status: &Result<NodeStatus, CallError>) -> NodeMode {
    let Ok(status) = status else {
        return NodeMode::Crash;
    };
    let named = status.mode.as_ref().and_then(|name| name.parse().ok());
    named.unwrap_or(NodeMode::Honest)
}

/// Asks each of `nodes` to switch to `mode`, whatever the others answer. Gives, in their order,
/// each node that did, or why it did not.
pub async fn set_modes(
    connector: &Connector,
    deployment: &Arc<Deployment>,
    nodes: &[NodeId],
    mode: NodeMode,
) -> Vec<Result<NodeId, SwitchError>> {
    set_misconduct(connector, deployment, nodes, &mode.into()).await
}

/// The same for a mode that may be confined to some symbols.
pub async fn set_misconduct(
    connector: &Connector,
    deployment: &Arc<Deployment>,
    nodes: &[NodeId],
    misconduct: &Misconduct,
) -> Vec<Result<NodeId, SwitchError>> {
    let named = &misconduct.named();
    let set = |remote: RemoteNode| async move {
        let symbols = named.symbols.clone();
        remote.set_confined_mode(&named.name, symbols).await
    };
    switched(nodes, call_each(connector, deployment, nodes, set).await)
}

/// The same for their links.
pub async fn set_links(
    connector: &Connector,
    deployment: &Arc<Deployment>,
    nodes: &[NodeId],
    link: LinkState,
) -> Vec<Result<NodeId, SwitchError>> {
    let set = |remote: RemoteNode| async move { remote.set_link(link).await };
    switched(nodes, call_each(connector, deployment, nodes, set).await)
}

/// What each node has been set to, also one that is cut off or plays dead. The cause is
/// [`Cause::Unsupported`] for one that does not allow faults.
pub async fn survey_faults(
    connector: &Connector,
    deployment: &Arc<Deployment>,
) -> ByNode<Result<Faults, CallError>> {
    let ask = |remote: RemoteNode| async move {
        let (named, link) = remote.faults().await?;
        let read = Misconduct::read(&named).map_err(|error| Cause::BadAnswer.because(error));
        read.map(|Misconduct { mode, symbols }| Faults {
            mode,
            symbols,
            link,
        })
    };
    let nodes = Vec::from_iter(deployment.members().keys());
    call_each(connector, deployment, &nodes, ask).await.into()
}

/// Each call has a new connection, which no cut holds up.
async fn call_each<T, F: Future<Output = Result<T, CallError>>>(
    connector: &Connector,
    deployment: &Arc<Deployment>,
    nodes: &[NodeId],
    call: impl Fn(RemoteNode) -> F,
) -> Vec<Result<T, CallError>> {
    let call = &call;
    let call_one = |node| async move {
        let remote = RemoteNode::new(connector, deployment, node, Meter::default())?;
        call(remote).await
    };
    let calls = stream::iter(nodes.to_vec()).map(call_one);
    calls.buffered(MAX_OPEN_CALLS).collect().await
}

fn switched(
    nodes: &[NodeId],
    answers: Vec<Result<(), CallError>>,
) -> Vec<Result<NodeId, SwitchError>> {
    let name = |(&node, answer)| match answer {
        Ok(()) => Ok(node),
        Err(error) => Err(SwitchError { node, error }),
    };
    nodes.iter().zip(answers).map(name).collect()
}

async fn set_mode(
    connector: &Connector,
    deployment: &Arc<Deployment>,
    node: NodeId,
    mode: NodeMode,
) -> Result<(), SwitchError> {
    let failed = |error| SwitchError { node, error };
    let remote = RemoteNode::new(connector, deployment, node, Meter::default()).map_err(failed)?;
    remote.set_mode(mode.name()).await.map_err(failed)
}
