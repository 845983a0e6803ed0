//! A failed call as a gRPC status, and back.

use std::error::Error;

use tonic::metadata::MetadataValue;
use tonic::{Code, Status};

use crate::protocol::{CallError, Cause};

/// The most characters of a peer's explanation that are kept.
const MAX_MESSAGE_CHARS: usize = 400;

/// The header by which a service tells its own OUT_OF_RANGE from tonic's. It is never sent.
pub(super) const DEADLINE_MARK: &str = "cito-deadline";

/// The header that marks an upload which the service has ended for its pace. Without it, the same
/// code means that one of the service's own calls timed out.
const CUT_MARK: &str = "cito-upload-cut";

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

/// The failure of a call that names a deadline, where OUT_OF_RANGE is about that.
pub fn minding_deadline(status: Status) -> CallError {
    let is_late = status.code() == Code::OutOfRange;
    let error = CallError::from(status);
    match is_late {
        true => Cause::Deadline.because(error.message),
        false => error,
    }
}

/// The answer to an upload that could not be received. It is marked if the caller was too slow.
pub fn marking_cut(error: CallError) -> Status {
    let is_cut = error.cause == Cause::TimedOut;
    let mut status = Status::from(error);
    if is_cut {
        let mark = MetadataValue::from_static("1");
        status.metadata_mut().insert(CUT_MARK, mark);
    }
    status
}

/// The failure of an upload. One that was cut for its pace counts as a broken connection, and so is
/// worth another try.
pub fn minding_cut(status: Status) -> CallError {
    let is_cut = status.metadata().contains_key(CUT_MARK);
    let error = CallError::from(status);
    match is_cut {
        true => Cause::Unreachable.because(format!(
            "it ended the upload: {error} (a longer call_milliseconds allows for a congested link)"
        )),
        false => error,
    }
}

impl From<Status> for CallError {
    fn from(status: Status) -> Self {
        // A status with a source was made on this side, from a failure of the transport.
        if let Some(source) = status.source() {
            return Cause::Unreachable.because(tame(&root_cause(source)));
        }
        let cause = match status.code() {
            // The latter is what tonic says of a message over the limit.
            Code::InvalidArgument | Code::OutOfRange => Cause::Invalid,
            Code::FailedPrecondition => Cause::OtherDeployment,
            Code::PermissionDenied => Cause::Denied,
            Code::Unimplemented => Cause::Unsupported,
            Code::NotFound => Cause::NotFound,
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
            Cause::Unsupported => Code::Unimplemented,
            Cause::NotFound => Code::NotFound,
            Cause::Deadline => Code::OutOfRange,
            Cause::Exhausted => Code::ResourceExhausted,
            Cause::TimedOut => Code::DeadlineExceeded,
            Cause::Unavailable | Cause::Unreachable => Code::Unavailable,
            Cause::BadAnswer | Cause::Internal => Code::Internal,
        };
        let mut status = Self::new(code, error.message);
        if error.cause == Cause::Deadline {
            let mark = MetadataValue::from_static("1");
            status.metadata_mut().insert(DEADLINE_MARK, mark);
        }
        status
    }
}
