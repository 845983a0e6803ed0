//! The arguments that name a cluster, or one of its nodes.

use std::path::PathBuf;
use std::sync::Arc;

use super::exit::Failure;
use super::runtime::block_on;
use crate::base::node_set::{self, NodeSet, parse_node};
use crate::base::{NodeId, Role};
use crate::cluster::folder::Cluster;
use crate::protocol::CallError;
use crate::transport::Connector;

// The flags that name a cluster, and the keys to speak to it with.
#[derive(Debug, Clone, clap::Args)]
pub struct ClusterArgs {
    /// The cluster's folder, as made by `cito init`
    #[arg(long, value_name = "DIR", env = "CITO_CLUSTER")]
    pub cluster: PathBuf,
    /// The folder of the keys to speak with; a person's command speaks as the service `client` [default: DIR/keys/SERVICE]
    #[arg(long, value_name = "DIR", env = "CITO_KEYS")]
    pub keys: Option<PathBuf>,
}

impl ClusterArgs {
    /// The folder of secrets to speak as `role` with: `--keys`, or else its own in the cluster's.
    pub fn keys(&self, role: Role) -> PathBuf {
        match &self.keys {
            Some(folder) => folder.clone(),
            None => role.keys(&self.cluster),
        }
    }

    /// Opens the cluster for a person's command, which under TLS speaks as the gateway. Its nodes are
    /// the current epoch's or, if the chain does not say, those that the folder remembers.
    pub fn open(&self) -> Result<(Cluster, Arc<Connector>), Failure> {
        let (mut cluster, connector) = self.open_as_remembered()?;
        _ = block_on(async { Ok(cluster.learn(&connector).await) })?;
        let connector = cluster.aim(&connector);
        Ok((cluster, connector))
    }

    /// The same without asking the chain.
    pub fn open_as_remembered(&self) -> Result<(Cluster, Arc<Connector>), Failure> {
        let cluster = Cluster::open(&self.cluster)?;
        let connector = cluster.connector(&self.keys(Role::Gateway))?;
        Ok((cluster, connector))
    }
}

/// Reads `chain`, `client` or a node, in any letter case.
pub fn parse_role(text: &str) -> Result<Role, &'static str> {
    for role in [Role::Chain, Role::Gateway] {
        if role.to_string().eq_ignore_ascii_case(text) {
            return Ok(role);
        }
    }
    parse_node(text)
        .map(Role::Node)
        .map_err(|_| "a service is chain, client, or a node such as node-3")
}

/// Gives `node` back if the cluster has it.
pub fn check_node(cluster: &Cluster, node: NodeId) -> Result<NodeId, Failure> {
    let nodes = cluster.deployment().thresholds().nodes();
    node_set::check_node(node, nodes).map_err(Failure::input)
}

/// The nodes that `set` names, if the cluster has them.
pub fn nodes_of(cluster: &Cluster, set: &NodeSet) -> Result<Vec<NodeId>, Failure> {
    let nodes = cluster.deployment().thresholds().nodes();
    set.resolve(nodes).map_err(Failure::input)
}

/// For `map_err`: names the node and its address in the failure of a call to it.
///
/// # Panics
/// The closure does, if the cluster has no such node.
pub fn at_node(connector: &Connector, node: NodeId) -> impl Fn(CallError) -> Failure {
    move |error| {
        let address = connector.addresses.of(Role::Node(node));
        let message = format!("node {node} at {address}: {error}");
        error.cause.because(message).into()
    }
}
