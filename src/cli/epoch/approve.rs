//! `cito epoch approve`.

use std::path::{Path, PathBuf};

use serde::Serialize;

use super::changes::describe;
use crate::base::NodeId;
use crate::cli::console::Console;
use crate::cli::exit::{Exit, Failure, Finish};
use crate::cli::file_args::{
    check_inputs_are_kept, check_outputs, check_result_has_room, name_of_output, print_result,
    takes_standard_output,
};
use crate::cluster::epochs_file::read_proposal;
use crate::cluster::folder::Cluster;
use crate::cluster::keys::read_key;
use crate::cluster::proposing::check_against_config;
use crate::planner::{Plan, recheck};
use crate::protocol::epochs::{Approval, Proposal};
use crate::report::proposal::Changes;
use crate::store::files::{self, FileError};

const EXAMPLES: &str = "\
Examples:
  cito epoch approve next.json --cluster demo                                only check and show it
  cito epoch approve next.json --keys keys --out mine.json --cluster demo    and sign it";

/// Check a proposal offline, show what it changes, and sign it
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// What `cito epoch propose` wrote
    proposal: PathBuf,
    /// The folder of a current member's keys
    #[arg(long, value_name = "KEYDIR", env = "CITO_KEYS")]
    keys: Option<PathBuf>,
    /// The file to write, or - for standard output; without it nothing is signed
    #[arg(long, value_name = "APPROVAL", requires = "keys")]
    out: Option<PathBuf>,
    /// The cluster's folder, of which only the public files are read
    #[arg(long, value_name = "DIR", env = "CITO_CLUSTER")]
    cluster: PathBuf,
}

#[derive(Serialize)]
struct Shown {
    #[serde(flatten)]
    changes: Changes,
    /// The signer's number in the current epoch, if it was signed.
    approved_by: Option<NodeId>,
}

/// Signs nothing that it has not checked, and calls no service.
pub fn run(args: Args, console: Console) -> Finish {
    check_outputs([&args.out])?;
    let is_piped = takes_standard_output([&args.out]);
    check_result_has_room(is_piped, console.json)?;
    check_inputs_are_kept([&args.proposal], [&args.out])?;
    let cluster = Cluster::open(&args.cluster)?;
    let (proposal, before) = read_proposal(&args.proposal)?;
    check(&cluster, &proposal, &args.proposal)?;
    let motion = proposal.motion();
    let before = before.unwrap_or_else(|| cluster.file_of(motion.previous));
    if before.deployment().digest() != motion.previous {
        let reason = "it lacks the deployment that it follows, and the folder does not know that";
        return Err(FileError::invalid(&args.proposal, reason).into());
    }

    let mut shown = Shown {
        changes: describe(&cluster, &before, &proposal, console),
        approved_by: None,
    };
    let mut outcome = "Nothing was signed: give --keys and --out to approve it.".to_owned();
    if let (Some(keys), Some(out)) = (&args.keys, &args.out) {
        let key = read_key(keys)?;
        let Some(node) = before.deployment().number_of(&key.public()) else {
            let reason = "its key is not that of a member of the epoch that the proposal follows";
            return Err(FileError::invalid(keys, reason).into());
        };
        files::write(out, Approval::new(&key, motion).to_json().as_bytes())?;
        shown.approved_by = Some(node);
        outcome = format!("Approved as node {node}: wrote {}.", name_of_output(out));
    }
    print_result(console, is_piped, &shown, || {
        format!("{}{outcome}\n", shown.changes.text())
    })?;
    Ok(Exit::Done)
}

/// Checks every key and card, and works the guarantee out again: it is only the proposer's word.
fn check(cluster: &Cluster, proposal: &Proposal, path: &Path) -> Result<(), Failure> {
    let refused = |reason: String| FileError::invalid(path, reason);
    let verified = proposal.verify(cluster.founding.deployment());
    verified.map_err(|error| refused(error.to_string()))?;
    check_against_config(proposal, cluster).map_err(|error| refused(error.to_string()))?;
    if !proposal.file().deployment().guarantee().is_void() {
        let rechecked = recheck(&Plan::of(proposal.file()));
        rechecked.map_err(|error| refused(format!("its guarantee is not true: {error}")))?;
    }
    Ok(())
}
