//! The record of an exhaustive search of one matrix.
//!
//! Anyone can check in no time that a certificate belongs to a matrix and lists only stopping sets.
//! That it lists all of them is checked only by repeating the search, so it says how.

use std::fmt::Write;

use serde::Deserialize;

use super::stopping_sets::{self, MAX_SEARCH_SIZE};
use crate::ldpc::Matrix;

const VERSION: i64 = 1;

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum CertificateError {
    #[error("not a code certificate: line {line}: {reason}")]
    Syntax { line: usize, reason: String },
    #[error("the code certificate has version {0}, and this cito reads version {VERSION}")]
    Version(i64),
    #[error("the certificate's matrix_digest must be 64 hexadecimal digits")]
    Digest,
    #[error("the certificate claims a search to size {0}, and none goes past {MAX_SEARCH_SIZE}")]
    SearchedTooFar(usize),
    #[error(
        "the certificate is for another matrix: it names digest {}, and this matrix has {}",
        hex::encode(certified),
        hex::encode(actual)
    )]
    OtherMatrix {
        certified: [u8; 32],
        actual: [u8; 32],
    },
    #[error("the certificate lists a set of {size} columns, past its search to size {searched_to}")]
    SetTooLarge { size: usize, searched_to: usize },
    #[error("the certificate lists {0:?}, which is not a stopping set of this matrix")]
    NotAStoppingSet(Vec<u32>),
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct CodeCertificate {
    pub matrix_digest: [u8; 32],
    /// No minimal stopping set of this size or less is missing from the list.
    pub searched_to: usize,
    /// In the order of [`stopping_sets::enumerate`].
    pub stopping_sets: Vec<Vec<u32>>,
    /// The command that writes the matrix, if cito built it. A note for people: it is never run.
    pub build_command: Option<String>,
    /// The command that repeats the search. Also never run.
    pub search_command: String,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Stored {
    version: i64,
    matrix_digest: String,
    searched_to: usize,
    build_command: Option<String>,
    search_command: String,
    stopping_sets: Vec<Vec<u32>>,
}

fn from_toml<T: serde::de::DeserializeOwned>(text: &str) -> Result<T, CertificateError> {
    toml::from_str(text).map_err(|error| {
        let before = &text.as_bytes()[..error.span().map_or(0, |span| span.start).min(text.len())];
        let line = 1 + before.iter().filter(|&&byte| byte == b'\n').count();
        CertificateError::Syntax {
            line,
            reason: error.message().to_owned(),
        }
    })
}

impl CodeCertificate {
    /// Records what an exhaustive search of `matrix` to size `searched_to` has found.
    pub fn new(matrix: &Matrix, searched_to: usize, stopping_sets: Vec<Vec<u32>>) -> Self {
        Self {
            matrix_digest: matrix.digest(),
            searched_to,
            stopping_sets,
            build_command: None,
            search_command: format!("cito code stopping-sets FILE --max-size {searched_to}"),
        }
    }

    pub fn parse(text: &str) -> Result<Self, CertificateError> {
        #[derive(Deserialize)]
        struct Versioned {
            version: i64,
        }
        let text = text.trim_start_matches('\u{feff}');
        let stored = match from_toml::<Stored>(text) {
            Ok(stored) if stored.version == VERSION => stored,
            Ok(stored) => return Err(CertificateError::Version(stored.version)),
            // Another version may have other fields, and then the version is the better reason.
            Err(error) => {
                return Err(match from_toml(text) {
                    Ok(Versioned { version }) if version != VERSION => {
                        CertificateError::Version(version)
                    }
                    _ => error,
                });
            }
        };
        let Stored {
            searched_to,
            build_command,
            search_command,
            mut stopping_sets,
            ..
        } = stored;
        let mut matrix_digest = [0; 32];
        hex::decode_to_slice(stored.matrix_digest.trim(), &mut matrix_digest)
            .map_err(|_| CertificateError::Digest)?;
        if searched_to > MAX_SEARCH_SIZE {
            return Err(CertificateError::SearchedTooFar(searched_to));
        }
        stopping_sets::sort(&mut stopping_sets);
        Ok(Self {
            matrix_digest,
            searched_to,
            stopping_sets,
            build_command,
            search_command,
        })
    }

    /// The certificate as TOML.
    pub fn to_text(&self) -> String {
        let quoted = |text: &str| toml::Value::from(text).to_string();
        let mut text = format!(
            "# Every minimal stopping set of one matrix, up to a size. Columns count from 0.\n\
             version = {VERSION}\nmatrix_digest = \"{}\"\nsearched_to = {}\n",
            hex::encode(self.matrix_digest),
            self.searched_to
        );
        if let Some(command) = &self.build_command {
            text += &format!("build_command = {}\n", quoted(command));
        }
        text += &format!(
            "search_command = {}\nstopping_sets = [\n",
            quoted(&self.search_command)
        );
        for set in &self.stopping_sets {
            writeln!(text, "  {set:?},").expect("a string takes any write");
        }
        text + "]\n"
    }

    /// Checks that this is `matrix`'s certificate, and that all it lists are stopping sets.
    pub fn check(&self, matrix: &Matrix) -> Result<(), CertificateError> {
        let (certified, actual) = (self.matrix_digest, matrix.digest());
        if certified != actual {
            return Err(CertificateError::OtherMatrix { certified, actual });
        }
        for set in &self.stopping_sets {
            if set.len() > self.searched_to {
                let (size, searched_to) = (set.len(), self.searched_to);
                return Err(CertificateError::SetTooLarge { size, searched_to });
            }
            if !matrix.is_stopping_set(set) {
                return Err(CertificateError::NotAStoppingSet(set.clone()));
            }
        }
        Ok(())
    }

    /// The size of the smallest stopping set, the paper's M_min, if the search got that far.
    pub fn stopping_distance(&self) -> Option<usize> {
        self.stopping_sets.iter().map(Vec::len).min()
    }

    /// The listed sets of fewer than `size` columns: the paper's S_j.
    pub fn sets_below(&self, size: usize) -> Vec<Vec<u32>> {
        self.stopping_sets
            .iter()
            .filter(|set| set.len() < size)
            .cloned()
            .collect()
    }
}

/// A matrix with its certificate.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct CertifiedCode {
    pub matrix: Matrix,
    pub certificate: CodeCertificate,
}

impl CertifiedCode {
    /// Certifies `matrix` to `max_size`, unless [`stopping_sets::enumerate_within`] gives up.
    pub fn search(matrix: Matrix, max_size: usize, steps: u64) -> Option<Self> {
        let sets = stopping_sets::enumerate_within(&matrix, max_size, steps)?;
        let certificate = CodeCertificate::new(&matrix, max_size.min(MAX_SEARCH_SIZE), sets);
        Some(Self {
            matrix,
            certificate,
        })
    }
}
