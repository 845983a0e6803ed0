//! `cito verify`.

use std::path::{Path, PathBuf};

use serde_json::json;

use super::console::Console;
use super::exit::{Exit, Failure, Finish};
use super::file_args::read_block;
use crate::base::Commitment;
use crate::cluster::epochs_file::{self, EPOCHS_FILE, read_proposal};
use crate::cluster::folder::{Cluster, DEPLOYMENT_FILE, read_deployment};
use crate::protocol::{DeploymentFile, Deployments, Design};
use crate::report::offline::{self, EvidenceError, Finding, LARGEST_ACCEPTED_BOUND};
use crate::store::files::FileError;

const EXAMPLES: &str = "\
Examples:
  cito verify --cluster demo                                 the deployment's keys and guarantee
  cito verify --cluster shared --keys keys                   and that it holds this member's
  cito verify certificate.bin proof.bin --cluster demo       saved certificates and proofs
  cito verify FILE --commitment COMMITMENT --cluster demo    a block

Exits 0 if everything holds, and 1 if something does not.";

/// Check a deployment, a certificate, an incorrect-coding proof or a block, offline
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// Certificates and proofs or, with --commitment, a block
    #[arg(value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Check that FILE is the block with this commitment
    #[arg(long, requires = "files")]
    commitment: Option<Commitment>,
    /// What `cito get --witness` wrote, for a block that does not code to its commitment again
    #[arg(long, value_name = "FILE", requires = "commitment")]
    witness: Option<PathBuf>,
    /// Check that the cluster has the keys in this folder, at their address
    #[arg(long, value_name = "KEYDIR")]
    keys: Option<PathBuf>,
    /// The largest failure bound to accept of a deployment [default: 1e-3, with a warning above 1e-8]
    #[arg(long, value_name = "P", conflicts_with = "files", value_parser = parse_probability)]
    failure_probability: Option<f64>,
    /// A deployment's or a proposal's file, or a folder: a cluster's, or one from `run --save`
    #[arg(
        long,
        visible_alias = "deployment",
        value_name = "DIR",
        env = "CITO_CLUSTER"
    )]
    cluster: PathBuf,
}

fn parse_probability(text: &str) -> Result<f64, &'static str> {
    let probability = text.parse().ok().filter(|it| (0.0..=1.0).contains(it));
    probability.ok_or("a probability is a number from 0 to 1, such as 1e-8")
}

impl From<EvidenceError> for Failure {
    fn from(error: EvidenceError) -> Self {
        match error {
            EvidenceError::File(error) => error.into(),
            EvidenceError::NotEvidence(_) => {
                Self::input(format!("{error}; to check a block, give --commitment"))
            }
        }
    }
}

/// The deployments that are known offline.
struct Known {
    deployments: Deployments,
    /// Each with the file that it is in, the first epoch's first.
    files: Vec<(DeploymentFile, PathBuf)>,
}

impl Known {
    /// A folder has its deployment, and those of the epochs that it remembers.
    fn read(path: &Path) -> Result<Self, FileError> {
        let file = match path.is_dir() {
            true => path.join(DEPLOYMENT_FILE),
            false => path.into(),
        };
        let of_proposal = |error| match read_proposal(&file) {
            Ok((proposal, _)) => Ok(proposal.file().clone()),
            Err(_) => Err(error),
        };
        let first = read_deployment(&file).or_else(of_proposal)?;
        let deployments: Deployments = first.deployment().into();
        epochs_file::recall(path, &deployments);
        let register = deployments.register();
        let later = register.proposals().iter().map(|proposal| {
            let name = format!("{EPOCHS_FILE}, epoch {}", proposal.motion().epoch);
            (proposal.file().clone(), path.join(name))
        });
        let files = [(first, file)].into_iter().chain(later).collect();
        Ok(Self { deployments, files })
    }
}

/// Checks each file or, if none is given, the deployments themselves.
pub fn run(args: Args, console: Console) -> Finish {
    let known = Known::read(&args.cluster)?;
    let mut findings = Vec::new();
    for file in &args.files {
        findings.push(check_file(&known, file, &args)?);
    }
    for (stored, file) in &known.files {
        let guarantee = stored.deployment().guarantee();
        if args.files.is_empty() {
            findings.push(check_deployment(stored, file, &args, console));
        } else if let Some(warning) = guarantee.warning() {
            console.warn(&warning);
        } else if let Some(weakness) = offline::weakness(stored.deployment()) {
            console.warn(&weakness);
        }
    }
    if let Some(keys) = &args.keys {
        findings.push(offline::check_member(&Cluster::open(&args.cluster)?, keys)?);
    }

    let valid = findings.iter().all(|finding| finding.valid);
    let result = json!({ "valid": valid, "checks": findings });
    let lines = findings.iter().map(|finding| format!("{finding}\n"));
    console.result(&result, || lines.collect())?;
    Ok(if valid { Exit::Done } else { Exit::Failed })
}

/// A user who has named a bound needs no warning of one within it.
fn check_deployment(
    stored: &DeploymentFile,
    file: &Path,
    args: &Args,
    console: Console,
) -> Finding {
    if let Some(accepted) = args.failure_probability {
        return offline::check_deployment(stored, file, accepted);
    }
    let mut finding = offline::check_deployment(stored, file, LARGEST_ACCEPTED_BOUND);
    if offline::is_weaker_than(stored.deployment(), LARGEST_ACCEPTED_BOUND) {
        finding.add_note("--failure-probability sets the largest bound to accept");
    } else if let Some(weakness) = offline::weakness(stored.deployment()) {
        console.warn(&weakness);
    }
    finding
}

/// With a commitment the file is a block, and otherwise a certificate or a proof.
fn check_file(known: &Known, file: &Path, args: &Args) -> Result<Finding, Failure> {
    let Some(commitment) = args.commitment else {
        return Ok(offline::check_evidence(&known.deployments, file)?);
    };
    let current = known.deployments.current();
    let policies = known
        .files
        .iter()
        .map(|(stored, _)| stored.deployment().policy());
    let roomiest = policies.max_by_key(|policy| policy.max_block_bytes);
    let block = read_block(file, roomiest.unwrap_or(current.policy()))?;
    if let Some(path) = &args.witness {
        let witness = offline::read_witness(path)?;
        let deployment = offline::deployment_for(&known.deployments, &witness.header);
        return Ok(offline::check_witnessed(
            &deployment,
            file,
            block,
            commitment,
            &witness,
        ));
    }
    // A commitment does not show its epoch, so each is tried.
    let mut newest = None;
    for (stored, _) in known.files.iter().rev() {
        match offline::check_block(stored.deployment(), file, block.clone(), commitment) {
            Ok(finding) if finding.valid => return Ok(finding),
            Ok(finding) => newest = newest.or(Some(finding)),
            Err(_) => {}
        }
    }
    let mut finding = newest.expect("the roomiest deployment takes the block");
    let has_shards =
        |(stored, _): &(DeploymentFile, _)| matches!(stored.design(), Design::Fingerprint { .. });
    if known.files.iter().any(has_shards) {
        finding.add_note(
            "if its client committed junk shards or padding, give the --witness that \
             `cito get --witness` writes",
        );
    }
    Ok(finding)
}
