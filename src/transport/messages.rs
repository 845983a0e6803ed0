//! The fields that many messages share.

use std::sync::Arc;

use bytes::Bytes;

use super::pb;
use super::status::tame;
use crate::base::{Commitment, DeploymentDigest, ProposalDigest};
use crate::protocol::epochs::Outline;
use crate::protocol::pages::{MAX_MARKS, Mark};
use crate::protocol::{CallError, Cause, Deployment, Deployments};
use crate::telemetry::alarms::{Condition, Raised, VERSION};

/// The longest gRPC message that a service or a caller takes, but for a put's ledger.
pub const MAX_MESSAGE_BYTES: usize = (1 << 20) + 1024;
/// The most of a peer's alarms that are kept.
const MAX_ALARMS: usize = 16;

/// A commitment, as a message's field.
pub fn commitment_field(commitment: Commitment) -> Bytes {
    Bytes::copy_from_slice(commitment.as_bytes())
}

/// Reads a message's commitment.
pub fn read_commitment(field: &[u8]) -> Result<Commitment, CallError> {
    let wrong_length =
        |_| Cause::Invalid.because(format!("a commitment has 32 bytes, not {}", field.len()));
    field
        .try_into()
        .map(Commitment::from_bytes)
        .map_err(wrong_length)
}

/// A deployment's digest, as a message's field.
pub fn deployment_field(deployment: &Deployment) -> Bytes {
    Bytes::copy_from_slice(deployment.digest().as_bytes())
}

/// The deployment that a request names, or the current one if it names none.
pub fn named_deployment(
    deployments: &Deployments,
    field: &[u8],
) -> Result<Arc<Deployment>, CallError> {
    if field.is_empty() {
        return Ok(deployments.current());
    }
    let digest = field
        .try_into()
        .map_err(|_| Cause::Invalid.because("a deployment's digest has 32 bytes"))?;
    Ok(deployments.get(DeploymentDigest::from_bytes(digest))?)
}

/// The digest of what `deployments` know of epochs, as a message's field.
pub fn outline_digest_field(deployments: &Deployments) -> Bytes {
    let digest = deployments.register().digest();
    digest.map_or(Bytes::new(), |it| Bytes::copy_from_slice(it.as_bytes()))
}

/// An outline, as a message's field.
pub fn outline_field(outline: &Outline) -> Bytes {
    match outline.rows() {
        [] => Bytes::new(),
        _ => outline.encode().into(),
    }
}

/// Reads the outline in a peer's answer.
pub fn read_outline(field: Bytes) -> Result<Outline, CallError> {
    Outline::decode(field).map_err(|error| CallError::from(error).in_answer())
}

/// Reads the digest of a proposal.
pub fn read_proposal_digest(field: &[u8]) -> Result<ProposalDigest, CallError> {
    let wrong_length = |_| Cause::Invalid.because("a proposal's digest has 32 bytes");
    let bytes = field.try_into().map_err(wrong_length)?;
    Ok(ProposalDigest::from_bytes(bytes))
}

/// Why the answer of node `answered` is of no use to a caller that meant another.
pub fn other_node(answered: u32) -> String {
    format!("node {answered} answers at its address")
}

/// Marks, as a message's field.
pub fn marks_field(marks: &[Mark]) -> Vec<pb::Mark> {
    let field = |mark: &Mark| pb::Mark {
        height: mark.height.number(),
        hash: Bytes::copy_from_slice(mark.hash.as_bytes()),
    };
    marks.iter().map(field).collect()
}

/// Reads a message's marks.
pub fn read_marks(field: &[pb::Mark]) -> Result<Vec<Mark>, CallError> {
    if field.len() > MAX_MARKS {
        return Err(Cause::Invalid.because(format!("a message has at most {MAX_MARKS} marks")));
    }
    let read = |mark: &pb::Mark| match mark.hash[..].try_into() {
        Ok(hash) => Ok(Mark::from_stored((mark.height, hash))),
        Err(_) => Err(Cause::Invalid.because("a running hash has 32 bytes")),
    };
    field.iter().map(read).collect()
}

/// Alarms, as a message's field.
pub fn alarms_field(alarms: Vec<Raised>) -> Vec<pb::Alarm> {
    let field = |Raised { kind, message }| pb::Alarm { kind, message };
    alarms.into_iter().map(field).collect()
}

/// Reads a peer's alarms, whose words are then safe to print.
pub fn read_alarms(field: &[pb::Alarm]) -> Vec<Raised> {
    let read = |alarm: &pb::Alarm| Raised {
        kind: tame(&alarm.kind),
        message: tame(&alarm.message),
    };
    field.iter().take(MAX_ALARMS).map(read).collect()
}

/// The answer of a service of this build that has these alarms.
pub fn alarms_response(alarms: Vec<Raised>) -> pb::AlarmsResponse {
    pb::AlarmsResponse {
        version: VERSION.into(),
        alarms: alarms_field(alarms),
    }
}

/// Reads a peer's answer to the call for its alarms, which release 1 does not have.
pub fn read_condition(
    answer: Result<pb::AlarmsResponse, CallError>,
) -> Result<Condition, CallError> {
    match answer {
        Ok(answer) => Ok(Condition {
            version: Some(tame(&answer.version)),
            alarms: read_alarms(&answer.alarms),
        }),
        Err(error) if error.cause == Cause::Unsupported => Ok(Condition::default()),
        Err(error) => Err(error),
    }
}
