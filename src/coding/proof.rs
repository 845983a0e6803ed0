//! Proofs that a header commits to no block at all.

use std::fmt;

use bytes::Bytes;

use super::header::Header;
use crate::base::Layer;
use crate::base::codec::FormatError;
use crate::base::v1::records::ProofV1;
use crate::base::v2::records::ProofV2;

/// What is said to be wrong. Services only print it, and a coding judges it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Claim {
    /// Row `check` of the layer's matrix does not sum to zero. Symbol `omitted` is given by its
    /// hash.
    Check {
        layer: Layer,
        check: u32,
        omitted: u32,
    },
    /// The base layer's data symbol `index` has padding that is not zero.
    Padding { index: u32 },
    /// The row of the shards' fingerprints is no codeword.
    Row,
}

impl fmt::Display for Claim {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Check { layer, check, .. } => {
                write!(f, "check {check} of layer {layer} is violated")
            }
            Self::Padding { index } => write!(f, "the padding in data symbol {index} is not zero"),
            Self::Row => f.write_str("the shards' fingerprints lie on no codeword"),
        }
    }
}

/// Why a proof convicts nobody.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum ProofError {
    /// Its claim is about nothing.
    #[error("it names a layer, check or symbol that a block does not have")]
    NoSuchPlace,
    /// Its evidence is too long or too short.
    #[error("it has the wrong length for what it claims")]
    Length,
    /// It has too few fingerprints or too many, or one of a shard that does not exist.
    #[error("it does not name exactly as many shards as decode a block")]
    Entries,
    /// Its evidence is not what the header commits to.
    #[error("its symbols do not match the root")]
    Mismatch,
    /// Its evidence is real, and shows no fault.
    #[error("its symbols are correctly coded")]
    NothingWrong,
    /// Its deployment's nodes check the coding before they vote.
    #[error("under this scheme no committed block is incorrectly coded")]
    Needless,
}

/// A claim with its evidence. It convicts nobody until the deployment's coding has checked it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct IncorrectCodingProof {
    /// The header that is accused.
    pub header: Header,
    /// What is said to be wrong under it.
    pub claim: Claim,
    /// The evidence, which only the coding can read.
    pub body: Bytes,
}

impl IncorrectCodingProof {
    /// Its one encoding, which is in version 2 for a claim that version 1 does not have.
    pub fn encode(&self) -> Vec<u8> {
        let mut stored = ProofV1 {
            header: self.header.encode().into(),
            kind: ProofV1::PADDING,
            layer: 0,
            check: 0,
            index: 0,
            body: self.body.clone(),
        };
        match self.claim {
            Claim::Check {
                layer,
                check,
                omitted,
            } => {
                stored.kind = ProofV1::VIOLATED_CHECK;
                stored.layer = layer.number() as u8;
                stored.check = check;
                stored.index = omitted;
            }
            Claim::Padding { index } => stored.index = index,
            Claim::Row => {
                let ProofV1 { header, body, .. } = stored;
                return ProofV2 { header, body }.encode();
            }
        }
        stored.encode()
    }

    /// The inverse of [`Self::encode`]. It does not check the evidence.
    pub fn decode(bytes: Bytes) -> Result<Self, FormatError> {
        // A version that this build does not know is refused by the newest that it does.
        if ProofV2::FORMAT.version_of(&bytes) > Some(ProofV1::FORMAT.version) {
            let stored = ProofV2::decode(bytes)?;
            return Ok(Self {
                header: Header::decode(stored.header)?,
                claim: Claim::Row,
                body: stored.body,
            });
        }
        let stored = ProofV1::decode(bytes)?;
        let header = Header::decode(stored.header)?;
        let claim = match stored.kind {
            ProofV1::VIOLATED_CHECK => Claim::Check {
                layer: Layer::new(stored.layer.into()),
                check: stored.check,
                omitted: stored.index,
            },
            ProofV1::PADDING if stored.layer == 0 && stored.check == 0 => Claim::Padding {
                index: stored.index,
            },
            _ => return Err(FormatError::Invalid("claim")),
        };
        Ok(Self {
            header,
            claim,
            body: stored.body,
        })
    }
}
