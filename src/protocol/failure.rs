//! Why a call between services failed, on either side of the wire.

use super::chain_rules::Rejection;
use super::deployment::HeaderError;
use super::epochs::{AdmissionError, RegisterError, ReportError, TermError};
use super::node_rules::Refusal;
use crate::base::codec::FormatError;
use crate::coding::BundleError;

/// The kind of a failure. Code decides by this, and never by the message.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Cause {
    /// The request is wrong, and would be wrong again.
    Invalid,
    /// The peer does not serve the caller's deployment, or takes no new block for it.
    OtherDeployment,
    /// The peer will not do this.
    Denied,
    /// The peer has no such call: it is of an earlier release, or was not started to offer it.
    Unsupported,
    /// The peer does not have the block, or a part of it that the call needs.
    NotFound,
    /// A vote's deadline has passed, or lies too far ahead.
    Deadline,
    /// A quota, a limit or the disk is used up.
    Exhausted,
    /// The peer cannot serve now, or cannot reach a service that it needs.
    Unavailable,
    /// The connection could not be made, or broke.
    Unreachable,
    /// The call did not end within its timeout.
    TimedOut,
    /// The peer's answer is wrong. Only a caller concludes this: no status maps to it.
    BadAnswer,
    /// Something failed that should not.
    Internal,
}

/// A failed call.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct CallError {
    /// Its kind.
    pub cause: Cause,
    /// What happened, for people. A peer's words in it are safe to print.
    pub message: String,
}

impl Cause {
    /// A failure of this kind.
    pub fn because(self, message: impl ToString) -> CallError {
        CallError {
            cause: self,
            message: message.to_string(),
        }
    }

    /// Whether the same call could succeed later.
    pub fn is_transient(self) -> bool {
        !matches!(
            self,
            Self::Invalid | Self::OtherDeployment | Self::Denied | Self::Unsupported
        )
    }
}

impl CallError {
    /// Blames the answer, where reading it gave the error that a wrong request would.
    pub fn in_answer(self) -> Self {
        match self.cause {
            Cause::Invalid => Cause::BadAnswer.because(self.message),
            _ => self,
        }
    }
}

impl From<FormatError> for CallError {
    fn from(error: FormatError) -> Self {
        Cause::Invalid.because(format!("a message is malformed: {error}"))
    }
}

impl From<BundleError> for CallError {
    fn from(error: BundleError) -> Self {
        match error {
            BundleError::NotHeld(_) => Cause::NotFound.because(error),
            _ => Cause::Invalid.because(error),
        }
    }
}

impl From<HeaderError> for CallError {
    fn from(error: HeaderError) -> Self {
        match error {
            HeaderError::OtherDeployment { .. } => {
                Cause::OtherDeployment.because(format!("the request is refused: {error}"))
            }
            _ => Cause::Invalid.because(error),
        }
    }
}

impl From<Refusal> for CallError {
    fn from(refusal: Refusal) -> Self {
        let cause = match refusal {
            Refusal::Header(HeaderError::OtherDeployment { .. }) => Cause::OtherDeployment,
            Refusal::Term(_) | Refusal::NoMember => Cause::OtherDeployment,
            Refusal::DeadlinePassed | Refusal::PastHorizon(_) => Cause::Deadline,
            Refusal::Incomplete(_) | Refusal::NoHeader => Cause::NotFound,
            _ => Cause::Invalid,
        };
        cause.because(refusal)
    }
}

impl From<Rejection> for CallError {
    fn from(rejection: Rejection) -> Self {
        match rejection {
            Rejection::Late(_) => Cause::Deadline.because(rejection),
            Rejection::Term(_) => Cause::OtherDeployment.because(rejection),
            _ => Cause::Invalid.because(rejection),
        }
    }
}

impl From<TermError> for CallError {
    fn from(error: TermError) -> Self {
        Cause::OtherDeployment.because(error)
    }
}

impl From<AdmissionError> for CallError {
    fn from(error: AdmissionError) -> Self {
        Cause::Invalid.because(error)
    }
}

impl From<RegisterError> for CallError {
    fn from(error: RegisterError) -> Self {
        Cause::Invalid.because(error)
    }
}

impl From<ReportError> for CallError {
    fn from(error: ReportError) -> Self {
        match error {
            ReportError::Signature(_) => Cause::Invalid.because(error),
            ReportError::NotDue | ReportError::Early => Cause::Unavailable.because(error),
        }
    }
}
