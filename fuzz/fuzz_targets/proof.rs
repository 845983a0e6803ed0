//! A proof has one encoding, and none convicts an honest block.
#![no_main]

use bytes::Bytes;
use cito::internal::coding::{Claim, IncorrectCodingProof};
use cito_fuzz::{SAMPLE, TREE, seed};

/// False claims, with true evidence.
fn samples() -> impl Iterator<Item = Vec<u8>> {
    let codes = SAMPLE.codes();
    let checks = codes.shape().layers().map(|layer| Claim::Check {
        layer,
        check: 0,
        omitted: codes.code(layer).matrix().rows()[0][0],
    });
    let claims = checks.chain([Claim::Padding { index: 12 }]);
    claims.map(|claim| {
        codes
            .assemble_proof(TREE.header(), &*TREE, claim)
            .unwrap()
            .encode()
    })
}

libfuzzer_sys::fuzz_target!(init: seed("proof", samples()), |input: &[u8]| {
    if let Ok(proof) = IncorrectCodingProof::decode(Bytes::copy_from_slice(input)) {
        assert_eq!(proof.encode(), input);
        // Under a shorter length the same root is another commitment, which may well be miscoded.
        assert!(SAMPLE.deployment().check_proof(&proof).is_err() || proof.header != *TREE.header());
    }
});
