//! A block's header, whose hash is its commitment.

use bytes::Bytes;
use sha2::{Digest, Sha256};

use crate::base::codec::FormatError;
use crate::base::v1::records::HeaderV1;
use crate::base::{Commitment, DeploymentDigest};

/// The longest block of any deployment: 256 MiB.
pub const MAX_BLOCK_BYTES: usize = 256 << 20;

/// What a commitment commits to.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Header {
    deployment: DeploymentDigest,
    length: usize,
    root: Bytes,
    commitment: Commitment,
}

impl Header {
    /// The header of a block of `length` bytes that a deployment has coded to `root`.
    pub fn new(deployment: DeploymentDigest, length: usize, root: Bytes) -> Self {
        let hash = Sha256::digest(encode(deployment, length, &root));
        Self {
            deployment,
            length,
            root,
            commitment: Commitment::from_bytes(hash.into()),
        }
    }

    /// The deployment that the block was coded for.
    pub fn deployment(&self) -> DeploymentDigest {
        self.deployment
    }

    /// The block's length in bytes (b).
    pub fn length(&self) -> usize {
        self.length
    }

    /// What every symbol is verified against. Only the deployment's coding can read it.
    pub fn root(&self) -> &[u8] {
        &self.root
    }

    /// The block's name.
    pub fn commitment(&self) -> Commitment {
        self.commitment
    }

    /// Its one encoding, which the commitment is the hash of.
    pub fn encode(&self) -> Vec<u8> {
        encode(self.deployment, self.length, &self.root)
    }

    /// The inverse of [`Self::encode`]. It refuses a length over [`MAX_BLOCK_BYTES`].
    pub fn decode(bytes: Bytes) -> Result<Self, FormatError> {
        let stored = HeaderV1::decode(bytes)?;
        if stored.length > MAX_BLOCK_BYTES as u64 {
            return Err(FormatError::Invalid("block length"));
        }
        // Copied, since a header is kept and a slice would pin the whole message that it came in.
        let root = Bytes::copy_from_slice(&stored.root);
        let deployment = DeploymentDigest::from_bytes(stored.deployment);
        Ok(Self::new(deployment, stored.length as usize, root))
    }
}

fn encode(deployment: DeploymentDigest, length: usize, root: &Bytes) -> Vec<u8> {
    let stored = HeaderV1 {
        deployment: *deployment.as_bytes(),
        length: length as u64,
        root: root.clone(),
    };
    stored.encode()
}
