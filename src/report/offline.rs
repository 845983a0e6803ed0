//! Checking a deployment, a certificate, an incorrect-coding proof or a block, with no cluster.
//!
//! Something that can be read and does not hold is a [`Finding`], not an error.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytes::Bytes;
use serde::Serialize;

use crate::base::v1::records::{CertificateV1, ProofV1};
use crate::base::{Commitment, NodeName};
use crate::cluster::authority::read_pin;
use crate::cluster::folder::Cluster;
use crate::cluster::keys::read_key;
use crate::cluster::members::{MEMBER_FILE, read_member};
use crate::coding::{Header, IncorrectCodingProof, MAX_BLOCK_BYTES, Witness};
use crate::planner::request::DEFAULT_FAILURE_PROBABILITY;
use crate::planner::{Plan, recheck};
use crate::protocol::epochs::Contact;
use crate::protocol::{
    Certificate, Deployment, DeploymentFile, Deployments, Guarantee, HeaderError,
};
use crate::store::files::{self, FileError};

/// The longest file of a witness. The largest committee's has under 3 MiB.
const MAX_WITNESS_BYTES: usize = 16 << 20;

/// The largest failure bound that is still taken for a guarantee, unless the user sets another.
pub const LARGEST_ACCEPTED_BOUND: f64 = 1e-3;
/// How far rounding may take a planned bound past the probability that was asked for.
const ROUNDING: f64 = 1e-9;

/// Said of whatever may belong to an epoch that is not known here.
const MAY_BE_BEHIND: &str =
    "if there has been a later epoch, `cito epoch status` tells the folder of it";

/// Why a file cannot be judged as evidence.
#[derive(Debug, thiserror::Error)]
pub enum EvidenceError {
    /// It cannot be read, or it starts as evidence does and cannot be decoded.
    #[error(transparent)]
    File(#[from] FileError),
    /// This file starts with the tag of neither kind of evidence.
    #[error("{}: it is neither a certificate nor an incorrect-coding proof", .0.display())]
    NotEvidence(PathBuf),
}

/// What the check of one file came to. It displays as one line, and its fields are JSON that
/// scripts rely on.
#[derive(Serialize)]
pub struct Finding {
    file: String,
    kind: FileKind,
    /// Whether what the file claims holds.
    pub valid: bool,
    /// What holds, or why it does not.
    detail: String,
    /// Of a deployment with a guarantee: the failure bound that it states.
    #[serde(skip_serializing_if = "Option::is_none")]
    failure_bound: Option<f64>,
}

#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "lowercase")]
enum FileKind {
    Deployment,
    Block,
    Certificate,
    Proof,
    Member,
}

impl Finding {
    /// Adds a clause to its detail.
    pub fn add_note(&mut self, note: &str) {
        self.detail += &format!("; {note}");
    }

    fn valid(file: &Path, kind: FileKind, detail: String) -> Self {
        Self {
            file: file.display().to_string(),
            kind,
            valid: true,
            detail,
            failure_bound: None,
        }
    }

    fn invalid(file: &Path, kind: FileKind, reason: impl ToString) -> Self {
        Self {
            valid: false,
            ..Self::valid(file, kind, reason.to_string())
        }
    }
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let validity = if self.valid { "valid" } else { "INVALID" };
        let kind = match self.kind {
            FileKind::Deployment => "deployment",
            FileKind::Block => "block",
            FileKind::Certificate => "certificate",
            FileKind::Proof => "proof",
            FileKind::Member => "member",
        };
        write!(f, "{}: {validity} {kind}: {}", self.file, self.detail)
    }
}

/// Checks the keys of the deployment that was read from `file`, works out its guarantee again, and
/// holds its failure bound to the largest that is `accepted`.
pub fn check_deployment(stored: &DeploymentFile, file: &Path, accepted: f64) -> Finding {
    Finding {
        failure_bound: stored.deployment().guarantee().failure_bound,
        ..judge_deployment(stored, file, accepted)
    }
}

