//! `cito link`.

use serde_json::json;

use super::cluster_args::{ClusterArgs, nodes_of};
use super::console::Console;
use super::exit::{Exit, Failure, Finish};
use super::fault::those_switched;
use super::runtime::block_on;
use crate::adversary::live;
use crate::base::node_set::NodeSet;
use crate::transport::shaping::{LinkState, Rate, RoundTrip};

const EXAMPLES: &str = "\
Examples:
  cito link 5-7 cut --cluster demo
  cito link 3 slow --rate 1Mbit --round-trip 200ms --cluster demo
  cito link all heal --cluster demo";

/// Cut, slow or heal a running node's link, if it was started with --allow-faults
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// A node's number, a range such as 0-3, several of those joined by commas, or all
    #[arg(value_name = "NODE")]
    nodes: NodeSet,
    /// What to do to the link
    #[arg(ignore_case = true)]
    change: Change,
    /// With slow: the link's rate each way, such as 1Mbit
    #[arg(long, value_name = "RATE")]
    rate: Option<Rate>,
    /// With slow: what the link adds to the time there and back, such as 200ms
    #[arg(long, value_name = "TIME")]
    round_trip: Option<RoundTrip>,
    #[command(flatten)]
    cluster: ClusterArgs,
}

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Change {
    Cut,
    Slow,
    Heal,
}

/// Sets the link of every named node that it can, and fails if there is one that it cannot.
pub fn run(args: Args, console: Console) -> Finish {
    let is_limited = args.rate.is_some() || args.round_trip.is_some();
    if is_limited != (args.change == Change::Slow) {
        return Err(Failure::input(
            "slow takes --rate, --round-trip or both, and cut and heal take neither",
        ));
    }
    let link = LinkState {
        cut: args.change == Change::Cut,
        rate: args.rate,
        round_trip: args.round_trip,
    };
    let (cluster, connector) = args.cluster.open()?;
    let deployment = cluster.deployment();
    let nodes = nodes_of(&cluster, &args.nodes)?;

    let results =
        block_on(async { Ok(live::set_links(&connector, deployment, &nodes, link).await) })?;
    let changed = those_switched(&connector, results, console);
    let result = json!({
        "nodes": changed,
        "cut": link.cut,
        "bits_per_second": link.rate.map(Rate::bits_per_second),
        "round_trip_seconds": link.round_trip.map(|trip| trip.time().as_secs_f64()),
    });
    console.result(&result, || {
        let line = |node| format!("the link of node {node} is now {link}\n");
        changed.iter().map(line).collect()
    })?;
    if changed.len() < nodes.len() {
        return Ok(Exit::Failed);
    }
    Ok(Exit::Done)
}
