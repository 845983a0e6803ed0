//! The certified codes in `codes/`, built into the binary so that no search runs at start-up.

use super::alist;
use super::certificate::{CertifiedCode, CodeCertificate};
pub use super::recipe::Family;

/// The paper's μ, unless the user picks another.
pub const DEFAULT_MU: usize = 20;

macro_rules! files {
    ($($name:literal),*) => {
        [$((
            include_str!(concat!("../../codes/", $name, ".alist")),
            include_str!(concat!("../../codes/", $name, ".certificate.toml")),
        )),*]
    };
}

/// One code for each layer of the paper's tree, from the top layer of 32 to the base of 256.
pub fn layers(family: Family) -> Vec<CertifiedCode> {
    let files = match family {
        Family::DePeg => files!("de-peg-32", "de-peg-64", "de-peg-128", "de-peg-256"),
        Family::Peg => files!("peg-32", "peg-64", "peg-128", "peg-256"),
    };
    let parse = |(matrix, certificate)| CertifiedCode {
        matrix: alist::parse(matrix).expect("the tests read every shipped matrix"),
        certificate: CodeCertificate::parse(certificate).expect("and every shipped certificate"),
    };
    files.into_iter().map(parse).collect()
}
