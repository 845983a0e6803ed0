//! A block's header, and the commitment that names it.

use std::fmt;
use std::str::FromStr;

use bytes::{BufMut, Bytes};
use sha2::{Digest, Sha256};

use super::hash::{HASH_BYTES, Hash};
use crate::base::codec::{Format, FormatError, Writer};

/// The longest block of any deployment: 256 MiB.
pub const MAX_BLOCK_BYTES: usize = 256 << 20;

const FORMAT: Format = Format {
    tag: "cito/header",
    version: 1,
};

/// The name of a block on the chain: the hash of its header. Written as 64 hexadecimal digits.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Commitment(Hash);

impl Commitment {
    /// The commitment with these bytes.
    pub fn from_bytes(bytes: [u8; 32]) -> Self {
        Self(bytes)
    }

    /// The 32 bytes of the hash.
    pub fn as_bytes(&self) -> &[u8; 32] {
        &self.0
    }
}

impl fmt::Display for Commitment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&hex::encode(self.0))
    }
}

impl fmt::Debug for Commitment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Commitment({self})")
    }
}

/// Why some text is no commitment.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("a commitment is 64 hexadecimal digits, and this {0}")]
pub struct ParseCommitmentError(String);

impl FromStr for Commitment {
    type Err = ParseCommitmentError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let text = text.trim();
        let digits = text
            .strip_prefix("0x")
            .or(text.strip_prefix("0X"))
            .unwrap_or(text);
        if let Some(stray) = digits.chars().find(|digit| !digit.is_ascii_hexdigit()) {
            return Err(ParseCommitmentError(format!("holds {stray:?}")));
        }
        let mut bytes = [0; HASH_BYTES];
        hex::decode_to_slice(digits, &mut bytes)
            .map_err(|_| ParseCommitmentError(format!("has {}", digits.len())))?;
        Ok(Self(bytes))
    }
}

/// What a commitment commits to.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Header {
    deployment: Hash,
    length: usize,
    root: Bytes,
    commitment: Commitment,
}

impl Header {
    /// `root` is the hashes of the top layer, end to end.
    pub fn new(deployment: Hash, length: usize, root: Bytes) -> Self {
        let mut header = Self {
            deployment,
            length,
            root,
            commitment: Commitment([0; HASH_BYTES]),
        };
        header.commitment = Commitment(Sha256::digest(header.encode()).into());
        header
    }

    /// The digest of the deployment whose tree this is.
    pub fn deployment(&self) -> &Hash {
        &self.deployment
    }

    /// The block's length in bytes (b).
    pub fn length(&self) -> usize {
        self.length
    }

    pub fn root(&self) -> &[u8] {
        &self.root
    }

    /// The committed hash of a symbol of the top layer.
    pub fn root_hash(&self, index: u32) -> Option<&Hash> {
        self.root.as_chunks().0.get(index as usize)
    }

    pub fn commitment(&self) -> Commitment {
        self.commitment
    }

    pub fn encode(&self) -> Vec<u8> {
        let mut bytes = FORMAT.writer();
        bytes.put_slice(&self.deployment);
        bytes.put_u64(self.length as u64);
        bytes.put_counted(&self.root);
        bytes
    }

    pub fn decode(bytes: Bytes) -> Result<Self, FormatError> {
        let mut reader = FORMAT.reader(bytes)?;
        let (deployment, length, root) = (reader.array()?, reader.u64()?, reader.counted()?);
        reader.finish()?;
        if length > MAX_BLOCK_BYTES as u64 {
            return Err(FormatError::Invalid("block length"));
        }
        // Copied, since a header is kept and a slice would pin the whole message that it came in.
        Ok(Self::new(
            deployment,
            length as usize,
            Bytes::copy_from_slice(&root),
        ))
    }
}