fn judge_deployment(stored: &DeploymentFile, file: &Path, accepted: f64) -> Finding {
    let deployment = stored.deployment();
    if let Err(error) = deployment.committee() {
        return Finding::invalid(file, FileKind::Deployment, error);
    }
    let plan = Plan::of(stored);
    let checked = match recheck(&plan) {
        Ok(checked) => checked,
        Err(error) => return Finding::invalid(file, FileKind::Deployment, error),
    };
    let promise = promise(deployment);
    if is_weaker_than(deployment, accepted) {
        let reason = format!("{promise}, and no more than {accepted:e} is accepted");
        return Finding::invalid(file, FileKind::Deployment, reason);
    }
    let mut detail = format!("{promise}; every key has its proof of possession; {checked}");
    if plan.scheme().trusts_seed() {
        detail += &format!("; its seed, {}, is taken on trust", plan.seed());
    }
    Finding::valid(file, FileKind::Deployment, detail)
}

/// Whether the deployment states a failure bound above `probability`.
pub fn is_weaker_than(deployment: &Deployment, probability: f64) -> bool {
    let bound = deployment.guarantee().failure_bound;
    bound.is_some_and(|bound| bound > probability * (1.0 + ROUNDING))
}

/// A warning, if the deployment has a guarantee that is weaker than the default one.
pub fn weakness(deployment: &Deployment) -> Option<String> {
    is_weaker_than(deployment, DEFAULT_FAILURE_PROBABILITY).then(|| {
        format!(
            "the guarantee is weaker than the usual {DEFAULT_FAILURE_PROBABILITY:e}: {}",
            promise(deployment)
        )
    })
}

/// What the deployment states, and on what condition.
fn promise(deployment: &Deployment) -> String {
    let faulty = deployment.thresholds().faulty();
    match deployment.guarantee().failure_bound {
        None => "it promises nothing".into(),
        Some(bound) => format!("it {}", Guarantee::promise(bound, faulty)),
    }
}

/// Checks that the newest epoch of `cluster` has the vote key in the folder `keys`, and that others
/// look for its holder at its own address and by its own TLS certificate.
pub fn check_member(cluster: &Cluster, keys: &Path) -> Result<Finding, FileError> {
    let invalid = |reason: String| Ok(Finding::invalid(keys, FileKind::Member, reason));
    let key = read_key(keys)?.public();
    let epoch = cluster.deployments.register().newest();
    let named = format!("its vote key, {},", NodeName::short_key(&key));
    let Some(node) = epoch.deployment.number_of(&key) else {
        return invalid(format!(
            "{named} is not in the deployment of epoch {}; {MAY_BE_BEHIND}",
            epoch.number
        ));
    };
    let config = &cluster.config;
    let (address, pin) = match &epoch.contacts()[node] {
        Contact::Founder(founder) => (
            config.addresses.nodes[*founder].clone(),
            config.pins.nodes.get(*founder).copied(),
        ),
        Contact::Card(card) => (card.address().clone(), Some(card.pin())),
    };
    let detail = format!(
        "{named} is that of node {node} of epoch {}, at {address}",
        epoch.number
    );
    if keys.join(MEMBER_FILE).exists() {
        let own = read_member(keys)?;
        if *own.address() != address {
            return invalid(format!(
                "{detail}, and its member file says {}",
                own.address()
            ));
        }
    }
    if pin.is_some() && pin != Some(read_pin(keys)?) {
        return invalid(format!(
            "{detail}, and the TLS certificate that is pinned for it is another"
        ));
    }
    Ok(Finding::valid(keys, FileKind::Member, detail))
}

/// The deployment that a header names or else, to refuse it, the current one.
pub fn deployment_for(deployments: &Deployments, header: &Header) -> Arc<Deployment> {
    let named = deployments.get(header.deployment());
    named.unwrap_or_else(|_| deployments.current())
}

