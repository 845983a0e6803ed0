//! The fields that both versions store alike.

use super::error::DeploymentError;
use crate::base::v1::deployment::PolicyV1;
use crate::base::{ByNode, Thresholds};
use crate::protocol::keys::Member;
use crate::protocol::policy::Policy;

/// One well-formed key for each node.
pub(super) fn read_members(
    stored: &[(String, String)],
    thresholds: Thresholds,
) -> Result<ByNode<Member>, DeploymentError> {
    let read_member = |(key, possession): &(String, String)| {
        let mut member = Member {
            key: [0; 96],
            possession: [0; 48],
        };
        hex::decode_to_slice(key, &mut member.key).ok()?;
        hex::decode_to_slice(possession, &mut member.possession).ok()?;
        Some(member)
    };
    let members: Option<ByNode<Member>> = stored.iter().map(read_member).collect();
    members
        .filter(|members| members.count() == thresholds.nodes())
        .ok_or(DeploymentError::Members)
}

/// Terms of storage that a deployment can have.
pub(super) fn read_policy(stored: &PolicyV1) -> Result<Policy, DeploymentError> {
    let policy = Policy {
        max_block_bytes: stored.max_block_bytes,
        horizon_seconds: stored.horizon_seconds,
        retention_seconds: stored.retention_seconds,
    };
    Ok(policy.check()?)
}

/// The inverse of [`read_policy`].
pub(super) fn stored_policy(policy: Policy) -> PolicyV1 {
    PolicyV1 {
        max_block_bytes: policy.max_block_bytes,
        horizon_seconds: policy.horizon_seconds,
        retention_seconds: policy.retention_seconds,
    }
}
