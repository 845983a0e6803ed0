//! `cito audit`.

use clap::value_parser;

use super::cluster_args::ClusterArgs;
use super::console::Console;
use super::exit::{Exit, Failure, Finish};
use super::runtime::block_on;
use crate::base::Commitment;
use crate::cluster::audit::{AuditError, Auditor, MAX_BLOCKS};
use crate::cluster::options::fresh_seed;
use crate::report::audit::AuditReport;

const EXAMPLES: &str = "\
Examples:
  cito audit --cluster demo
  cito audit COMMITMENT --symbols 1000 --cluster demo";

/// Ask each node for random parts of its shares, and verify them; exit 1 if a node fails
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// Audit this block, and not a random sample of the log
    commitment: Option<Commitment>,
    #[command(flatten)]
    cluster: ClusterArgs,
    /// How many blocks to sample, up to 10000
    #[arg(long, value_name = "N", default_value_t = 20)]
    #[arg(conflicts_with = "commitment")]
    #[arg(value_parser = value_parser!(u32).range(1..=i64::from(MAX_BLOCKS)))]
    blocks: u32,
    /// How many symbols of each share to ask for, or all if it has fewer
    #[arg(long, value_name = "N", default_value_t = 8)]
    #[arg(value_parser = value_parser!(u32).range(1..))]
    symbols: u32,
    /// Repeat an earlier audit's draws [default: drawn from the operating system, and printed]
    #[arg(long, value_name = "S")]
    seed: Option<u64>,
}

impl From<AuditError> for Failure {
    fn from(error: AuditError) -> Self {
        match error {
            AuditError::Chain(error) => error.into(),
            _ => Self::input(error),
        }
    }
}

/// Prints who failed and why. A block that no node has to hold is bad input.
pub fn run(args: Args, console: Console) -> Finish {
    let (cluster, connector) = args.cluster.open()?;
    let symbols = args.symbols as usize;
    let seed = args.seed.unwrap_or_else(fresh_seed);
    let findings = block_on(async {
        let auditor = Auditor::new(&connector, &cluster.deployments, symbols, seed)?;
        let blocks = match args.commitment {
            Some(commitment) => {
                auditor.check_owed(commitment).await?;
                vec![commitment]
            }
            None => auditor.sample(args.blocks as usize).await?,
        };
        let bar = console.progress_bar(blocks.len(), "auditing");
        Ok(auditor.run(&blocks, || bar.inc(1)).await?)
    })?;
    let report = AuditReport::new(&findings, symbols, seed);
    console.result(&report, || report.text())?;
    if !report.passed {
        return Ok(Exit::Failed);
    }
    Ok(Exit::Done)
}
