//! What the chain knows, and the checks that a contract would run.

use std::time::Duration;

use serde::Serialize;

use super::certificate::{Certificate, CertificateError};
use super::deployment::ConvictionError;
use super::deployments::Deployments;
use super::epochs::{Term, TermError};
use super::policy::Policy;
use crate::base::{Commitment, Height, Time};
use crate::coding::IncorrectCodingProof;

/// Where the chain stands.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Head {
    /// The height of the log's last entry.
    pub height: Height,
    /// The chain's time, which never goes back.
    pub now: Time,
}

/// One entry of the log: a certificate or a proof.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Entry {
    /// Where it stands.
    pub height: Height,
    /// The block that it is about.
    pub commitment: Commitment,
}

/// What the chain holds of one commitment.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Record {
    /// Where the certificate stands in the log.
    pub height: Height,
    /// The latest certificate that the log took.
    pub certificate: Certificate,
    /// When it took that, if it knows.
    pub taken_at: Option<Time>,
    /// What its system's clock said then. That may be wrong, but it counts the chain's outages.
    pub system_time: Option<Time>,
    /// Where the incorrect-coding proof stands, if the block was marked invalid.
    pub invalid_at: Option<Height>,
    /// Whether the chain has lost that proof with its disk. Retrieving the block gives it again.
    pub lacks_proof: bool,
}

/// The chain's answer about one commitment. Its parts were read together: if there is no record,
/// no certificate with a deadline before `now` will ever be accepted.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Lookup {
    /// The chain's time.
    pub now: Time,
    /// `None` if the block is not committed.
    pub record: Option<Record>,
}

/// What has become of a block. It serialises as its [name](Self::name).
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum BlockState {
    /// The chain has no certificate of it.
    Unknown,
    /// It is committed, and its nodes must keep it.
    Committed,
    /// It was committed, and its retention has ended.
    Expired,
    /// It was proved to be incorrectly coded. That is final.
    Invalid,
}

impl BlockState {
    /// The word that users see.
    pub fn name(self) -> &'static str {
        match self {
            Self::Unknown => "unknown",
            Self::Committed => "committed",
            Self::Expired => "expired",
            Self::Invalid => "invalid",
        }
    }
}

impl Record {
    /// When the block's retention ends, under its deployment's policy.
    pub fn retained_until(&self, policy: &Policy) -> Time {
        policy.retained_until(self.certificate.deadline)
    }

    /// Whether the log has no use for a further certificate with this deadline.
    ///
    /// A second certificate counts only if it extends the retention. It must count then: otherwise
    /// a block that was put again near the end of its term would be acknowledged and then dropped.
    pub fn covers(&self, policy: &Policy, deadline: Time) -> bool {
        self.invalid_at.is_some() || self.retained_until(policy) >= policy.retained_until(deadline)
    }

    /// The block's state at `now`, under its deployment's policy.
    pub fn state(&self, policy: &Policy, now: Time) -> BlockState {
        if self.invalid_at.is_some() {
            BlockState::Invalid
        } else if now > self.retained_until(policy) {
            BlockState::Expired
        } else {
            BlockState::Committed
        }
    }
}

impl Lookup {
    /// The block's state, under its deployment's policy.
    pub fn state(&self, policy: &Policy) -> BlockState {
        match &self.record {
            Some(record) => record.state(policy, self.now),
            None => BlockState::Unknown,
        }
    }
}

/// Why the chain does not take a certificate or a proof.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum Rejection {
    /// The certificate does not verify.
    #[error("the certificate is not valid: {0}")]
    Certificate(#[from] CertificateError),
    /// It verifies, but came this long after its deadline.
    #[error("the certificate's deadline passed {} ms ago", .0.as_millis())]
    Late(Duration),
    /// It verifies, but its epoch takes no block.
    #[error("the certificate is refused: {0}")]
    Term(#[from] TermError),
    /// The proof does not verify.
    #[error("the incorrect-coding proof is not valid: {0}")]
    Proof(#[from] ConvictionError),
    /// It verifies, but there is nothing to mark invalid.
    #[error("the proof is about a block that was never committed")]
    NotCommitted,
}

/// A certificate or a proof that has been verified. The log takes nothing else.
#[derive(Debug, Clone)]
pub struct Verified<T> {
    value: T,
    /// That of the deployment which it was verified against.
    policy: Policy,
    /// That deployment's, as it stood then. If it has been cut short since, the certificate was
    /// signed before that, and its own deadline comes first.
    term: Term,
}

impl<T> Verified<T> {
    /// What was verified.
    pub fn get(&self) -> &T {
        &self.value
    }
}

impl Verified<Certificate> {
    /// Verifies a certificate against the deployment that it names.
    pub fn certificate(
        deployments: &Deployments,
        certificate: Certificate,
    ) -> Result<Self, Rejection> {
        let deployment = deployments
            .of(&certificate.header)
            .map_err(CertificateError::from)?;
        certificate.verify(&deployment)?;
        Ok(Self {
            value: certificate,
            policy: *deployment.policy(),
            term: deployments.term(&deployment),
        })
    }

    /// Whether the log has no use for this certificate, because `record` stands.
    pub fn adds_nothing_to(&self, record: &Record) -> bool {
        record.covers(&self.policy, self.value.deadline)
    }

    /// Refuses it outside its epoch's term, and past its deadline, when its signers may have dropped
    /// their shares.
    pub fn check_in_time(&self, now: Time) -> Result<(), Rejection> {
        self.term.check(now)?;
        match now.since(self.value.deadline) {
            Some(late) if !late.is_zero() => Err(Rejection::Late(late)),
            _ => Ok(()),
        }
    }
}

impl Verified<IncorrectCodingProof> {
    /// Verifies a proof against the deployment that it names.
    pub fn proof(
        deployments: &Deployments,
        proof: IncorrectCodingProof,
    ) -> Result<Self, Rejection> {
        let deployment = deployments
            .of(&proof.header)
            .map_err(ConvictionError::from)?;
        deployment.check_proof(&proof)?;
        Ok(Self {
            value: proof,
            policy: *deployment.policy(),
            term: deployments.term(&deployment),
        })
    }
}
