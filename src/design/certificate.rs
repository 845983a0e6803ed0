//! The record of an exhaustive search of one matrix.
//!
//! Anyone can check in no time that a certificate belongs to a matrix and lists only stopping sets.
//! That it lists all of them is checked only by repeating the search, so it says how.

use serde::de::DeserializeOwned;

use super::stopping_sets::{self, MAX_SEARCH_SIZE};
use crate::base::DIGEST_BYTES;
use crate::base::MatrixDigest;
use crate::base::look_alike;
use crate::base::v1::code_files::{
    CODE_CERTIFICATE_VERSION as VERSION, StoredCodeCertificate, Versioned,
};
use crate::ldpc::Matrix;

/// Why a text is no code certificate, or a certificate does not hold for a matrix.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum CodeCertificateError {
    /// It is not TOML with a certificate's fields. Lines count from 1.
    #[error("not a code certificate: line {line}: {reason}")]
    Syntax { line: usize, reason: String },
    /// It is of a version that this cito does not read.
    #[error("the code certificate has version {0}, and this cito reads version {VERSION}")]
    Version(i64),
    /// Its matrix digest is malformed.
    #[error("the certificate's matrix_digest must be 64 hexadecimal digits")]
    Digest,
    /// It claims a search that cito could not have made.
    #[error("the certificate claims a search to size {0}, and none goes past {MAX_SEARCH_SIZE}")]
    SearchedTooFar(usize),
    /// It belongs to a different matrix.
    #[error(
        "the certificate is for another matrix: it names digest {certified}, and this matrix has \
         {actual}"
    )]
    OtherMatrix {
        certified: MatrixDigest,
        actual: MatrixDigest,
    },
    /// It lists a set that its search could not have found.
    #[error("the certificate lists a set of {size} columns, past its search to size {searched_to}")]
    SetTooLarge { size: usize, searched_to: usize },
    /// It lists a set that is no stopping set.
    #[error("the certificate lists {0:?}, which is not a stopping set of this matrix")]
    NotAStoppingSet(Vec<u32>),
}

/// The claim that a matrix has these minimal stopping sets up to a size, and no others.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct CodeCertificate {
    /// The matrix that the claim is about.
    pub matrix_digest: MatrixDigest,
    /// No minimal stopping set of this size or less is missing from the list.
    pub searched_to: usize,
    /// In the order of [`stopping_sets::enumerate`].
    pub stopping_sets: Vec<Vec<u32>>,
    /// The command that writes the matrix, if cito built it. A note for people: it is never run.
    pub build_command: Option<String>,
    /// The command that repeats the search. Also never run.
    pub search_command: String,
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

    /// Reads a certificate's file and sorts its sets. [`Self::check`] holds it against a matrix.
    pub fn parse(text: &str) -> Result<Self, CodeCertificateError> {
        let stored = read_stored(text.trim_start_matches('\u{feff}'))?;
        let mut digest = [0; DIGEST_BYTES];
        hex::decode_to_slice(stored.matrix_digest.trim(), &mut digest)
            .map_err(|_| CodeCertificateError::Digest)?;
        if stored.searched_to > MAX_SEARCH_SIZE {
            return Err(CodeCertificateError::SearchedTooFar(stored.searched_to));
        }
        let mut sets = stored.stopping_sets;
        stopping_sets::sort(&mut sets);
        Ok(Self {
            matrix_digest: MatrixDigest::from_bytes(digest),
            searched_to: stored.searched_to,
            stopping_sets: sets,
            build_command: stored.build_command,
            search_command: stored.search_command,
        })
    }

    /// The certificate as TOML, which [`Self::parse`] reads back.
    pub fn to_text(&self) -> String {
        let stored = StoredCodeCertificate {
            version: VERSION,
            matrix_digest: self.matrix_digest.to_string(),
            searched_to: self.searched_to,
            build_command: self.build_command.clone(),
            search_command: self.search_command.clone(),
            stopping_sets: self.stopping_sets.clone(),
        };
        stored.to_toml()
    }

    /// Checks that this is `matrix`'s certificate, and that all it lists are stopping sets.
    pub fn check(&self, matrix: &Matrix) -> Result<(), CodeCertificateError> {
        let certified = self.matrix_digest;
        let actual = matrix.digest();
        if certified != actual {
            return Err(CodeCertificateError::OtherMatrix { certified, actual });
        }
        for set in &self.stopping_sets {
            if set.len() > self.searched_to {
                return Err(CodeCertificateError::SetTooLarge {
                    size: set.len(),
                    searched_to: self.searched_to,
                });
            }
            if !matrix.is_stopping_set(set) {
                return Err(CodeCertificateError::NotAStoppingSet(set.clone()));
            }
        }
        Ok(())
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

/// The record in `text`, if it is of the version that this cito reads.
fn read_stored(text: &str) -> Result<StoredCodeCertificate, CodeCertificateError> {
    let stored = from_toml::<StoredCodeCertificate>(text);
    let version = match &stored {
        Ok(stored) => Some(stored.version),
        // Another version may have other fields, and then the version is the better reason.
        Err(_) => from_toml(text).ok().map(|Versioned { version }| version),
    };
    match version {
        Some(version) if version != VERSION => Err(CodeCertificateError::Version(version)),
        _ => stored,
    }
}

fn from_toml<T: DeserializeOwned>(text: &str) -> Result<T, CodeCertificateError> {
    toml::from_str(text).map_err(|error| {
        let offset = error.span().map_or(0, |span| span.start);
        let lines_before = text
            .bytes()
            .take(offset)
            .filter(|&byte| byte == b'\n')
            .count();
        CodeCertificateError::Syntax {
            line: lines_before + 1,
            reason: look_alike::explain(text, error.span().unwrap_or_default(), error.message()),
        }
    })
}

/// A matrix with its certificate.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct CertifiedCode {
    /// The matrix as constructed, before any layout.
    pub matrix: Matrix,
    /// Its certificate. Whoever pairs the two must [check](CodeCertificate::check) it.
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
