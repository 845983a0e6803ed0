//! `cito repair`.

use super::common::{
    ClusterArgs, Console, Exit, Failure, Finish, at_node, block_on, check_node, parse_node,
    progress_bar,
};
use crate::base::NodeId;
use crate::chain::remote::ChainClient;
use crate::node::remote::NodeClient;
use crate::node::service::Repaired;
use crate::transport::link::Meter;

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

pub fn run(args: Args, console: Console) -> Finish {
    let network = args.cluster.network()?;
    let node = check_node(&network, args.node)?;
    let total = block_on(async {
        let height = ChainClient::new(&network)?.head().await?.height;
        let (peer, bar) = (
            NodeClient::new(&network, node, Meter::default())?,
            progress_bar(height as usize, "repairing"),
        );
        peer.status(None).await.map_err(at_node(&network, node))?;
        let mut total = Repaired::default();
        while total.reached < height {
            let part = peer
                .repair(total.reached)
                .await
                .map_err(at_node(&network, node))?;
            if part.reached <= total.reached {
                return Err(Failure::runtime(format!(
                    "node {node} stopped at height {} of {height}",
                    total.reached
                )));
            }
            total = Repaired {
                reached: part.reached,
                rebuilt: total.rebuilt.saturating_add(part.rebuilt),
                intact: total.intact.saturating_add(part.intact),
                skipped: total.skipped.saturating_add(part.skipped),
                stalled: total.stalled.saturating_add(part.stalled),
            };
            bar.set_position(total.reached);
        }
        Ok(total)
    })?;
    let Repaired {
        rebuilt,
        intact,
        skipped,
        stalled,
        ..
    } = total;
    console.result(&total, || format!("node {node}: {rebuilt} rebuilt, {intact} intact, {skipped} invalid or expired, {stalled} stalled\n"))?;
    Ok(if stalled == 0 {
        Exit::Done
    } else {
        Exit::Stalled
    })
}
