//! A certificate has one encoding, and only the one that was signed verifies.
#![no_main]

use std::sync::LazyLock;

use bytes::Bytes;
use cito::internal::base::{Tier, Time};
use cito::internal::protocol::{Certificate, Statement, Tally, Vote};
use cito_fuzz::{SAMPLE, TREE, seed};

static SIGNED: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let deadline = Time::from_millis(1000);
    let statement = Statement::new(TREE.header(), Tier::CHEAPEST, deadline);
    let votes = SAMPLE.keys.iter().take(2).map(|(node, key)| Vote {
        node,
        signature: statement.sign(key),
    });
    let mut tally = Tally::new(TREE.header().clone(), Tier::CHEAPEST, deadline);
    tally.check(SAMPLE.deployment().committee().unwrap(), votes.collect());
    tally.certificate(3).unwrap().encode()
});

libfuzzer_sys::fuzz_target!(init: seed("certificate", [SIGNED.clone()]), |input: &[u8]| {
    if let Ok(certificate) = Certificate::decode(Bytes::copy_from_slice(input)) {
        assert_eq!(certificate.encode(), input);
        assert_eq!(certificate.verify(SAMPLE.deployment()).is_ok(), input == *SIGNED);
    }
});
