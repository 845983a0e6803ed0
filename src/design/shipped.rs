//! The certified codes in `codes/`, built into the binary so that no search runs at start-up.

use super::alist;
use super::certificate::{CertifiedCode, CodeCertificate};
pub use super::recipe::Family;

/// The paper's μ, unless the user picks another.
pub const DEFAULT_MU: usize = 20;

/// The texts of one code's two files.
struct CodeFiles {
    alist: &'static str,
    certificate: &'static str,
}

macro_rules! files {
    ($($name:literal),*) => {
        [$(CodeFiles {
            alist: include_str!(concat!("../../codes/", $name, ".alist")),
            certificate: include_str!(concat!("../../codes/", $name, ".certificate.toml")),
        }),*]
    };
}

/// One code for each layer of the paper's tree, from the top layer of 32 to the base of 256.
pub fn layers(family: Family) -> Vec<CertifiedCode> {
    let files = match family {
        Family::DePeg => files!("de-peg-32", "de-peg-64", "de-peg-128", "de-peg-256"),
        Family::Peg => files!("peg-32", "peg-64", "peg-128", "peg-256"),
    };
    let parse = |code: CodeFiles| CertifiedCode {
        matrix: alist::parse(code.alist).expect("the tests read every shipped matrix"),
        certificate: CodeCertificate::parse(code.certificate)
            .expect("and every shipped certificate"),
    };
    files.into_iter().map(parse).collect()
}
