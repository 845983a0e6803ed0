//! The shipped codes, and the certificates that vouch for a code.

use cito::internal::design::certificate::{CertifiedCode, CodeCertificate, CodeCertificateError};
use cito::internal::design::shipped::{Family, layers};
use cito::internal::design::stopping_sets::{enumerate, is_minimal};

use crate::hamming;

fn shipped_codes() -> impl Iterator<Item = CertifiedCode> {
    [Family::DePeg, Family::Peg].into_iter().flat_map(layers)
}

#[test]
fn every_certificate_names_its_matrix_and_lists_minimal_stopping_sets() {
    for CertifiedCode {
        matrix,
        certificate,
    } in shipped_codes()
    {
        assert_eq!(certificate.check(&matrix), Ok(()));
        assert!(
            certificate
                .stopping_sets
                .iter()
                .all(|set| is_minimal(&matrix, set))
        );
    }
}

#[test]
fn the_search_repeats_for_the_upper_layers_and_to_size_16_for_the_base() {
    for CertifiedCode {
        matrix,
        certificate,
    } in shipped_codes()
    {
        let size = certificate.searched_to.min(16);
        assert_eq!(enumerate(&matrix, size), certificate.sets_below(size + 1));
    }
}

#[test]
fn a_certificate_survives_its_file_whatever_its_commands_hold() {
    let mut certificate = CertifiedCode::search(hamming(4), 4, u64::MAX)
        .unwrap()
        .certificate;
    certificate.build_command = Some("a \"quoted\" \\ name'''\nsearched_to = 99".into());
    let text = certificate.to_text();
    assert_eq!(CodeCertificate::parse(&text).as_ref(), Ok(&certificate));
    certificate.build_command = None;
    let windows = format!("\u{feff}{}", certificate.to_text().replace('\n', "\r\n"));
    assert_eq!(CodeCertificate::parse(&windows), Ok(certificate));
}

#[test]
fn a_wrong_certificate_is_refused_with_the_reason() {
    let CertifiedCode {
        matrix,
        certificate,
    } = CertifiedCode::search(hamming(3), 4, u64::MAX).unwrap();
    assert!(matches!(
        certificate.check(&hamming(4)),
        Err(CodeCertificateError::OtherMatrix { .. })
    ));
    let altered = |from: &str, to: &str| {
        let text = certificate.to_text().replacen(from, to, 1);
        CodeCertificate::parse(&text)
            .and_then(|read| read.check(&matrix))
            .unwrap_err()
    };
    for set in [vec![0, 1], vec![0, 0], vec![0, 1, 7], vec![]] {
        let error = altered("[0, 1, 2]", &format!("{set:?}"));
        assert_eq!(error, CodeCertificateError::NotAStoppingSet(set));
    }
    assert_eq!(
        altered("version = 1", "version = 2\nnew = 1"),
        CodeCertificateError::Version(2)
    );
    assert_eq!(
        altered("digest = \"", "digest = \"0"),
        CodeCertificateError::Digest
    );
    assert_eq!(
        altered("to = 4", "to = 129"),
        CodeCertificateError::SearchedTooFar(129)
    );
    assert_eq!(
        altered("to = 4", "to = 3"),
        CodeCertificateError::SetTooLarge {
            size: 4,
            searched_to: 3
        }
    );
    assert!(matches!(
        altered("to = 4", "to = four"),
        CodeCertificateError::Syntax { line: 4, .. }
    ));
}
