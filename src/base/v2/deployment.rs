//! `deployment.json` of a fingerprint scheme, and its digest.
//!
//! It holds no prose and no claim: the guarantee follows from N, f and the fingerprints' length.

use bytes::BufMut;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use crate::base::codec::Format;
use crate::base::digest::DeploymentDigest;
use crate::base::v1::deployment::PolicyV1;

/// The file's `format` and `version`, which also open the bytes that are hashed.
pub const FORMAT: Format = Format {
    tag: "cito/deployment",
    version: 2,
};

/// The whole file.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct DeploymentV2 {
    /// The tag of [`FORMAT`].
    pub format: String,
    /// The version of [`FORMAT`].
    pub version: u64,
    /// [`Self::compute_digest`], in hexadecimal.
    pub digest: String,
    /// N.
    pub nodes: usize,
    /// f.
    pub faulty: usize,
    /// How a header holds the row of fingerprints.
    pub scheme: SchemeV2,
    /// The length of a fingerprint.
    pub fingerprint_bits: usize,
    /// What an experiment's draws follow from. No share depends on it.
    pub seed: u64,
    /// The terms of storage.
    pub policy: PolicyV1,
    /// Each node's key and proof of possession, in hexadecimal.
    pub members: Vec<(String, String)>,
}

/// The schemes of this version, each with the byte that is hashed for it.
#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum SchemeV2 {
    Fingerprint = 1,
    FingerprintTree = 2,
}

impl DeploymentV2 {
    /// Hashes every field, so that the digest also guards the file. `members` stands for the bytes
    /// of the keys and proofs, end to end.
    pub fn compute_digest(&self, members: &[u8]) -> DeploymentDigest {
        let mut bytes = FORMAT.writer();
        bytes.put_u64(self.nodes as u64);
        bytes.put_u64(self.faulty as u64);
        bytes.put_u8(self.scheme as u8);
        bytes.put_u64(self.fingerprint_bits as u64);
        bytes.put_u64(self.seed);
        bytes.put_u64(self.policy.max_block_bytes as u64);
        bytes.put_u64(self.policy.horizon_seconds.into());
        bytes.put_u8(self.policy.retention_seconds.is_some().into());
        bytes.put_u64(self.policy.retention_seconds.unwrap_or(0).into());
        bytes.put_slice(members);
        DeploymentDigest::from_bytes(Sha256::digest(bytes).into())
    }
}
