//! `cito repair`.

use super::cluster_args::{ClusterArgs, at_node, check_node, parse_node};
use super::console::{Console, progress_bar};
use super::exit::{Exit, Failure, Finish};
use super::runtime::block_on;
use crate::base::NodeId;
use crate::cluster::repair::{Repair, RepairError};

/// Have a running node rebuild its shares of committed blocks from the other nodes
#[derive(clap::Args)]
#[command(after_help = "Example:\n  cito repair 3 --cluster demo")]
pub struct Args {
    /// The node that was down, or lost its disk
    #[arg(value_parser = parse_node)]
    node: NodeId,
    #[command(flatten)]
    cluster: ClusterArgs,
}

/// Repairs the node, and exits as stalled if any block could not be rebuilt.
pub fn run(args: Args, console: Console) -> Finish {
    let (cluster, connector) = args.cluster.open()?;
    let node = check_node(&cluster, args.node)?;
    let total = block_on(async {
        let repair = Repair::prepare(&connector, cluster.deployment(), node).await?;
        let bar = progress_bar(repair.height().number() as usize, "repairing");
        let repaired = repair
            .run(|reached| bar.set_position(reached.number()))
            .await;
        repaired.map_err(|error| match error {
            RepairError::Call(error) => at_node(&connector, node)(error),
            RepairError::Stuck { .. } => Failure::runtime(error),
        })
    })?;
    console.result(&total, || {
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
    })?;
    if total.stalled > 0 {
        return Ok(Exit::Stalled);
    }
    Ok(Exit::Done)
}
