//! `cito verify`.

use std::path::{Path, PathBuf};

use serde_json::json;

use super::console::Console;
use super::exit::{Exit, Failure, Finish};
use super::file_args::read_block;
use crate::base::Commitment;
use crate::cluster::folder::{DEPLOYMENT_FILE, read_deployment};
use crate::protocol::{DeploymentFile, Design};
use crate::report::offline::{self, EvidenceError, Finding};

const EXAMPLES: &str = "\
Examples:
  cito verify --cluster demo                                 the deployment's keys and guarantee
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
    /// The deployment's file, or a folder that holds it: a cluster's, or one from `run --save`
    #[arg(
        long,
        visible_alias = "deployment",
        value_name = "DIR",
        env = "CITO_CLUSTER"
    )]
    cluster: PathBuf,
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

/// Checks each file or, if none is given, the deployment itself.
pub fn run(args: Args, console: Console) -> Finish {
    let deployment_file = if args.cluster.is_dir() {
        args.cluster.join(DEPLOYMENT_FILE)
    } else {
        args.cluster.clone()
    };
    let stored = read_deployment(&deployment_file)?;
    let deployment = stored.deployment();

    let mut findings = Vec::new();
    for file in &args.files {
        findings.push(check_file(&stored, file, &args)?);
    }
    let guarantee = deployment.guarantee();
    if args.files.is_empty() {
        findings.push(offline::check_deployment(&stored, &deployment_file));
    } else if guarantee.is_void() {
        console.warn(&guarantee.to_string());
    }

    let valid = findings.iter().all(|finding| finding.valid);
    let result = json!({ "valid": valid, "checks": findings });
    let lines = findings.iter().map(|finding| format!("{finding}\n"));
    console.result(&result, || lines.collect())?;
    Ok(if valid { Exit::Done } else { Exit::Failed })
}

/// With a commitment the file is a block, and otherwise a certificate or a proof.
fn check_file(stored: &DeploymentFile, file: &Path, args: &Args) -> Result<Finding, Failure> {
    let deployment = stored.deployment();
    let Some(commitment) = args.commitment else {
        return Ok(offline::check_evidence(deployment, file)?);
    };
    let block = read_block(file, deployment.policy())?;
    if let Some(path) = &args.witness {
        let witness = offline::read_witness(path)?;
        return Ok(offline::check_witnessed(
            deployment, file, block, commitment, &witness,
        ));
    }
    let checked = offline::check_block(deployment, file, block, commitment);
    let mut finding = checked.map_err(Failure::input)?;
    if !finding.valid && matches!(stored.design(), Design::Fingerprint { .. }) {
        finding.add_note(
            "if its client committed junk shards or padding, give the --witness that \
             `cito get --witness` writes",
        );
    }
    Ok(finding)
}
