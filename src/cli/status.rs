//! `cito status`.

use std::time::Duration;

use super::cluster_args::ClusterArgs;
use super::console::Console;
use super::exit::{Exit, Finish};
use super::runtime::block_on;
use crate::base::Commitment;
use crate::report::overview::{Overview, Rows};

const EXAMPLES: &str = "\
Examples:
  cito status --cluster demo --wait 30
  cito status COMMITMENT --cluster demo";

/// Show who is up, what each node stores, and what is amiss; exit 0 if a put could commit
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// Also show this block's state, and which nodes hold it
    commitment: Option<Commitment>,
    #[command(flatten)]
    cluster: ClusterArgs,
    /// Wait up to this long until a put could commit
    #[arg(long, value_name = "SECONDS", default_value_t = 0)]
    wait: u32,
    /// List every node; above 32, only those with something amiss are listed otherwise
    #[arg(long)]
    all: bool,
}

/// Prints the overview, also of a cluster that is down.
pub fn run(args: Args, console: Console) -> Finish {
    let (mut cluster, connector) = args.cluster.open_as_remembered()?;
    let patience = Duration::from_secs(args.wait.into());
    let overview = block_on(async {
        let deployments = &cluster.deployments;
        Ok(Overview::await_ready(&connector, deployments, args.commitment, patience).await?)
    })?;
    cluster.catch_up();
    let rows = if args.all { Rows::All } else { Rows::Troubled };
    console.result(&overview, || overview.text(rows))?;
    if !overview.ready {
        return Ok(Exit::Failed);
    }
    Ok(Exit::Done)
}
