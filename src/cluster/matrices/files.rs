//! Reading the files of matrices and of their certificates.

use std::path::{Path, PathBuf};

use super::notes::Note;
use crate::design::certificate::CodeCertificate;
use crate::design::matrix_file::{self, Orientation, ReadError};
use crate::ldpc::Matrix;
use crate::planner::PlanError;
use crate::store::files::{self, FileError};

/// For a matrix or a code's certificate.
const MAX_FILE_BYTES: usize = 64 << 20;

/// Why a user's matrices cannot be used.
#[derive(Debug)]
pub enum MatricesError {
    /// A file cannot be read or parsed, or a certificate says something false of its matrix.
    File(FileError),
    /// This file is the certificate of some other matrix.
    StrayCertificate(PathBuf),
    /// Their sizes are not those of a tree's layers.
    Misfit(PlanError),
}

impl From<FileError> for MatricesError {
    fn from(error: FileError) -> Self {
        Self::File(error)
    }
}

/// Reads a matrix in any format, and tells `listener` of each choice that this takes.
pub fn read_matrix(
    path: &Path,
    orientation: Orientation,
    listener: &dyn Fn(Note),
) -> Result<Matrix, FileError> {
    let text = files::read_text(path, MAX_FILE_BYTES)?;
    let reading = matrix_file::read(&text, orientation).map_err(|error| match error {
        ReadError::Binary(binary) => {
            let way_out = binary.way_out(&shell_word(path));
            FileError::invalid(path, format!("{error}; {way_out}"))
        }
        _ => FileError::invalid(path, error),
    })?;
    for remark in reading.remarks {
        listener(Note::Read(path.into(), remark));
    }
    Ok(reading.matrix)
}

/// Each matrix's certificate, checked against it, if one of the files has it. They may come in any
/// order, since each names its matrix by digest.
pub(super) fn read_certificates(
    paths: &[PathBuf],
    matrices: &[&Matrix],
) -> Result<Vec<Option<CodeCertificate>>, MatricesError> {
    let mut certificates = vec![None; matrices.len()];
    for path in paths {
        let invalid = |error| FileError::invalid(path, error);
        let text = files::read_text(path, MAX_FILE_BYTES)?;
        let certificate = CodeCertificate::parse(&text).map_err(invalid)?;
        let is_certified = |matrix: &Matrix| matrix.digest() == certificate.matrix_digest;
        let Some(place) = matrices.iter().position(|matrix| is_certified(matrix)) else {
            if matrices.iter().any(|it| is_certified(&it.transposed())) {
                let reason = "it certifies one of the matrices with its rows taken for columns, \
                    which says nothing of the code: search that matrix again";
                return Err(FileError::invalid(path, reason).into());
            }
            return Err(MatricesError::StrayCertificate(path.clone()));
        };
        certificate.check(matrices[place]).map_err(invalid)?;
        certificates[place] = Some(certificate);
    }
    Ok(certificates)
}

/// A path as one word of a shell command, which is no option either.
pub fn shell_word(path: &Path) -> String {
    let mut word = path.to_string_lossy().into_owned();
    if word.starts_with('-') && word != "-" {
        word.insert_str(0, "./");
    }
    let is_plain = |letter: char| letter.is_ascii_alphanumeric() || "/._-".contains(letter);
    if word.chars().all(is_plain) {
        word
    } else {
        format!("'{}'", word.replace('\'', r"'\''"))
    }
}