/// Codes the `block` that was read from `file`, and compares its commitment with `expected`. Fails
/// if the deployment takes no block of that length.
pub fn check_block(
    deployment: &Deployment,
    file: &Path,
    block: Bytes,
    expected: Commitment,
) -> Result<Finding, HeaderError> {
    let found = deployment.encode(block)?.header().commitment();
    let detail = format!("its commitment is {found}");
    if found != expected {
        let reason = format!("{detail}, not {expected}");
        return Ok(Finding::invalid(file, FileKind::Block, reason));
    }
    Ok(Finding::valid(file, FileKind::Block, detail))
}

/// Reads the file that holds a block's witness.
pub fn read_witness(file: &Path) -> Result<Witness, FileError> {
    let bytes = files::read(file, MAX_WITNESS_BYTES)?;
    Witness::decode(bytes.into()).map_err(|error| FileError::invalid(file, error))
}

/// Checks that `witness` ties the `block` that was read from `file` to `expected`.
pub fn check_witnessed(
    deployment: &Deployment,
    file: &Path,
    block: Bytes,
    expected: Commitment,
    witness: &Witness,
) -> Finding {
    let invalid = |reason: String| Finding::invalid(file, FileKind::Block, reason);
    let header = &witness.header;
    if header.commitment() != expected {
        return invalid(format!(
            "the witness is of {}, not {expected}",
            header.commitment()
        ));
    }
    if let Err(error) = deployment.check_header(header) {
        return invalid(format!("the witness is refused: {error}"));
    }
    if !deployment
        .coding()
        .is_block_of(header, block, &witness.body)
    {
        return invalid(format!("the witness does not tie it to {expected}"));
    }
    let detail = format!("the witness ties it to {expected}");
    Finding::valid(file, FileKind::Block, detail)
}

/// Reads a certificate or an incorrect-coding proof, whichever the file's tag says, and checks it.
pub fn check_evidence(deployments: &Deployments, file: &Path) -> Result<Finding, EvidenceError> {
    let largest_proof = deployments.largest_proof();
    let bytes = Bytes::from(files::read(file, largest_proof.max(MAX_BLOCK_BYTES))?);
    let malformed = |error| FileError::invalid(file, error);
    let (mut finding, header) = if CertificateV1::FORMAT.is_tag_of(&bytes) {
        let certificate = Certificate::decode(bytes).map_err(malformed)?;
        let deployment = deployment_for(deployments, &certificate.header);
        (
            check_certificate(&deployment, file, &certificate),
            certificate.header,
        )
    } else if ProofV1::FORMAT.is_tag_of(&bytes) {
        let proof = IncorrectCodingProof::decode(bytes).map_err(malformed)?;
        let deployment = deployment_for(deployments, &proof.header);
        (check_proof(&deployment, file, &proof), proof.header)
    } else {
        return Err(EvidenceError::NotEvidence(file.into()));
    };
    if deployments.get(header.deployment()).is_err() {
        finding.add_note(MAY_BE_BEHIND);
    }
    Ok(finding)
}

fn check_certificate(deployment: &Deployment, file: &Path, certificate: &Certificate) -> Finding {
    if let Err(error) = certificate.verify(deployment) {
        return Finding::invalid(file, FileKind::Certificate, error);
    }
    let detail = format!(
        "{} nodes voted for {} in tier {}",
        certificate.signers().count(),
        certificate.header.commitment(),
        certificate.tier
    );
    Finding::valid(file, FileKind::Certificate, detail)
}

fn check_proof(deployment: &Deployment, file: &Path, proof: &IncorrectCodingProof) -> Finding {
    if let Err(error) = deployment.check_proof(proof) {
        return Finding::invalid(file, FileKind::Proof, error);
    }
    let detail = format!("{} in {}", proof.claim, proof.header.commitment());
    Finding::valid(file, FileKind::Proof, detail)
}
