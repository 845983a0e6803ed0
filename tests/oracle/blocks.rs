//! Blocks of awkward lengths and contents come back as they were, under every scheme.

use std::collections::BTreeSet;
use std::fs;

use cito::internal::coding::Verdict;
use cito::internal::protocol::Scheme;
use tempfile::TempDir;

use crate::common::experiment::start;
use crate::common::schemes::{FINGERPRINT_SCHEMES, SCHEMES, committee};
use crate::common::{BINARY, block, cito_in};

/// The default scheme, and those of the other family of codes.
const OF_BOTH_FAMILIES: [Scheme; 3] = [
    Scheme::KSecure,
    Scheme::Fingerprint,
    Scheme::FingerprintTree,
];

/// Runs a block through, and returns its commitment.
fn round_trip(content: &[u8], flags: &str) -> String {
    let folder = TempDir::new().unwrap();
    fs::write(folder.path().join("block"), content).unwrap();
    let line = format!("run block --out copy --json --seed 1 {flags}");
    let report = cito_in(folder.path(), &line).exits(0).json();
    assert_eq!(report["outcome"], "retrieved");
    assert!(
        fs::read(folder.path().join("copy")).unwrap() == content,
        "{} bytes came back changed with {flags}",
        content.len()
    );
    report["commitment"].as_str().unwrap().into()
}

/// Each comes back under a commitment of its own, also where only zeros at the end differ.
fn small_blocks_come_back(scheme: Scheme, nodes: usize, faulty: usize) {
    let flags = format!("--scheme {scheme} --nodes {nodes} --faulty {faulty}");
    let mut commitments = BTreeSet::new();
    for length in [0, 1, 127, 128, 129] {
        commitments.insert(round_trip(&block(1, length), &flags));
    }
    for content in [&[0; 300][..], b"text", b"text\0", b"text\0\0\0"] {
        commitments.insert(round_trip(content, &flags));
    }
    assert_eq!(commitments.len(), 9, "{flags}");
}

#[test]
fn small_blocks_come_back_from_small_committees() {
    for scheme in SCHEMES {
        small_blocks_come_back(scheme, 1, 0);
        small_blocks_come_back(scheme, 4, 1);
    }
    for scheme in OF_BOTH_FAMILIES {
        small_blocks_come_back(scheme, 16, 5);
        small_blocks_come_back(scheme, 100, 33);
    }
    small_blocks_come_back(Scheme::KSecure, 100, 49);
}

#[test]
fn small_blocks_come_back_from_shards_with_no_parity_or_one_data_shard() {
    for scheme in FINGERPRINT_SCHEMES {
        small_blocks_come_back(scheme, 3, 0);
        small_blocks_come_back(scheme, 3, 1);
    }
}

#[test]
fn small_blocks_come_back_from_a_thousand_nodes() {
    small_blocks_come_back(Scheme::KSecure, 1000, 333);
}

#[test]
fn a_text_and_a_binary_come_back_under_the_same_commitment_each_time() {
    let text = include_bytes!("../../LICENSE-APACHE");
    let binary = &fs::read(BINARY).unwrap()[..3_000_001];
    for scheme in OF_BOTH_FAMILIES {
        let flags = format!("--scheme {scheme}");
        assert_eq!(round_trip(text, &flags), round_trip(text, &flags));
        round_trip(binary, &format!("{flags} --nodes 16"));
    }
}

#[test]
fn a_block_of_64_mebibytes_goes_through_four_nodes() {
    let content = block(1, 64 << 20);
    for scheme in OF_BOTH_FAMILIES {
        round_trip(&content, &format!("--scheme {scheme} --nodes 4"));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_short_block_after_a_long_one_has_the_commitment_that_a_fresh_process_gives() {
    let short = block(1, 129);
    for scheme in SCHEMES {
        let committee = committee(scheme, 4, 1);
        let cluster = start(&committee, &committee.all_honest()).await;
        let client = cluster.client();
        let round_trip = async |content: bytes::Bytes| {
            let put = client.put(&committee.deployment, content.clone()).await;
            let commitment = put.unwrap().receipt.commitment;
            let retrieval = client.retrieve(commitment, 1).await.unwrap();
            assert!(retrieval.verdict == Verdict::Block(content), "{scheme}");
            commitment
        };
        round_trip(vec![u8::MAX; 300_000].into()).await;
        let commitment = round_trip(short.clone()).await;

        let folder = TempDir::new().unwrap();
        let deployment = committee.file.to_json();
        fs::write(folder.path().join("deployment.json"), deployment).unwrap();
        fs::write(folder.path().join("short"), &short).unwrap();
        let line = format!("verify short --commitment {commitment} --cluster .");
        cito_in(folder.path(), &line).exits(0);
    }
}
