//! What the files of members, proposals and approvals have in common.

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::base::v2::epoch_files::{Envelope, VERSION};

/// Why some text is not the kind of file that it should be.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum DocumentError {
    /// It does not have that kind's fields.
    #[error("it is not a {kind} file: {reason}")]
    Syntax {
        /// The format that was expected.
        kind: &'static str,
        /// What the parser said.
        reason: String,
    },
    /// It is in a version that this build does not know.
    #[error("it has format version {0}, and this cito reads version {VERSION}: upgrade cito")]
    Version(u32),
}

impl DocumentError {
    /// For `map_err`: says that a parser's error was met in a file of this `kind`.
    pub(super) fn syntax<E: ToString>(kind: &'static str) -> impl Fn(E) -> Self {
        move |error| Self::Syntax {
            kind,
            reason: error.to_string(),
        }
    }
}

/// Refuses a file of another kind or version, whatever its other fields are.
pub(super) fn check_envelope(envelope: Envelope, kind: &'static str) -> Result<(), DocumentError> {
    if envelope.format != kind {
        let claimed: String = envelope.format.chars().take(40).collect();
        let reason = format!("its format is {claimed:?}");
        return Err(DocumentError::Syntax { kind, reason });
    }
    match envelope.version {
        VERSION => Ok(()),
        other => Err(DocumentError::Version(other)),
    }
}

/// Reads a JSON file of this `kind`.
pub(super) fn from_json<T: DeserializeOwned>(
    bytes: &[u8],
    kind: &'static str,
) -> Result<T, DocumentError> {
    let syntax = DocumentError::syntax(kind);
    check_envelope(serde_json::from_slice(bytes).map_err(&syntax)?, kind)?;
    serde_json::from_slice(bytes).map_err(syntax)
}

/// The text of a JSON file, on one line.
pub(super) fn to_json(stored: &impl Serialize) -> String {
    serde_json::to_string(stored).expect("plain data serialises") + "\n"
}
