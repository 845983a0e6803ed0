//! Why a call failed, on either side of the wire.

use std::error::Error;
use std::time::Duration;

use tonic::{Code, Status};

use crate::base::codec::FormatError;
use crate::coding::cit::Commitment;
use crate::coding::cit::bundle::BundleError;
use crate::protocol::Deployment;
use crate::protocol::chain_rules::Rejection;
use crate::protocol::deployment::HeaderError;
use crate::protocol::node_rules::Refusal;
use crate::store::StoreError;
use crate::store::log::AppendError;
use crate::store::shares::PutError;

/// The most characters of a peer's explanation that are kept.
const MAX_MESSAGE: usize = 400;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Cause {
    /// The request is wrong, and would be wrong again.
    Invalid,
    OtherDeployment,
    /// The peer will not do this.
    Denied,
    NotFound,
    /// A vote's deadline has passed, or lies too far ahead.
    Deadline,
    /// A quota, a limit or the disk is used up.
    Exhausted,
    /// The peer cannot serve now, or cannot reach a service that it needs.
    Unavailable,
    /// The connection could not be made, or broke.
    Unreachable,
    TimedOut,
    /// The peer's answer is wrong. Only a caller concludes this: no status maps to it.
    BadAnswer,
    Internal,
}

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct CallError {
    pub cause: Cause,
    pub message: String,
}

impl Cause {
    const CODES: [(Self, Code); 10] = [
        (Self::Invalid, Code::InvalidArgument),
        (Self::OtherDeployment, Code::FailedPrecondition),
        (Self::Denied, Code::PermissionDenied),
        (Self::Denied, Code::Unimplemented),
        (Self::NotFound, Code::NotFound),
        (Self::Deadline, Code::OutOfRange),
        (Self::Exhausted, Code::ResourceExhausted),
        (Self::TimedOut, Code::DeadlineExceeded),
        (Self::Unavailable, Code::Unavailable),
        (Self::Unreachable, Code::Unavailable),
    ];

    pub fn because(self, message: impl ToString) -> CallError {
        CallError {
            cause: self,
            message: message.to_string(),
        }
    }

    /// Whether the same call could succeed later.
    pub fn is_transient(self) -> bool {
        !matches!(self, Self::Invalid | Self::OtherDeployment | Self::Denied)
    }
}

impl CallError {
    /// Blames the answer, where reading it gave the error that a wrong request would.
    pub fn in_answer(self) -> Self {
        if self.cause == Cause::Invalid {
            Self {
                cause: Cause::BadAnswer,
                ..self
            }
        } else {
            self
        }
    }
}

/// A peer's text, made safe for a terminal or a log.
pub(crate) fn tame(text: &str) -> String {
    text.chars()
        .take(MAX_MESSAGE)
        .map(|letter| if letter.is_control() { ' ' } else { letter })
        .collect()
}

pub(crate) fn root_cause(error: &(dyn Error + 'static)) -> String {
    std::iter::successors(Some(error), |&error| error.source())
        .last()
        .unwrap_or(error)
        .to_string()
}

impl From<Status> for CallError {
    fn from(status: Status) -> Self {
        // A status with a source was made on this side, from a failure of the transport.
        if let Some(source) = status.source() {
            return Cause::Unreachable.because(tame(&root_cause(source)));
        }
        let cause = Cause::CODES
            .iter()
            .find(|(_, code)| *code == status.code())
            .map_or(Cause::Internal, |(cause, _)| *cause);
        cause.because(tame(if status.message().is_empty() {
            status.code().description()
        } else {
            status.message()
        }))
    }
}

impl From<CallError> for Status {
    fn from(error: CallError) -> Self {
        let code = Cause::CODES
            .iter()
            .find(|(cause, _)| *cause == error.cause)
            .map_or(Code::Internal, |(_, code)| *code);
        Self::new(code, error.message)
    }
}

impl From<FormatError> for CallError {
    fn from(error: FormatError) -> Self {
        Cause::Invalid.because(format!("a message is malformed: {error}"))
    }
}

impl From<BundleError> for CallError {
    fn from(error: BundleError) -> Self {
        if matches!(error, BundleError::NotHeld(_)) {
            Cause::NotFound
        } else {
            Cause::Invalid
        }
        .because(error)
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
            Refusal::DeadlinePassed | Refusal::PastHorizon(_) => Cause::Deadline,
            Refusal::Incomplete(_) | Refusal::NoHeader => Cause::NotFound,
            _ => Cause::Invalid,
        };
        cause.because(refusal)
    }
}

impl From<Rejection> for CallError {
    fn from(rejection: Rejection) -> Self {
        if matches!(rejection, Rejection::Late { .. }) {
            Cause::Deadline
        } else {
            Cause::Invalid
        }
        .because(rejection)
    }
}

impl From<StoreError> for CallError {
    fn from(error: StoreError) -> Self {
        if error == StoreError::Full {
            Cause::Exhausted
        } else {
            Cause::Internal
        }
        .because(error)
    }
}

impl From<PutError> for CallError {
    fn from(error: PutError) -> Self {
        match error {
            PutError::Refused(refusal) => refusal.into(),
            PutError::Quota { .. } => Cause::Exhausted.because(error),
            PutError::Store(error) => error.into(),
        }
    }
}

impl From<AppendError> for CallError {
    fn from(error: AppendError) -> Self {
        match error {
            AppendError::Rejected(rejection) => rejection.into(),
            AppendError::Store(error) => error.into(),
        }
    }
}

/// Ends `call` at its deadline. This covers the whole of a stream, where gRPC's own timeout ends
/// with the headers.
pub async fn within<T>(
    deadline: Duration,
    call: impl Future<Output = Result<T, CallError>>,
) -> Result<T, CallError> {
    let timed_out =
        || Cause::TimedOut.because(format!("no answer within {:.1} s", deadline.as_secs_f64()));
    tokio::time::timeout(deadline, call)
        .await
        .unwrap_or_else(|_| Err(timed_out()))
}

pub(crate) fn commitment_from(bytes: &[u8]) -> Result<Commitment, CallError> {
    bytes.try_into().map(Commitment::from_bytes).map_err(|_| {
        Cause::Invalid.because(format!("a commitment has 32 bytes, not {}", bytes.len()))
    })
}

/// Checks the deployment that a request names, if it names one.
pub(crate) fn check_deployment(ours: &Deployment, theirs: &[u8]) -> Result<(), CallError> {
    match theirs.try_into() {
        Ok(digest) => Ok(ours.check_digest(digest)?),
        Err(_) if theirs.is_empty() => Ok(()),
        Err(_) => Err(Cause::Invalid.because("a deployment's digest has 32 bytes")),
    }
}
