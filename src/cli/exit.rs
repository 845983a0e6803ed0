//! How a command ends: its exit status, and which one each shared error gets.

use std::fmt::Display;
use std::io;

use crate::adversary::modes::ModeError;
use crate::protocol::{CallError, Cause};
use crate::report::outcome::Outcome;
use crate::store::files::FileError;
use crate::store::folder::{FolderError, FolderProblem};
use crate::transport::server::ServeError;

/// The process's exit status. Scripts rely on the numbers.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Exit {
    /// The command did what was asked.
    Done = 0,
    /// Something failed while it ran, or what it checked does not hold.
    Failed = 1,
    /// The arguments, or the files that they name, are wrong.
    BadInput = 2,
    /// The block got no certificate onto the chain.
    NotCommitted = 3,
    /// The nodes gave too little to decode a committed block.
    Stalled = 4,
    /// The block is proven to be coded incorrectly.
    IncorrectCoding = 5,
    /// Two retrievers got different blocks for one commitment.
    Equivocated = 6,
}

impl From<Outcome> for Exit {
    fn from(outcome: Outcome) -> Self {
        match outcome {
            Outcome::Retrieved | Outcome::Committed => Self::Done,
            Outcome::NotCommitted => Self::NotCommitted,
            Outcome::Stalled => Self::Stalled,
            Outcome::IncorrectCoding => Self::IncorrectCoding,
            Outcome::Equivocated => Self::Equivocated,
        }
    }
}

/// Why a command has no result.
#[derive(Debug)]
pub struct Failure {
    /// The status to exit with.
    pub exit: Exit,
    /// What is printed on standard error, after `error:`.
    pub message: String,
}

/// What a command returns. With `Ok` it has printed its result, whatever the status is.
pub type Finish = Result<Exit, Failure>;

impl Failure {
    /// A failure that the user mends by asking differently. It exits with [`Exit::BadInput`].
    pub fn input(message: impl Display) -> Self {
        Self {
            exit: Exit::BadInput,
            message: message.to_string(),
        }
    }

    /// A failure of the machine or the cluster. It exits with [`Exit::Failed`].
    pub fn runtime(message: impl Display) -> Self {
        Self {
            exit: Exit::Failed,
            message: message.to_string(),
        }
    }
}

impl From<ModeError> for Failure {
    fn from(error: ModeError) -> Self {
        Self::input(error)
    }
}

impl From<FolderError> for Failure {
    fn from(error: FolderError) -> Self {
        match error.problem {
            FolderProblem::NoRoomToMigrate => Self::runtime(error),
            _ => Self::input(error),
        }
    }
}

impl From<ServeError> for Failure {
    fn from(error: ServeError) -> Self {
        Self::runtime(error)
    }
}

impl From<FileError> for Failure {
    fn from(error: FileError) -> Self {
        match &error {
            FileError::Write { source, .. } if !is_bad_path(source) => Self::runtime(error),
            _ => Self::input(error),
        }
    }
}

/// Whether a write failed for the path that the user gave, and not for the disk.
fn is_bad_path(error: &io::Error) -> bool {
    use io::ErrorKind::{AlreadyExists, IsADirectory, NotADirectory, NotFound, PermissionDenied};
    matches!(
        error.kind(),
        NotFound | PermissionDenied | IsADirectory | NotADirectory | AlreadyExists
    )
}

impl From<CallError> for Failure {
    fn from(error: CallError) -> Self {
        match error.cause {
            Cause::Invalid | Cause::OtherDeployment => Self::input(error),
            Cause::Unreachable => Self::runtime(format!(
                "{error}; `cito status` shows who is up, and `cito up` starts a local cluster"
            )),
            _ => Self::runtime(error),
        }
    }
}
