//! `cito fault`.

use serde_json::json;

use super::cluster_args::{ClusterArgs, at_node, check_node, parse_node};
use super::console::Console;
use super::exit::{Exit, Finish};
use super::runtime::block_on;
use crate::adversary::{NodeMode, live};
use crate::base::NodeId;

const EXAMPLES: &str = "\
Examples:
  cito fault 3 corrupt --cluster demo
  cito fault all honest --cluster demo";

/// Change how a running node behaves, if it was started with --allow-faults
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// A node's number, several joined by commas, or all
    #[arg(value_name = "NODE", value_parser = parse_nodes)]
    nodes: WhichNodes,
    /// honest, crash, no-vote, bad-vote, withhold, corrupt, slow or collude
    mode: NodeMode,
    #[command(flatten)]
    cluster: ClusterArgs,
}

#[derive(Clone)]
enum WhichNodes {
    All,
    Listed(Vec<NodeId>),
}

fn parse_nodes(text: &str) -> Result<WhichNodes, String> {
    if text.eq_ignore_ascii_case("all") {
        return Ok(WhichNodes::All);
    }
    let nodes = text.split(',').map(parse_node).collect::<Result<_, _>>()?;
    Ok(WhichNodes::Listed(nodes))
}

/// Switches every named node that it can, and fails if there is one that it cannot.
pub fn run(args: Args, console: Console) -> Finish {
    let network = args.cluster.network()?;
    let mode = args.mode;
    let nodes = match args.nodes {
        WhichNodes::All => network.deployment.plan().node_ids().collect(),
        WhichNodes::Listed(nodes) => nodes,
    };
    for &node in &nodes {
        check_node(&network, node)?;
    }

    let results = block_on(async { Ok(live::set_modes(&network, &nodes, mode).await) })?;
    let mut changed = Vec::new();
    for result in results {
        match result {
            Ok(node) => changed.push(node),
            Err(failed) => {
                let failure = at_node(&network, failed.node)(failed.error);
                console.error(&failure.message);
            }
        }
    }
    console.result(&json!({ "nodes": changed, "mode": mode }), || {
        let line = |node| format!("node {node} is now in mode {mode}\n");
        changed.iter().map(line).collect()
    })?;
    if changed.len() < nodes.len() {
        return Ok(Exit::Failed);
    }
    Ok(Exit::Done)
}
