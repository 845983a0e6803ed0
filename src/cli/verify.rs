//! `cito verify`.

use std::path::{Path, PathBuf};

use bytes::Bytes;
use serde::Serialize;
use serde_json::json;

use super::common::{Console, Exit, Failure, Finish, read_block};
use crate::cluster::folder::{DEPLOYMENT_FILE, read_deployment};
use crate::coding::cit::header::MAX_BLOCK_BYTES;
use crate::coding::cit::{Commitment, IncorrectCodingProof, incorrect_coding};
use crate::planner::recheck;
use crate::protocol::{Certificate, Deployment, certificate};
use crate::store::files::{self, FileError};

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
    /// The deployment's file, or a folder that holds it: a cluster's, or one from `run --save`
    #[arg(
        long,
        visible_alias = "deployment",
        value_name = "DIR",
        env = "CITO_CLUSTER"
    )]
    cluster: PathBuf,
}

#[derive(Serialize)]
struct Check {
    file: String,
    kind: &'static str,
    valid: bool,
    detail: String,
}

impl Check {
    fn new(file: &Path, kind: &'static str, verdict: Result<String, String>) -> Self {
        Self {
            file: file.display().to_string(),
            kind,
            valid: verdict.is_ok(),
            detail: verdict.unwrap_or_else(|why| why),
        }
    }
}

pub fn run(args: Args, console: Console) -> Finish {
    let path = if args.cluster.is_dir() {
        args.cluster.join(DEPLOYMENT_FILE)
    } else {
        args.cluster
    };
    let deployment = read_deployment(&path)?;
    let check = |file: &PathBuf| {
        args.commitment.map_or_else(
            || evidence(&deployment, file),
            |commitment| block(&deployment, file, commitment),
        )
    };
    let mut checks = args
        .files
        .iter()
        .map(check)
        .collect::<Result<Vec<_>, _>>()?;
    if checks.is_empty() {
        let keys = deployment.committee().map_err(|error| error.to_string());
        let verdict =
            keys.and_then(|_| recheck(deployment.plan()).map_err(|error| error.to_string()));
        checks.push(Check::new(
            &path,
            "deployment",
            verdict.map(|checked| format!("every key has its proof of possession; {checked}")),
        ));
    } else if deployment.plan().guarantee.failure_bound.is_none() {
        console.warn(&deployment.plan().guarantee.to_string());
    }
    let valid = checks.iter().all(|check| check.valid);
    let line = |check: &Check| {
        format!(
            "{}: {} {}: {}\n",
            check.file,
            if check.valid { "valid" } else { "INVALID" },
            check.kind,
            check.detail
        )
    };
    console.result(&json!({ "valid": valid, "checks": checks }), || {
        checks.iter().map(line).collect()
    })?;
    Ok(if valid { Exit::Done } else { Exit::Failed })
}

fn block(deployment: &Deployment, file: &Path, commitment: Commitment) -> Result<Check, Failure> {
    let found = deployment
        .tree(read_block(file, deployment.policy())?)
        .map_err(Failure::input)?
        .header()
        .commitment();
    let verdict = if found == commitment {
        Ok(format!("its commitment is {found}"))
    } else {
        Err(format!("its commitment is {found}, not {commitment}"))
    };
    Ok(Check::new(file, "block", verdict))
}

fn evidence(deployment: &Deployment, file: &Path) -> Result<Check, Failure> {
    let limit = IncorrectCodingProof::largest(&deployment.plan().coding, MAX_BLOCK_BYTES)
        .max(MAX_BLOCK_BYTES);
    let bytes = Bytes::from(files::read(file, limit)?);
    if bytes.starts_with(certificate::FORMAT.tag.as_bytes()) {
        let certificate =
            Certificate::decode(bytes).map_err(|error| FileError::invalid(file, error))?;
        let holds = |()| {
            format!(
                "{} nodes voted for {} in tier {}",
                certificate.signers().count(),
                certificate.header.commitment(),
                certificate.tier
            )
        };
        Ok(Check::new(
            file,
            "certificate",
            certificate
                .verify(deployment)
                .map(holds)
                .map_err(|error| error.to_string()),
        ))
    } else if bytes.starts_with(incorrect_coding::FORMAT.tag.as_bytes()) {
        let proof =
            IncorrectCodingProof::decode(bytes).map_err(|error| FileError::invalid(file, error))?;
        let holds = |()| format!("{} in {}", proof.claim, proof.header.commitment());
        Ok(Check::new(
            file,
            "proof",
            deployment
                .check_proof(&proof)
                .map(holds)
                .map_err(|error| error.to_string()),
        ))
    } else {
        Err(FileError::invalid(file, "it is neither a certificate nor an incorrect-coding proof; to check a block, give --commitment").into())
    }
}
