//! `cito fault`.

use serde_json::json;

use super::cluster_args::{ClusterArgs, at_node, nodes_of};
use super::console::Console;
use super::exit::{Exit, Failure, Finish};
use super::runtime::block_on;
use crate::adversary::NodeMode;
use crate::adversary::live::{self, SwitchError};
use crate::base::NodeId;
use crate::base::node_set::NodeSet;
use crate::protocol::Cause;
use crate::transport::Connector;

const EXAMPLES: &str = "\
Examples:
  cito fault 3 corrupt --cluster demo
  cito fault all honest --cluster demo";

/// Change how a running node behaves, if it was started with --allow-faults
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// A node's number, a range such as 0-3, several of those joined by commas, or all
    #[arg(value_name = "NODE")]
    nodes: NodeSet,
    /// honest, crash, no-vote, bad-vote, withhold, corrupt, slow or collude
    mode: NodeMode,
    #[command(flatten)]
    cluster: ClusterArgs,
}

/// Switches every named node that it can, and fails if there is one that it cannot.
pub fn run(args: Args, console: Console) -> Finish {
    let (cluster, connector) = args.cluster.open()?;
    let deployment = cluster.deployment();
    let mode = args.mode;
    let nodes = nodes_of(&cluster, &args.nodes)?;

    let results =
        block_on(async { Ok(live::set_modes(&connector, deployment, &nodes, mode).await) })?;
    let changed = those_switched(&connector, results, console);
    console.result(&json!({ "nodes": changed, "mode": mode }), || {
        let line = |node| format!("node {node} is now in mode {mode}\n");
        changed.iter().map(line).collect()
    })?;
    if changed.len() < nodes.len() {
        return Ok(Exit::Failed);
    }
    Ok(Exit::Done)
}

/// The nodes that obeyed. It prints why each of the others did not.
pub fn those_switched(
    connector: &Connector,
    results: Vec<Result<NodeId, SwitchError>>,
    console: Console,
) -> Vec<NodeId> {
    let mut changed = Vec::new();
    for result in results {
        match result {
            Ok(node) => changed.push(node),
            Err(failed) => console.error(&not_switched(connector, failed).message),
        }
    }
    changed
}

/// Says which node kept its mode and why, with the flag that it lacks if it refused.
pub fn not_switched(connector: &Connector, failed: SwitchError) -> Failure {
    let error = match failed.error.cause {
        Cause::Unsupported => Cause::Unsupported.because("it was not started with --allow-faults"),
        _ => failed.error,
    };
    at_node(connector, failed.node)(error)
}
