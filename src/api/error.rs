//! The library's one error.

use std::fmt;

use bytes::Bytes;

use crate::protocol::{CallError, Cause};

/// What kind of thing went wrong.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The arguments or the cluster's files are wrong, and trying again will not help.
    BadInput,
    /// A service could not be reached, was busy, or answered wrongly. Try again.
    Unavailable,
    /// Too few nodes voted. The block is not on the chain.
    NotCommitted,
    /// The chain does not know the commitment.
    UnknownCommitment,
    /// Too few nodes served their symbols. Try later, unless the message says that the block's
    /// retention has ended, or that the chain has convicted it.
    Stalled,
    /// The commitment is to no block at all, as a verified proof shows. This is final.
    IncorrectCoding,
    /// A certificate, a proof or a block was checked offline, and does not hold.
    Invalid,
}

/// A failure, with its cause in words.
#[derive(Clone, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    kind: ErrorKind,
    message: String,
    proof: Option<Bytes>,
}

/// It leaves out the proof, which may have megabytes.
impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Error")
            .field("kind", &self.kind)
            .field("message", &self.message)
            .finish_non_exhaustive()
    }
}

impl Error {
    /// What kind of thing went wrong.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// The encoded proof of an [`ErrorKind::IncorrectCoding`], which
    /// [`Verifier::proof`](crate::Verifier::proof) checks.
    pub fn proof(&self) -> Option<&[u8]> {
        self.proof.as_deref()
    }

    pub(super) fn new(kind: ErrorKind, message: impl ToString) -> Self {
        Self {
            kind,
            message: message.to_string(),
            proof: None,
        }
    }

    pub(super) fn with_proof(self, proof: Option<Bytes>) -> Self {
        Self { proof, ..self }
    }

    pub(super) fn bad_input(error: impl ToString) -> Self {
        Self::new(ErrorKind::BadInput, error)
    }

    pub(super) fn of_call(error: CallError) -> Self {
        let kind = match error.cause {
            Cause::Invalid | Cause::OtherDeployment => ErrorKind::BadInput,
            Cause::NotFound => ErrorKind::UnknownCommitment,
            _ => ErrorKind::Unavailable,
        };
        Self::new(kind, error.message)
    }
}
