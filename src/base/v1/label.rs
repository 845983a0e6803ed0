//! The label of a data folder.

use serde::{Deserialize, Serialize};

/// The format version of a data folder: of its label, and of the database beside it.
pub const VERSION: u32 = 1;

/// Whose a data folder is. It is stored as one line of JSON.
///
/// Reading needs only `version`, and passes over unknown fields, so that the folder of a later
/// version is refused as newer and not as damaged.
#[derive(Debug, Serialize, Deserialize)]
pub struct Label {
    /// The folder's format version.
    pub version: u32,
    /// The service that keeps its data here, such as `chain` or `node-3`.
    #[serde(default)]
    pub owner: String,
    /// The deployment's digest, in lower-case hexadecimal.
    #[serde(default)]
    pub deployment: String,
}
