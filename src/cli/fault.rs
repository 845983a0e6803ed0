//! `cito fault`.

use futures_util::stream::{self, StreamExt};
use serde_json::json;

use super::common::{
    ClusterArgs, Console, Exit, Finish, at_node, block_on, check_node, parse_node,
};
use crate::adversary::NodeMode;
use crate::base::NodeId;
use crate::client::handle::MAX_OPEN_CALLS;
use crate::node::remote::NodeClient;
use crate::transport::link::Meter;

/// Change how a running node behaves, if it was started with --allow-faults
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  cito fault 3 corrupt --cluster demo\n  cito fault all honest --cluster demo"
)]
pub struct Args {
    /// A node's number, several joined by commas, or all
    #[arg(value_name = "NODE", value_parser = parse_nodes)]
    nodes: Nodes,
    /// honest, crash, no-vote, bad-vote, withhold, corrupt, slow or collude
    mode: NodeMode,
    #[command(flatten)]
    cluster: ClusterArgs,
}

/// `None` is every node.
#[derive(Clone)]
struct Nodes(Option<Vec<NodeId>>);

fn parse_nodes(text: &str) -> Result<Nodes, String> {
    (!text.eq_ignore_ascii_case("all"))
        .then(|| text.split(',').map(parse_node).collect())
        .transpose()
        .map(Nodes)
}

pub fn run(args: Args, console: Console) -> Finish {
    let network = args.cluster.network()?;
    let nodes = args
        .nodes
        .0
        .unwrap_or_else(|| network.deployment.plan().node_ids().collect());
    nodes
        .iter()
        .try_for_each(|&node| check_node(&network, node).map(drop))?;
    let set = async |&node: &NodeId| {
        let call = async {
            NodeClient::new(&network, node, Meter::default())?
                .set_mode(args.mode.name())
                .await
        };
        call.await.map(|()| node).map_err(at_node(&network, node))
    };
    let results: Vec<_> = block_on(async {
        Ok(stream::iter(&nodes)
            .map(set)
            .buffered(MAX_OPEN_CALLS)
            .collect()
            .await)
    })?;
    results
        .iter()
        .filter_map(|result| result.as_ref().err())
        .for_each(|failure| console.error(&failure.message));
    let changed: Vec<NodeId> = results.into_iter().flatten().collect();
    console.result(&json!({ "nodes": changed, "mode": args.mode }), || {
        changed
            .iter()
            .map(|node| format!("node {node} is now in mode {}\n", args.mode))
            .collect()
    })?;
    Ok(if changed.len() == nodes.len() {
        Exit::Done
    } else {
        Exit::Failed
    })
}
