//! The fields that many messages share.

use std::sync::Arc;

use bytes::Bytes;

use crate::base::{Commitment, DeploymentDigest};
use crate::protocol::{CallError, Cause, Deployment, Deployments};

/// The longest gRPC message that a service or a caller takes, but for a put's ledger.
pub const MAX_MESSAGE_BYTES: usize = (1 << 20) + 1024;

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
pub fn named_deployment<'a>(
    deployments: &'a Deployments,
    field: &[u8],
) -> Result<&'a Arc<Deployment>, CallError> {
    if field.is_empty() {
        return Ok(deployments.current());
    }
    let digest = field
        .try_into()
        .map_err(|_| Cause::Invalid.because("a deployment's digest has 32 bytes"))?;
    Ok(deployments.get(DeploymentDigest::from_bytes(digest))?)
}
