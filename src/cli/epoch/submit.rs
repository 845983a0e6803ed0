//! `cito epoch submit`.

use std::path::PathBuf;

use crate::chain::{Chain, RemoteChain};
use crate::cli::cluster_args::ClusterArgs;
use crate::cli::console::Console;
use crate::cli::exit::{Exit, Failure, Finish};
use crate::cli::runtime::block_on;
use crate::cluster::epochs_file::{read_approval, read_proposal};
use crate::cluster::proposing::check_against_config;
use crate::protocol::epochs::{AdmissionError, Submission};
use crate::report::epochs::EpochReport;
use crate::store::files::FileError;
use crate::transport::Meter;

/// Have the chain admit a proposal that a quorum of the current members has approved
#[derive(clap::Args)]
#[command(after_help = "Example:\n  cito epoch submit next.json approvals/*.json --cluster demo")]
pub struct Args {
    /// What `cito epoch propose` wrote
    proposal: PathBuf,
    /// What `cito epoch approve` wrote, from N - f members or more
    #[arg(value_name = "APPROVAL")]
    approvals: Vec<PathBuf>,
    #[command(flatten)]
    cluster: ClusterArgs,
}

/// Submits once, and then shows where the epochs stand.
pub fn run(args: Args, console: Console) -> Finish {
    let (mut cluster, connector) = args.cluster.open_as_remembered()?;
    let approvals = args.approvals.iter().map(|path| read_approval(path));
    let submission = Submission {
        proposal: read_proposal(&args.proposal)?.0.into(),
        approvals: approvals.collect::<Result<_, _>>()?,
    };
    let status = block_on(async {
        let chain = RemoteChain::new(&connector, &cluster.deployments, Meter::default())?;
        let before = chain.epochs().await?;
        // The chain checks all this itself, and cannot name the file that is at fault.
        if before.is_checked {
            submission
                .check(&before.register)
                .map_err(|error| name_file(error, &args))?;
            let checked = check_against_config(&submission.proposal, &cluster);
            checked.map_err(|error| FileError::invalid(&args.proposal, error))?;
        }
        chain.admit(&submission).await?;
        let unknown =
            |error| Failure::runtime(format!("the proposal is admitted, but after that: {error}"));
        chain.epochs().await.map_err(unknown)
    })?;
    cluster.catch_up();
    let report = EpochReport::new(&cluster, &connector, &status);
    console.result(&report, || {
        format!(
            "Admitted. `cito epoch status` tells when the handover is complete.\n{}",
            report.text()
        )
    })?;
    Ok(Exit::Done)
}

fn name_file(error: AdmissionError, args: &Args) -> Failure {
    match error {
        AdmissionError::Approval { place, fault } => FileError::invalid(
            &args.approvals[place],
            format!("the approval is refused: {fault}"),
        )
        .into(),
        error => Failure::input(error),
    }
}
