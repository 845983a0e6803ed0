//! `cito repair`.

use std::sync::Arc;

use serde::Serialize;

use super::cluster_args::{ClusterArgs, at_node, nodes_of};
use super::console::Console;
use super::exit::{Exit, Failure, Finish};
use super::runtime::block_on;
use crate::base::NodeId;
use crate::base::node_set::NodeSet;
use crate::cluster::folder::Cluster;
use crate::cluster::repair::{Repair, RepairError};
use crate::node::Repaired;
use crate::report::exposure::Exposure;
use crate::transport::Connector;

const EXAMPLES: &str = "\
Examples:
  cito repair 3 --cluster demo
  cito repair all --cluster demo";

/// Have running nodes verify all that they store, and rebuild what is missing or damaged
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// A node's number, a range such as 0-3, several of those joined by commas, or all
    #[arg(value_name = "NODE")]
    nodes: NodeSet,
    #[command(flatten)]
    cluster: ClusterArgs,
}

/// What one node's repair came to.
#[derive(Serialize)]
struct Total {
    #[serde(flatten)]
    blocks: Repaired,
    /// The damaged parts of the rest of its store. `None` if it does not check that.
    damaged: Option<u64>,
    #[serde(flatten)]
    exposure: Exposure,
}

/// What became of several nodes.
#[derive(Default, Serialize)]
struct Summary {
    nodes: Vec<NodeResult>,
    /// Those whose repair did not reach its end.
    failed: Vec<NodeId>,
    /// Those that could not rebuild some block.
    stalled: Vec<NodeId>,
}

/// One of several nodes. It has either a total or an error.
#[derive(Serialize)]
struct NodeResult {
    node: NodeId,
    #[serde(flatten)]
    total: Option<Total>,
    error: Option<String>,
}

/// Repairs the nodes one after another, and exits as stalled if any block could not be rebuilt.
/// The result's form follows from how the nodes were named, and not from how many they are.
pub fn run(args: Args, console: Console) -> Finish {
    let (cluster, connector) = args.cluster.open()?;
    let nodes = nodes_of(&cluster, &args.nodes)?;
    match args.nodes {
        NodeSet::One(node) => run_one(&connector, &cluster, node, console),
        _ => run_several(&connector, &cluster, &nodes, console),
    }
}

fn run_one(
    connector: &Arc<Connector>,
    cluster: &Cluster,
    node: NodeId,
    console: Console,
) -> Finish {
    let total = block_on(async {
        let repair = prepare(connector, cluster, node).await?;
        carry_out(repair, connector, node, console).await
    })?;
    console.result(&total, || describe(node, &total))?;
    if total.blocks.stalled > 0 {
        return Ok(Exit::Stalled);
    }
    Ok(Exit::Done)
}

/// Goes on past a node that fails.
fn run_several(
    connector: &Arc<Connector>,
    cluster: &Cluster,
    nodes: &[NodeId],
    console: Console,
) -> Finish {
    let summary = block_on(async {
        // All are prepared first, so that a chain that is down is one error, and blames no node.
        let mut repairs = Vec::new();
        for &node in nodes {
            repairs.push((node, prepare(connector, cluster, node).await?));
        }
        let mut summary = Summary::default();
        for (node, repair) in repairs {
            let outcome = carry_out(repair, connector, node, console).await;
            if let Err(failure) = &outcome {
                console.error(&failure.message);
            }
            summary.add(node, outcome);
        }
        Ok(summary)
    })?;
    console.result(&summary, || summary.text())?;
    Ok(summary.exit())
}

async fn prepare(
    connector: &Arc<Connector>,
    cluster: &Cluster,
    node: NodeId,
) -> Result<Repair, Failure> {
    let limits = &cluster.config.limits;
    Ok(Repair::prepare(connector, &cluster.deployments, limits, node).await?)
}

async fn carry_out(
    repair: Repair,
    connector: &Connector,
    node: NodeId,
    console: Console,
) -> Result<Total, Failure> {
    let bar = console.progress_bar(repair.height().number() as usize, "repairing");
    bar.set_message(format!("repairing node {node}"));
    let repaired = repair
        .run(|reached| bar.set_position(reached.number()))
        .await;
    let outcome = repaired.map_err(|error| match error {
        RepairError::Call(error) => at_node(connector, node)(error),
        RepairError::Stuck { .. } | RepairError::Endless(_) => Failure::runtime(error),
    })?;
    Ok(Total {
        blocks: outcome.total,
        damaged: outcome.damaged,
        exposure: Exposure::new(&outcome.status, None),
    })
}

impl Summary {
    fn add(&mut self, node: NodeId, outcome: Result<Total, Failure>) {
        let (total, error) = match outcome {
            Ok(total) => (Some(total), None),
            Err(failure) => (None, Some(failure.message)),
        };
        match &total {
            None => self.failed.push(node),
            Some(total) if total.blocks.stalled > 0 => self.stalled.push(node),
            Some(_) => {}
        }
        self.nodes.push(NodeResult { node, total, error });
    }

    fn text(&self) -> String {
        let lines = |result: &NodeResult| match &result.total {
            Some(total) => describe(result.node, total),
            None => format!("node {}: not repaired\n", result.node),
        };
        self.nodes.iter().map(lines).collect()
    }

    fn exit(&self) -> Exit {
        if !self.failed.is_empty() {
            Exit::Failed
        } else if !self.stalled.is_empty() {
            Exit::Stalled
        } else {
            Exit::Done
        }
    }
}

/// The lines that say what one node's repair came to.
fn describe(node: NodeId, total: &Total) -> String {
    let mut lines = describe_blocks(node, &total.blocks);
    match total.damaged {
        None => lines += "it is of release 1, and checks nothing else that it stores\n",
        Some(0) => {}
        Some(damaged) => {
            lines += &format!(
                "it found {damaged} damaged in the rest of its store (the index, the log and \
                 uncommitted shares), and mends that by itself\n"
            );
        }
    }
    if let Some(exposure) = total.exposure.describe() {
        lines += &format!("{exposure}\n");
    }
    // All but the first are indented, so that among several nodes it is clear whose they are.
    Vec::from_iter(lines.lines()).join("\n  ") + "\n"
}

fn describe_blocks(node: NodeId, total: &Repaired) -> String {
    let gone = total.skipped.saturating_sub(total.not_owed);
    let mut lines = format!(
        "node {node}: {} rebuilt, {} intact, {gone} invalid or expired, {} stalled\n",
        total.rebuilt, total.intact, total.stalled
    );
    if total.not_owed > 0 {
        lines += &format!(
            "it holds nothing of {} more, whose client committed junk shards and which it did \
             not sign for: only their signers keep them\n",
            total.not_owed
        );
    }
    if total.stood_in > 0 {
        lines += &format!(
            "for {} of the rebuilt, whose client committed junk shards, it keeps enough other \
             shards to decode in place of its own\n",
            total.stood_in
        );
    }
    lines
}
