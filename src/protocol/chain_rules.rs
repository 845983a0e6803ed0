//! The checks that a contract would run.

use super::certificate::CertificateError;
use super::deployment::ConvictionError;
use super::{Certificate, Deployment, Policy, Time};
use crate::coding::cit::IncorrectCodingProof;

/// What the chain holds of one commitment.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Record {
    /// Where the certificate stands in the log, from 1.
    pub height: u64,
    pub certificate: Certificate,
    /// Where the incorrect-coding proof stands, if the block was marked invalid.
    pub invalid_at: Option<u64>,
}

/// The chain's answer about one commitment. Its parts were read together: if there is no record,
/// no certificate with a deadline before `now` will ever be accepted.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Lookup {
    pub now: Time,
    pub record: Option<Record>,
}

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum Rejection {
    #[error("the certificate is not valid: {0}")]
    Certificate(#[from] CertificateError),
    #[error("the certificate's deadline passed {} ms ago", now - deadline)]
    Late { deadline: Time, now: Time },
    #[error("the incorrect-coding proof is not valid: {0}")]
    Proof(#[from] ConvictionError),
    #[error("the proof is about a block that was never committed")]
    NotCommitted,
}

/// A certificate or a proof that has been verified. The log takes nothing else.
#[derive(Debug, Clone)]
pub struct Verified<T>(T);

impl<T> Verified<T> {
    pub fn get(&self) -> &T {
        &self.0
    }
}

impl Verified<Certificate> {
    pub fn certificate(
        deployment: &Deployment,
        certificate: Certificate,
    ) -> Result<Self, Rejection> {
        certificate.verify(deployment)?;
        Ok(Self(certificate))
    }

    /// Whether the log takes this certificate at `now`. `false` means that what it has stands.
    pub fn is_news(
        &self,
        policy: &Policy,
        record: Option<&Record>,
        now: Time,
    ) -> Result<bool, Rejection> {
        let deadline = self.0.deadline;
        // A second certificate counts only if it extends the retention. Otherwise a block that was
        // put again near the end of its term would be acknowledged and then dropped.
        let stands = |record: &Record| {
            record.invalid_at.is_some()
                || policy.retained_until(record.certificate.deadline)
                    >= policy.retained_until(deadline)
        };
        if record.is_some_and(stands) {
            return Ok(false);
        }
        // Past the deadline, its signers may have dropped their shares.
        if now > deadline {
            Err(Rejection::Late { deadline, now })
        } else {
            Ok(true)
        }
    }
}

impl Verified<IncorrectCodingProof> {
    pub fn proof(deployment: &Deployment, proof: IncorrectCodingProof) -> Result<Self, Rejection> {
        deployment.check_proof(&proof)?;
        Ok(Self(proof))
    }
}
