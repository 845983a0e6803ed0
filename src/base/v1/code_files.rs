//! The files of the code tools: a certificate, and a checkpoint of a search.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::fmt::Write;

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

/// The `version` of a [`StoredCodeCertificate`].
pub const CODE_CERTIFICATE_VERSION: i64 = 1;
/// The `version` of a [`StoredCheckpoint`].
pub const CHECKPOINT_VERSION: u64 = 1;

/// The one field that every version of these files has. It is read whatever else a file holds.
#[derive(Debug, Deserialize)]
pub struct Versioned<N> {
    /// The version of the file's format.
    pub version: N,
}

/// A code certificate's TOML file. Nothing in it has been checked.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct StoredCodeCertificate {
    /// [`CODE_CERTIFICATE_VERSION`].
    pub version: i64,
    /// The digest of the matrix that was searched, in hexadecimal.
    pub matrix_digest: String,
    /// The size up to which the list is complete.
    pub searched_to: usize,
    /// The command that writes the matrix, if it is known.
    pub build_command: Option<String>,
    /// The command that repeats the search.
    pub search_command: String,
    /// The minimal stopping sets, as columns from 0.
    pub stopping_sets: Vec<Vec<u32>>,
}

impl StoredCodeCertificate {
    /// The file's text, laid out for people: a comment first, and one set a line.
    pub fn to_toml(&self) -> String {
        let mut text = String::new();
        self.write_toml(&mut text)
            .expect("a string takes any write");
        text
    }

    fn write_toml(&self, text: &mut String) -> std::fmt::Result {
        let quoted = |text: &str| toml::Value::from(text);
        writeln!(
            text,
            "# Every minimal stopping set of one matrix, up to a size. Columns count from 0."
        )?;
        writeln!(text, "version = {}", self.version)?;
        writeln!(text, "matrix_digest = {}", quoted(&self.matrix_digest))?;
        writeln!(text, "searched_to = {}", self.searched_to)?;
        if let Some(command) = &self.build_command {
            writeln!(text, "build_command = {}", quoted(command))?;
        }
        writeln!(text, "search_command = {}", quoted(&self.search_command))?;
        writeln!(text, "stopping_sets = [")?;
        for set in &self.stopping_sets {
            writeln!(text, "  {set:?},")?;
        }
        writeln!(text, "]")
    }
}

/// A search checkpoint's JSON file. It may borrow its lists, since a running search saves up to a
/// million sets again and again.
#[derive(Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields, expecting = "struct Checkpoint with 5 elements")]
pub struct StoredCheckpoint<'a> {
    /// [`CHECKPOINT_VERSION`].
    pub version: u64,
    /// The digest of the search, in hexadecimal.
    pub search: String,
    /// [`Self::compute_checksum`] at the time of writing. A part wrongly marked as finished would
    /// leave a hole in an exhaustive search.
    pub checksum: String,
    /// The parts that need not be run again.
    pub finished: Cow<'a, BTreeSet<usize>>,
    /// What those parts found, as columns from 0.
    pub sets: Cow<'a, [Vec<u32>]>,
}

impl StoredCheckpoint<'_> {
    /// SHA-256 of the compact JSON array `[search, finished, sets]`, in hexadecimal.
    pub fn compute_checksum(&self) -> String {
        let covered = (&self.search, &self.finished, &self.sets);
        let json = serde_json::to_vec(&covered).expect("numbers and strings are JSON");
        hex::encode(Sha256::digest(json))
    }
}
