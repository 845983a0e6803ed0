//! A witness has one encoding, and shows no bytes but the block, by no evidence but the true one.
#![no_main]

use bytes::Bytes;
use cito::internal::coding::Witness;
use cito_fuzz::seed;
use cito_fuzz::sharded::{CASES, Case};

/// The length of the block in one byte, the block, and the witness.
fn samples() -> impl Iterator<Item = Vec<u8>> {
    let block = CASES[0].block.as_ref().unwrap();
    CASES.iter().map(move |case| {
        let witness = Witness {
            header: case.header().clone(),
            body: case.witnesses.last().unwrap().clone(),
        };
        [&[block.len() as u8], &block[..], &witness.encode()].concat()
    })
}

fn judge(case: &Case, block: &Bytes, Witness { header, body }: &Witness) {
    let deployment = case.file.deployment();
    if deployment.check_header(header).is_err() {
        return;
    }
    let coding = deployment.coding();
    let is_shown = coding.is_block_of(header, block.clone(), body);
    assert!(!is_shown || body.len() <= coding.largest_witness(header.length()));
    if header.root() != case.header().root() {
        return;
    }
    let is_block = header == case.header() && case.block.as_ref() == Some(block);
    assert_eq!(is_shown, is_block && case.witnesses.contains(body));
    let codes_again = coding.encode_again(header, block.clone(), body).is_some();
    assert!(!codes_again || (is_block && case.junk.is_none()));
}

fn check(input: &[u8]) -> Option<()> {
    let (&length, rest) = input.split_first()?;
    let (block, encoded) = rest.split_at_checked(length.into())?;
    let witness = Witness::decode(Bytes::copy_from_slice(encoded)).ok()?;
    assert_eq!(witness.encode(), encoded);
    let block = Bytes::copy_from_slice(block);
    for case in CASES.iter() {
        judge(case, &block, &witness);
    }
    Some(())
}

libfuzzer_sys::fuzz_target!(init: seed("witness", samples()), |input: &[u8]| {
    check(input);
});
