//! Reading a user's own matrices, and finding a certificate for each.

use std::path::{Path, PathBuf};

use crate::design::certificate::{CertifiedCode, CodeCertificate};
use crate::design::{alist, spot_search};
use crate::ldpc::Matrix;
use crate::store::files::{self, FileError};

/// For an alist file or a code's certificate.
const MAX_FILE_BYTES: usize = 64 << 20;

/// Why a user's matrices cannot be used.
#[derive(Debug)]
pub enum MatricesError {
    /// A file cannot be read or parsed, or a certificate says something false of its matrix.
    File(FileError),
    /// This file is the certificate of some other matrix.
    StrayCertificate(PathBuf),
}

impl From<FileError> for MatricesError {
    fn from(error: FileError) -> Self {
        Self::File(error)
    }
}

/// Reads an alist file.
pub fn read_matrix(path: &Path) -> Result<Matrix, FileError> {
    let text = files::read_text(path, MAX_FILE_BYTES)?;
    alist::parse(&text).map_err(|error| FileError::invalid(path, error))
}

/// Reads a matrix for each layer, top layer first, and gives the codes in that order.
///
/// The certificates may come in any order, since each names its matrix by digest. A matrix without
/// one is searched on the spot, which takes seconds, and no deeper than `mu` calls for.
pub fn read_codes(
    matrix_files: &[PathBuf],
    certificate_files: &[PathBuf],
    mu: Option<usize>,
) -> Result<Vec<CertifiedCode>, MatricesError> {
    let matrices = matrix_files
        .iter()
        .map(|path| read_matrix(path))
        .collect::<Result<Vec<_>, _>>()?;
    let saved = read_certificates(certificate_files, &matrices)?;
    let Some(base) = matrices.last() else {
        return Ok(Vec::new());
    };
    let base_columns = base.columns().len();

    let mut codes = Vec::new();
    for (matrix, saved) in matrices.into_iter().zip(saved) {
        let certificate = saved.unwrap_or_else(|| {
            let size = size_to_search(matrix.columns().len(), base_columns, mu);
            spot_search::certify(&matrix, size)
        });
        codes.push(CertifiedCode {
            matrix,
            certificate,
        });
    }
    Ok(codes)
}

/// Each matrix's certificate, checked against it, if one of the files has it.
fn read_certificates(
    paths: &[PathBuf],
    matrices: &[Matrix],
) -> Result<Vec<Option<CodeCertificate>>, MatricesError> {
    let mut certificates = vec![None; matrices.len()];
    for path in paths {
        let invalid = |error| FileError::invalid(path, error);
        let text = files::read_text(path, MAX_FILE_BYTES)?;
        let certificate = CodeCertificate::parse(&text).map_err(invalid)?;
        let place = matrices
            .iter()
            .position(|matrix| matrix.digest() == certificate.matrix_digest)
            .ok_or_else(|| MatricesError::StrayCertificate(path.clone()))?;
        certificate.check(&matrices[place]).map_err(invalid)?;
        certificates[place] = Some(certificate);
    }
    Ok(certificates)
}

/// The largest stopping sets that matter in a layer of `columns` symbols: those below `mu` in the
/// base layer, and an upper layer's share of that.
fn size_to_search(columns: usize, base_columns: usize, mu: Option<usize>) -> usize {
    // Without a mu, this aims so high that the search's budget sets the depth.
    let mu = mu.unwrap_or(base_columns / 8 + 1);
    let in_base = mu.min(base_columns).saturating_sub(1);
    in_base * columns / base_columns
}
