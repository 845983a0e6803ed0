//! `cito status`.

use std::time::Duration;

use super::cluster_args::ClusterArgs;
use super::console::Console;
use super::exit::{Exit, Finish};
use super::runtime::block_on;
use crate::base::Commitment;
use crate::report::overview::Overview;

const EXAMPLES: &str = "\
Examples:
  cito status --cluster demo --wait 30
  cito status COMMITMENT --cluster demo";

/// Show the chain's height, who is up, and what each node stores; exit 0 if a put could commit
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// Also show this block's state, and which nodes hold it
    commitment: Option<Commitment>,
    #[command(flatten)]
    cluster: ClusterArgs,
    /// Wait up to this long for the chain, the client service and a quorum
    #[arg(long, value_name = "SECONDS", default_value_t = 0)]
    wait: u32,
}

/// Prints the overview, also of a cluster that is down.
pub fn run(args: Args, console: Console) -> Finish {
    let (cluster, connector) = args.cluster.open()?;
    let patience = Duration::from_secs(args.wait.into());
    let overview = block_on(async {
        let deployment = cluster.deployment();
        Ok(Overview::await_ready(&connector, deployment, args.commitment, patience).await?)
    })?;
    console.result(&overview, || overview.text())?;
    if !overview.ready {
        return Ok(Exit::Failed);
    }
    Ok(Exit::Done)
}
