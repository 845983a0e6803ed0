//! Certifying a matrix on the spot, as far as a fixed budget allows.

use super::certificate::{CertifiedCode, CodeCertificate};
use crate::ldpc::Matrix;

/// The work, a few seconds of it, that the search to any one size may take. It is counted in steps,
/// not in time, so that every machine gives the same certificate.
const MAX_STEPS: u64 = 3_000_000_000;

/// Searches for stopping sets of ever larger sizes, up to `wanted_size`, and certifies the last
/// size that stayed within the budget. That may be 0, which claims nothing. With the smaller sizes
/// and the one that fails, a long code takes about ten seconds.
pub fn certify(matrix: &Matrix, wanted_size: usize) -> CodeCertificate {
    let mut deepest = CodeCertificate::new(matrix, 0, Vec::new());
    for size in 1..=wanted_size {
        let Some(code) = CertifiedCode::search(matrix.clone(), size, MAX_STEPS) else {
            break;
        };
        deepest = code.certificate;
    }
    deepest
}
