//! `cito epoch status`.

use std::time::Duration;

use tokio::time::{Instant, sleep};

use crate::chain::RemoteChain;
use crate::cli::cluster_args::ClusterArgs;
use crate::cli::console::Console;
use crate::cli::exit::{Exit, Finish};
use crate::cli::runtime::block_on;
use crate::report::epochs::{EpochReport, Progress};

/// The pause between two looks at a handover that is not complete.
const POLL_INTERVAL: Duration = Duration::from_millis(200);

/// Show the epochs, and who is missing; exit 0 once the handover is complete
#[derive(clap::Args)]
#[command(after_help = "Example:\n  cito epoch status --wait 4000 --cluster demo")]
pub struct Args {
    /// Wait up to this long until the handover is complete
    #[arg(long, value_name = "SECONDS", default_value_t = 0)]
    wait: u32,
    #[command(flatten)]
    cluster: ClusterArgs,
}

/// A chain that is down is an error only once the wait is over.
pub fn run(args: Args, console: Console) -> Finish {
    let (mut cluster, connector) = args.cluster.open_as_remembered()?;
    let status = block_on(async {
        let give_up = Instant::now() + Duration::from_secs(args.wait.into());
        let chain = RemoteChain::connect(&connector, &cluster.deployments)?;
        loop {
            let answer = chain.epochs().await;
            let is_final = match &answer {
                Ok(status) => Progress::of(status).complete,
                Err(error) => !error.cause.is_transient(),
            };
            if is_final || Instant::now() >= give_up {
                return Ok(answer?);
            }
            sleep(POLL_INTERVAL).await;
        }
    })?;
    cluster.catch_up();
    let report = EpochReport::new(&cluster, &connector, &status);
    console.result(&report, || report.text())?;
    Ok(match report.progress.complete {
        true => Exit::Done,
        false => Exit::Failed,
    })
}
