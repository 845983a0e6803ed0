//! A failed call as a gRPC status, and back.

use std::error::Error;

use tonic::{Code, Status};

use crate::protocol::{CallError, Cause};

/// The most characters of a peer's explanation that are kept.
const MAX_MESSAGE_CHARS: usize = 400;

/// A peer's text, made safe for a terminal or a log.
pub fn tame(text: &str) -> String {
    let kept = text.chars().take(MAX_MESSAGE_CHARS);
    kept.map(|letter| if letter.is_control() { ' ' } else { letter })
        .collect()
}

/// The words of the innermost error, which says what really happened.
pub(super) fn root_cause(mut error: &(dyn Error + 'static)) -> String {
    while let Some(source) = error.source() {
        error = source;
    }
    error.to_string()
}

impl From<Status> for CallError {
    fn from(status: Status) -> Self {
        // A status with a source was made on this side, from a failure of the transport.
        if let Some(source) = status.source() {
            return Cause::Unreachable.because(tame(&root_cause(source)));
        }
        let cause = match status.code() {
            Code::InvalidArgument => Cause::Invalid,
            Code::FailedPrecondition => Cause::OtherDeployment,
            Code::PermissionDenied | Code::Unimplemented => Cause::Denied,
            Code::NotFound => Cause::NotFound,
            Code::OutOfRange => Cause::Deadline,
            Code::ResourceExhausted => Cause::Exhausted,
            Code::DeadlineExceeded => Cause::TimedOut,
            Code::Unavailable => Cause::Unavailable,
            _ => Cause::Internal,
        };
        if status.message().is_empty() {
            return cause.because(status.code().description());
        }
        cause.because(tame(status.message()))
    }
}

impl From<CallError> for Status {
    fn from(error: CallError) -> Self {
        let code = match error.cause {
            Cause::Invalid => Code::InvalidArgument,
            Cause::OtherDeployment => Code::FailedPrecondition,
            Cause::Denied => Code::PermissionDenied,
            Cause::NotFound => Code::NotFound,
            Cause::Deadline => Code::OutOfRange,
            Cause::Exhausted => Code::ResourceExhausted,
            Cause::TimedOut => Code::DeadlineExceeded,
            Cause::Unavailable | Cause::Unreachable => Code::Unavailable,
            Cause::BadAnswer | Cause::Internal => Code::Internal,
        };
        Self::new(code, error.message)
    }
}
