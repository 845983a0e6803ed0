//! Version 2 stays what docs/formats.md says. The page's vectors come from a separate
//! implementation of it.

use bytes::Bytes;
use cito::internal::base::{NodeId, Tier};
use cito::internal::coding::fingerprint::{FingerprintCoding, RowForm};
use cito::internal::coding::{Coding, Witness};
use sha2::{Digest, Sha256};

use crate::rig::{Committed, DEPLOYMENT, assert_vector, counting_block, flipped, sharding, vector};

fn coded(form: RowForm, length: usize) -> Committed {
    Committed::honest(sharding(5, 1, form), &counting_block(length))
}

#[test]
fn the_code_matches_its_vectors() {
    let lists = ["ab", "cd", "ef"].map(Bytes::from).to_vec();
    assert_vector(
        "the extension of the two-byte lists \"ab\", \"cd\" and \"ef\"",
        sharding(5, 1, RowForm::Tree).extend(lists).concat(),
    );
    let shards = coded(RowForm::Tree, 1000).rooted.shards().concat();
    assert_vector("H of the five shards", Sha256::digest(shards));
}

#[test]
fn every_fold_matches_its_vector() {
    for length in [6000, 60_000, 120_000, 240_000] {
        let name = format!("the fingerprint of shard 0 of a block of {length} bytes");
        assert_vector(&name, &coded(RowForm::Tree, length).row[0]);
    }
}

#[test]
fn fingerprints_that_are_whole_shards_or_pass_a_chunk_match_their_vectors() {
    let coding = FingerprintCoding(sharding(500, 166, RowForm::Tree));
    for length in [1000, 30_000] {
        let name = format!("the commitment of a block of {length} bytes, at N = 500 and f = 166");
        let coded = coding.encode(*DEPLOYMENT, counting_block(length));
        assert_vector(&name, coded.header().commitment().as_bytes());
    }
}

#[test]
fn roots_and_bundles_match_their_vectors() {
    for (form, scheme) in [
        (RowForm::Listed, "fingerprint"),
        (RowForm::Tree, "fingerprint-tree"),
    ] {
        let honest = coded(form, 1000);
        assert_vector(&format!("the root under {scheme}"), honest.header().root());
        let bundle = honest.bundle(&[1, 4]);
        assert_vector(
            &format!("H of the body of the bundle of shards 1 and 4, under {scheme}"),
            Sha256::digest([bundle.symbols.concat(), bundle.proof.into()].concat()),
        );
    }
}

#[test]
fn the_rotation_the_witness_and_the_proof_match_their_vectors() {
    let honest = coded(RowForm::Tree, 1000);
    let header = honest.header().clone();
    let share = |node| {
        honest
            .coding
            .share(&header, NodeId::new(node), Tier::CHEAPEST)
    };
    let held = [0, 1, 2, 3, 4].map(|node| share(node).symbols()[0].index.to_string());
    assert_eq!(held.join(" "), vector("the shard of each node"));

    let body = honest.decode(&[1, 3, 4]).grounds.witness;
    assert_vector(
        "H of the witness from shards 1, 3 and 4",
        Sha256::digest(Witness { header, body }.encode()),
    );

    let mut shards = honest.rooted.shards().to_vec();
    shards[3] = flipped(&shards[3], 0);
    let spoilt = Committed::as_they_are(honest.coding.0, 1000, shards);
    assert_vector(
        "the spoilt block's proof from shards 1, 3 and 4",
        spoilt.proof_from(&[1, 3, 4]).encode(),
    );
}
