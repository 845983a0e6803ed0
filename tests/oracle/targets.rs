//! The fingerprint schemes send and fetch little more than the floor, as counted on real sockets.

use std::fs;

use cito::internal::protocol::Scheme;
use serde_json::Value;
use tempfile::TempDir;

use crate::common::schemes::FINGERPRINT_SCHEMES;
use crate::common::{cito_in, number};

/// A busy machine must not make a client send again, or ask more nodes than it needs.
const PATIENT: &str = "[timing]\ncall_milliseconds = 4_000_000\ngrace_milliseconds = 100_000";

/// The report of a run in which every node votes.
fn run(scheme: Scheme, flags: &str) -> Value {
    let folder = TempDir::new().unwrap();
    fs::write(folder.path().join("patient.toml"), PATIENT).unwrap();
    let line = format!("run --config patient.toml --seed 1 --json --scheme {scheme} {flags}");
    let run = cito_in(folder.path(), &line).exits(0).json();
    assert_eq!(run["votes"], run["plan"]["nodes"]);
    run
}

#[test]
fn a_dispersal_sends_the_planned_payload_and_stays_within_its_target() {
    let targets = [
        (Scheme::Fingerprint, 16, 5, "1MB", 2_700_000),
        (Scheme::Fingerprint, 16, 5, "1kB", 20_000),
        (Scheme::Fingerprint, 100, 33, "1MB", 3_150_000),
        (Scheme::FingerprintTree, 1000, 333, "1MB", 4_500_000),
    ];
    for (scheme, nodes, faulty, size, target) in targets {
        let flags = format!("--nodes {nodes} --faulty {faulty} --block-size {size}");
        let run = run(scheme, &flags);
        let floor = number(&run["bytes"]["floor"]);
        let payload = number(&run["bytes"]["payload"]);
        let wire = number(&run["bytes"]["wire"]);
        println!("{scheme} {flags}: {wire} bytes on the wire, {payload} of them payload");
        assert_eq!(payload, number(&run["plan"]["payload_bytes"]), "{flags}");
        assert!(floor < payload && payload < wire, "{}", run["bytes"]);
        assert!(wire <= target, "{flags}: {wire} is over {target}");
    }
}

#[test]
fn with_no_faults_a_retrieval_fetches_the_data_shards_and_decodes_nothing() {
    for scheme in FINGERPRINT_SCHEMES {
        let run = run(scheme, "--nodes 100 --faulty 33 --block-size 1MB");
        let downloaded = number(&run["bytes"]["retrieval_wire"]);
        println!("{scheme}: {downloaded} bytes downloaded");
        assert!(
            (1_000_000..=1_060_000).contains(&downloaded),
            "{scheme}: {downloaded}"
        );
        let shards = &run["symbols"][0];
        assert_eq!(number(&shards["received"]), 34);
        assert_eq!(number(&shards["peeled"]), 0);
    }
}
