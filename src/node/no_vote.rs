//! Why an upload got no vote, as that is counted and as it is told.

use crate::coding::BundleError;
use crate::protocol::node_rules::Refusal;
use crate::protocol::{CallError, Cause};
use crate::telemetry::metrics::{MALFORMED, ROOT_MISMATCH};

/// Why an upload got no vote.
pub(super) enum NoVote {
    /// It came whole, and does not verify.
    Unverified(Refusal),
    Other(CallError),
}

impl<E: Into<CallError>> From<E> for NoVote {
    fn from(error: E) -> Self {
        Self::Other(error.into())
    }
}

impl NoVote {
    /// The label under which it is counted.
    pub fn label(&self) -> &'static str {
        let error = match self {
            Self::Unverified(Refusal::Bundle(BundleError::Mismatch | BundleError::Fingerprint)) => {
                return ROOT_MISMATCH;
            }
            Self::Unverified(_) => return MALFORMED,
            Self::Other(error) => error,
        };
        match error.cause {
            Cause::Invalid | Cause::BadAnswer => MALFORMED,
            Cause::OtherDeployment => "other_deployment",
            Cause::NotFound => "incomplete",
            Cause::Deadline => "deadline",
            Cause::Exhausted => "no_room",
            Cause::TimedOut => "timed_out",
            Cause::Denied
            | Cause::Unsupported
            | Cause::Unavailable
            | Cause::Unreachable
            | Cause::Internal => "failure",
        }
    }

    /// What its caller is told.
    pub fn into_error(self) -> CallError {
        match self {
            Self::Unverified(refusal) => refusal.into(),
            Self::Other(error) => error,
        }
    }
}
