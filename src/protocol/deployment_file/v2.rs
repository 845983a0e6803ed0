//! From a fingerprint deployment's parts to format version 2, and back.

use super::common::{read_members, read_policy, stored_policy};
use super::contents::{Contents, Design};
use super::error::DeploymentError;
use crate::base::v2::deployment::{DeploymentV2, FORMAT, SchemeV2};
use crate::base::{DeploymentDigest, Thresholds};
use crate::coding::fingerprint::{RowForm, Sharding};

/// The contents of the file, and the digest that it claims for them.
pub(super) fn parse(text: &str) -> Result<(Contents, String), DeploymentError> {
    let file: DeploymentV2 = serde_json::from_str(text).map_err(DeploymentError::SyntaxV2)?;
    let thresholds = Thresholds::new(file.nodes, file.faulty)?;
    let members = read_members(&file.members, thresholds)?;
    let form = match file.scheme {
        SchemeV2::Fingerprint => RowForm::Listed,
        SchemeV2::FingerprintTree => RowForm::Tree,
    };
    let sharding = Sharding::new(thresholds, form, Some(file.fingerprint_bits))?;
    let policy = read_policy(&file.policy)?;
    if policy.max_block_bytes > sharding.longest_block() {
        return Err(DeploymentError::Field("longest block"));
    }
    let seed = file.seed;
    let contents = Contents {
        design: Design::Fingerprint { sharding, seed },
        policy,
        members,
    };
    Ok((contents, file.digest))
}

/// The digest that names these contents.
pub(super) fn digest(sharding: Sharding, seed: u64, contents: &Contents) -> DeploymentDigest {
    stored(sharding, seed, contents).compute_digest(&contents.member_bytes())
}

/// The whole file.
pub(super) fn file(
    sharding: Sharding,
    seed: u64,
    contents: &Contents,
    digest: DeploymentDigest,
) -> DeploymentV2 {
    DeploymentV2 {
        digest: digest.to_string(),
        members: contents.members_in_hex(),
        ..stored(sharding, seed, contents)
    }
}

/// Every field but the two that are in hexadecimal, which are left empty.
fn stored(sharding: Sharding, seed: u64, contents: &Contents) -> DeploymentV2 {
    DeploymentV2 {
        format: FORMAT.tag.into(),
        version: FORMAT.version.into(),
        digest: String::new(),
        nodes: sharding.thresholds().nodes(),
        faulty: sharding.thresholds().faulty(),
        scheme: match sharding.form() {
            RowForm::Listed => SchemeV2::Fingerprint,
            RowForm::Tree => SchemeV2::FingerprintTree,
        },
        fingerprint_bits: sharding.fingerprint_bits(),
        seed,
        policy: stored_policy(contents.policy),
        members: Vec::new(),
    }
}
