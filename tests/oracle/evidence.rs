//! The evidence that a run leaves: proofs on the chain, and files that can be checked offline.

use std::fs;

use crate::common::{block, cito, cito_in, number};
use tempfile::TempDir;

#[test]
fn proofs_reach_the_chain_at_every_block_size() {
    let is_convicted = |flags: &str, size: &str| {
        let line = format!("run {flags} --block-size {size} --seed 1 --json");
        let run = cito(&line).exits(5).json();
        assert_eq!(run["outcome"], "incorrect-coding");
        assert_eq!(number(&run["invalid_at"]), 2);
    };
    for size in ["0", "1", "127", "128", "129"] {
        is_convicted("--nodes 1 --client miscode", size);
        is_convicted("--nodes 1 --client bad-padding", size);
        is_convicted("--nodes 4 --client miscode --scheme fingerprint-tree", size);
    }
    // This proof is longer than any one gRPC message may be.
    is_convicted("--nodes 1 --client miscode", "80MiB");
}

#[test]
fn saved_evidence_verifies_offline_and_altered_evidence_does_not() {
    let folder = TempDir::new().unwrap();
    let cito = |line: &str| cito_in(folder.path(), line);
    fs::write(folder.path().join("block"), block(1, 4000)).unwrap();
    let good = cito("run block --nodes 7 --scheme exact --seed 1 --save good --json")
        .exits(0)
        .json();
    cito("run block --nodes 7 --seed 2 --client miscode:3 --save bad").exits(5);
    cito("run block --nodes 7 --seed 3 --save bad").fails(2, &["already holds a deployment"]);
    cito("verify --cluster good").exits(0);
    cito("verify bad/certificate.bin bad/proof.bin --deployment bad/deployment.json").exits(0);
    let foreign = cito("verify bad/certificate.bin --cluster good").exits(1);
    assert!(foreign.text().contains("another deployment"));

    let miscode_row = "run block --nodes 7 --seed 1 --scheme fingerprint-tree --client miscode";
    cito(&format!("{miscode_row} --save row")).exits(5);
    cito("verify row/certificate.bin row/proof.bin --cluster row").exits(0);
    cito("verify row/proof.bin --cluster bad").exits(1);

    let commitment = good["commitment"].as_str().unwrap();
    let block_flags = format!("--cluster good --commitment {commitment}");
    cito(&format!("verify block {block_flags}")).exits(0);
    cito("verify block --cluster good").fails(2, &["--commitment"]);

    let is_invalid_once_altered = |name: &str, flags: &str| {
        let path = folder.path().join(name);
        let mut bytes = fs::read(&path).unwrap();
        *bytes.last_mut().unwrap() ^= 1;
        fs::write(&path, bytes).unwrap();
        let verified = cito(&format!("verify {name} {flags}")).exits(1);
        assert!(verified.text().contains("INVALID"));
    };
    is_invalid_once_altered("block", &block_flags);
    is_invalid_once_altered("bad/proof.bin", "--cluster bad");
    is_invalid_once_altered("row/proof.bin", "--cluster row");
    is_invalid_once_altered("bad/certificate.bin", "--cluster bad");
}
