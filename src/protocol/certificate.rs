//! A certificate: one aggregate signature, and a bitmap of the nodes that it sums.

use blst::min_sig as bls;
use bytes::{BufMut, Bytes};

use super::deployment::HeaderError;
use super::keys::CommitteeError;
use super::{Deployment, Signature, Statement, Time};
use crate::base::NodeId;
use crate::base::codec::{Format, FormatError, Writer};
use crate::coding::cit::Header;

pub const FORMAT: Format = Format {
    tag: "cito/certificate",
    version: 1,
};

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum CertificateError {
    #[error(transparent)]
    Header(#[from] HeaderError),
    #[error("the deployment has no tier {0}")]
    Tier(u8),
    #[error("its bitmap of signers does not fit the committee")]
    Signers,
    #[error("it has {votes} votes, and its tier needs {needed}")]
    TooFew { votes: usize, needed: usize },
    #[error("its signature is not that of its signers")]
    Signature,
    #[error(transparent)]
    Committee(#[from] CommitteeError),
}

/// A claim that a block is available. Nothing follows from it until [`Certificate::verify`] accepts it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Certificate {
    pub header: Header,
    pub tier: u8,
    pub deadline: Time,
    /// Node i is bit i mod 8, from the least significant, of byte i / 8. A bitmap cannot count a
    /// signer twice.
    pub bitmap: Vec<u8>,
    pub signature: Signature,
}

impl Certificate {
    pub(super) fn new(
        header: Header,
        tier: u8,
        deadline: Time,
        nodes: usize,
        signers: &[NodeId],
        signature: Signature,
    ) -> Self {
        let mut bitmap = vec![0; nodes.div_ceil(8)];
        signers
            .iter()
            .for_each(|&node| bitmap[node as usize / 8] |= 1 << (node % 8));
        Self {
            header,
            tier,
            deadline,
            bitmap,
            signature,
        }
    }

    pub fn is_signed_by(&self, node: NodeId) -> bool {
        self.bitmap
            .get(node as usize / 8)
            .is_some_and(|byte| byte >> (node % 8) & 1 == 1)
    }

    pub fn signers(&self) -> impl Iterator<Item = NodeId> {
        (0..self.bitmap.len() as NodeId * 8).filter(|&node| self.is_signed_by(node))
    }

    /// Checks all but the deadline, which only the chain can judge.
    pub fn verify(&self, deployment: &Deployment) -> Result<(), CertificateError> {
        deployment.check_header(&self.header)?;
        let plan = deployment.plan();
        let needed = plan
            .assignment
            .tiers
            .get(usize::from(self.tier))
            .ok_or(CertificateError::Tier(self.tier))?
            .votes;
        let nodes = plan.thresholds.nodes();
        if self.bitmap.len() != nodes.div_ceil(8)
            || self.signers().any(|node| node as usize >= nodes)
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
        deployment
            .committee()?
            .verifies(self.signers(), &message, &signature)
            .then_some(())
            .ok_or(CertificateError::Signature)
    }

    pub fn encode(&self) -> Vec<u8> {
        let mut bytes = FORMAT.writer();
        bytes.put_counted(&self.header.encode());
        bytes.put_u8(self.tier);
        bytes.put_u64(self.deadline);
        bytes.put_counted(&self.bitmap);
        bytes.put_slice(&self.signature);
        bytes
    }

    pub fn decode(bytes: Bytes) -> Result<Self, FormatError> {
        let mut reader = FORMAT.reader(bytes)?;
        let header = Header::decode(reader.counted()?)?;
        let (tier, deadline, bitmap, signature) = (
            reader.u8()?,
            reader.u64()?,
            reader.counted()?.to_vec(),
            reader.array()?,
        );
        reader.finish()?;
        Ok(Self {
            header,
            tier,
            deadline,
            bitmap,
            signature,
        })
    }
}
