//! A certificate has one encoding, and only the one that was signed verifies.
#![no_main]

use std::sync::LazyLock;

use bytes::Bytes;
use cito::internal::protocol::vote::Tally;
use cito::internal::protocol::{Certificate, Statement};
use cito_fuzz::{COMMITTEE, TREE, seed};

static SIGNED: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let mut tally = Tally::new(TREE.header().clone(), 0, 1000);
    for (node, key) in (0..2).zip(&COMMITTEE.1) {
        tally.add(node, Statement::new(TREE.header(), 0, 1000).sign(key));
    }
    tally.check(COMMITTEE.0.committee().unwrap());
    tally.certificate(3).unwrap().encode()
});

libfuzzer_sys::fuzz_target!(init: seed("certificate", [SIGNED.clone()]), |input: &[u8]| {
    if let Ok(certificate) = Certificate::decode(Bytes::copy_from_slice(input)) {
        assert_eq!(certificate.encode(), input);
        assert_eq!(certificate.verify(&COMMITTEE.0).is_ok(), input == *SIGNED);
    }
});
