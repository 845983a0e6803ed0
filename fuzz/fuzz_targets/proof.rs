//! A proof has one encoding, and none convicts an honest block, and only true ones convict a wrong row.
#![no_main]

use bytes::Bytes;
use cito::internal::coding::{Claim, IncorrectCodingProof};
use cito_fuzz::sharded::{CASES, Case};
use cito_fuzz::{SAMPLE, TREE, seed};

/// False claims, with true evidence.
fn tree_samples() -> impl Iterator<Item = Vec<u8>> {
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

/// True evidence too, of which only that against the wrong row convicts.
fn samples() -> impl Iterator<Item = Vec<u8>> {
    let of_case = |case: &Case| {
        let proof = IncorrectCodingProof {
            header: case.header().clone(),
            claim: Claim::Row,
            body: case.row_evidence.last().unwrap().clone(),
        };
        proof.encode()
    };
    tree_samples().chain(CASES.iter().map(of_case))
}

fn check_rows(proof: &IncorrectCodingProof, case: &Case) {
    let deployment = case.file.deployment();
    let convicts = deployment.check_proof(proof).is_ok();
    if deployment.check_header(&proof.header).is_err() {
        assert!(!convicts);
        return;
    }
    // Whatever else the header says, its row is the case's if that part of the root is.
    if proof.header.root()[32..] == case.header().root()[32..] {
        let is_true = proof.claim == Claim::Row && case.row_evidence.contains(&proof.body);
        assert_eq!(convicts, is_true && case.block.is_none());
    }
    let largest = deployment.coding().largest_proof(proof.header.length());
    assert!(!convicts || proof.encode().len() <= largest);
}

libfuzzer_sys::fuzz_target!(init: seed("proof", samples()), |input: &[u8]| {
    if let Ok(proof) = IncorrectCodingProof::decode(Bytes::copy_from_slice(input)) {
        assert_eq!(proof.encode(), input);
        // Under a shorter length the same root is another commitment, which may well be miscoded.
        assert!(SAMPLE.deployment().check_proof(&proof).is_err() || proof.header != *TREE.header());
        for case in CASES.iter() {
            check_rows(&proof, case);
        }
    }
});
