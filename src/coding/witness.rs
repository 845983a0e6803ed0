//! A block's witness, as a record that can be saved and checked with no cluster.

use bytes::Bytes;

use super::header::Header;
use crate::base::codec::FormatError;
use crate::base::v2::records::WitnessV2;

/// What is said to tie some bytes to a header. It shows nothing until the deployment's coding has
/// checked it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Witness {
    /// The header of the block.
    pub header: Header,
    /// The evidence, which only the coding can read.
    pub body: Bytes,
}

impl Witness {
    /// Its one encoding.
    pub fn encode(&self) -> Vec<u8> {
        let stored = WitnessV2 {
            header: self.header.encode().into(),
            body: self.body.clone(),
        };
        stored.encode()
    }

    /// The inverse of [`Self::encode`]. It does not check the evidence.
    pub fn decode(bytes: Bytes) -> Result<Self, FormatError> {
        let stored = WitnessV2::decode(bytes)?;
        Ok(Self {
            header: Header::decode(stored.header)?,
            body: stored.body,
        })
    }
}
