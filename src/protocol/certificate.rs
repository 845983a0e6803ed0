//! A certificate: one aggregate signature, and a bitmap of the nodes that it sums.

use blst::min_sig as bls;
use bytes::Bytes;

use super::deployment::{Deployment, HeaderError};
use super::keys::{CommitteeError, Signature};
use super::vote::Statement;
use crate::base::codec::FormatError;
use crate::base::v1::records::CertificateV1;
use crate::base::{NodeId, Position, Tier, Time};
use crate::coding::Header;

/// Why a certificate shows nothing.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum CertificateError {
    /// Its header is not one of the deployment's.
    #[error(transparent)]
    Header(#[from] HeaderError),
    /// It names this tier, which does not exist.
    #[error("the deployment has no tier {0}")]
    Tier(Tier),
    /// Its bitmap has the wrong length, or names a node past the last.
    #[error("its bitmap of signers does not fit the committee")]
    Signers,
    /// It names too few signers.
    #[error("it has {votes} votes, and its tier needs {needed}")]
    TooFew { votes: usize, needed: usize },
    /// Those that it names have not all signed.
    #[error("its signature is not that of its signers")]
    Signature,
    /// The deployment's own keys cannot be trusted.
    #[error(transparent)]
    Committee(#[from] CommitteeError),
}

/// A claim that a block is available. Nothing follows from it until [`Certificate::verify`] accepts
/// it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Certificate {
    /// The block that was voted for.
    pub header: Header,
    /// Which share the signers hold.
    pub tier: Tier,
    /// The last moment at which the chain takes it.
    pub deadline: Time,
    /// Node i is bit i mod 8, from the least significant, of byte i / 8. A bitmap cannot count a
    /// signer twice.
    pub bitmap: Vec<u8>,
    /// The sum of the signers' votes.
    pub signature: Signature,
}

/// The byte of a bitmap that stands for `node`, and its bit in that byte.
fn place_of(node: NodeId) -> (usize, u8) {
    (node.position() / 8, 1 << (node.position() % 8))
}

/// The bitmap of these signers in a committee of `nodes`.
pub(super) fn bitmap(nodes: usize, signers: impl Iterator<Item = NodeId>) -> Vec<u8> {
    let mut bitmap = vec![0; nodes.div_ceil(8)];
    for (byte, bit) in signers.map(place_of) {
        bitmap[byte] |= bit;
    }
    bitmap
}

impl Certificate {
    /// Whether it names `node` as a signer.
    pub fn is_signed_by(&self, node: NodeId) -> bool {
        let (byte, bit) = place_of(node);
        self.bitmap.get(byte).is_some_and(|byte| byte & bit != 0)
    }

    /// The signers that it names, ascending.
    pub fn signers(&self) -> impl Iterator<Item = NodeId> {
        NodeId::first(self.bitmap.len() * 8).filter(|&node| self.is_signed_by(node))
    }

    /// Checks all but the deadline, which only the chain can judge.
    pub fn verify(&self, deployment: &Deployment) -> Result<(), CertificateError> {
        deployment.check_header(&self.header)?;
        let Some(&needed) = deployment.votes_needed().get(self.tier) else {
            return Err(CertificateError::Tier(self.tier));
        };
        let nodes = deployment.thresholds().nodes();
        if self.bitmap.len() != nodes.div_ceil(8)
            || self.signers().any(|node| node.position() >= nodes)
        {
            return Err(CertificateError::Signers);
        }
        let votes = self.signers().count();
        if votes < needed {
            return Err(CertificateError::TooFew { votes, needed });
        }
        let signature =
            bls::Signature::uncompress(&self.signature).map_err(|_| CertificateError::Signature)?;
        let message = Statement::new(&self.header, self.tier, self.deadline).encode();
        if !deployment
            .committee()?
            .verifies(self.signers(), &message, &signature)
        {
            return Err(CertificateError::Signature);
        }
        Ok(())
    }

    /// Its one encoding.
    pub fn encode(&self) -> Vec<u8> {
        let stored = CertificateV1 {
            header: self.header.encode().into(),
            tier: self.tier.number(),
            deadline: self.deadline.millis(),
            signers: self.bitmap.clone().into(),
            signature: self.signature,
        };
        stored.encode()
    }

    /// The inverse of [`Self::encode`]. It does not check the signature.
    pub fn decode(bytes: Bytes) -> Result<Self, FormatError> {
        let stored = CertificateV1::decode(bytes)?;
        Ok(Self {
            header: Header::decode(stored.header)?,
            tier: Tier::new(stored.tier),
            deadline: Time::from_millis(stored.deadline),
            bitmap: stored.signers.to_vec(),
            signature: stored.signature,
        })
    }
}
