//! The commands under the fingerprint schemes: what they refuse, and what they show.

use std::fs;

use cito::internal::protocol::Scheme;
use tempfile::TempDir;

use crate::common::processes::Cluster;
use crate::common::schemes::FINGERPRINT_SCHEMES;
use crate::common::{block, cito, cito_in, number};

/// Each of the commands exits with 2, says these phrases, and writes nothing.
#[track_caller]
fn assert_refused_by(commands: &[&str], flags: &str, phrases: &[&str]) {
    let folder = TempDir::new().unwrap();
    for command in commands {
        let line = format!("{command} --seed 1 {flags}");
        let refused = cito_in(folder.path(), &line).fails(2, phrases);
        assert!(refused.stdout.is_empty(), "{line}");
    }
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 0);
}

#[track_caller]
fn assert_refused(flags: &str, phrases: &[&str]) {
    let commands = ["plan", "run --out copy", "init cluster"];
    assert_refused_by(&commands, flags, phrases);
}

#[test]
fn an_option_of_the_other_family_is_refused_with_a_scheme_that_takes_it() {
    let cases = [
        ("--optimistic", "--optimistic", Scheme::KDispersal),
        ("--code", "--code peg", Scheme::KSecure),
        ("--code", "--code de-peg", Scheme::KSecure),
        ("--mu", "--mu 17", Scheme::KSecure),
        ("--unsafe-k", "--unsafe-k 3", Scheme::KSecure),
    ];
    for (name, flags, fitting) in cases {
        let way_out = format!("--scheme {fitting}");
        for scheme in FINGERPRINT_SCHEMES {
            assert_refused(&format!("--scheme {scheme} {flags}"), &[name, &way_out]);
        }
        cito(&format!("plan --no-compare --seed 1 {way_out} {flags}")).exits(0);
    }
    let way_out = "--scheme fingerprint or fingerprint-tree";
    assert_refused("--unsafe-fingerprint-bits 16", &["k-secure", way_out]);
}

#[test]
fn a_length_of_fingerprints_that_cannot_be_is_refused_with_those_that_can() {
    for scheme in FINGERPRINT_SCHEMES {
        for bits in [0, 8, 17, 240] {
            let flags = format!("--scheme {scheme} --unsafe-fingerprint-bits {bits}");
            assert_refused(&flags, &["multiple of 16 from 16 to 224"]);
        }
    }
}

#[test]
fn a_committee_that_does_not_fit_is_refused_with_a_scheme_that_does() {
    // `run` may refuse so many nodes sooner, for the machine's limit on descriptors.
    let commands = ["plan", "init cluster"];
    let cases = [
        (Scheme::Fingerprint, 9000, "64 KiB", Scheme::FingerprintTree),
        (Scheme::FingerprintTree, 30_000, "16 MiB", Scheme::Lean),
        (Scheme::Fingerprint, 40_000, "32768", Scheme::Lean),
        (Scheme::FingerprintTree, 40_000, "32768", Scheme::Lean),
    ];
    for (scheme, nodes, limit, fitting) in cases {
        let flags = format!("--scheme {scheme} --nodes {nodes}");
        let way_out = format!("--scheme {fitting}");
        assert_refused_by(&commands, &flags, &[limit, &way_out]);
    }
    let plan = cito("plan --no-compare --seed 1 --json --scheme fingerprint-tree --nodes 9000");
    assert_eq!(number(&plan.exits(0).json()["faulty"]), 2999);
}

#[test]
fn a_client_mode_with_nothing_to_attack_is_refused() {
    let run = |flags: &str| cito(&format!("run --seed 1 --nodes 4 {flags}"));
    for client in ["junk", "equivocate"] {
        run(&format!("--client {client}")).fails(2, &["k-secure has none", "fingerprint-tree"]);
    }
    let cases = [
        ("--client miscode:2", "one layer"),
        ("--client starve:1", "no tier 1"),
        ("--faulty 0 --client miscode", "no parity shard"),
        ("--faulty 0 --client junk", "no parity shard"),
        ("--faulty 0 --client equivocate", "no parity shard"),
    ];
    for scheme in FINGERPRINT_SCHEMES {
        for (flags, phrase) in cases {
            run(&format!("--scheme {scheme} {flags}")).fails(2, &[phrase]);
        }
    }
}

#[test]
fn init_verify_status_and_the_ledger_agree_on_a_cluster_of_shards() {
    let content = block(1, 60_000);
    for scheme in FINGERPRINT_SCHEMES {
        let patient = "[timing]\ngrace_milliseconds = 100_000";
        let cluster = Cluster::up(7, &format!("--scheme {scheme}"), patient);
        let verified = cluster.cito("verify --cluster cluster").exits(0).text();
        assert!(verified.contains("every 4 of the 7 shards"), "{verified}");

        let flags = "--json --certificate certificate";
        let put = cluster.try_put(&content, flags).exits(0).json();
        assert_eq!(put["plan"]["scheme"], scheme.to_string());
        assert_eq!(put["bytes"]["payload"], put["plan"]["payload_bytes"]);
        // A third of the block, rounded up to a multiple of 64.
        let shard_bytes = 20_032;
        assert_eq!(number(&put["plan"]["shards"]["shard_bytes"]), shard_bytes);
        cluster.cito("verify certificate").exits(0);

        let commitment = put["commitment"].as_str().unwrap();
        let status = cluster.status(commitment);
        assert_eq!(status["ready"], true);
        assert_eq!(status["guarantee"], put["plan"]["guarantee"]);
        assert_eq!(status["commitment"]["state"], "committed");
        for node in 0..7 {
            let sent = &put["ledger"]["nodes"][node];
            assert_eq!(number(&sent["valid"]["symbols"]), shard_bytes);
            assert_eq!(number(&sent["secure"]["symbols"]), 0);
            assert_eq!(number(&status["nodes"][node]["held_symbols"]), 1);
            assert!(number(&status["nodes"][node]["stored_bytes"]) > shard_bytes);
        }

        cluster.cito("fault 0,1,2,3,4 withhold").exits(0);
        let get = format!("get {commitment} --json");
        let stalled = cluster.cito(&get).exits(4).json();
        assert_eq!(number(&stalled["stall"]["short_by"]), 1);
    }
}

#[test]
fn a_miscoded_row_is_convicted_on_a_live_chain_and_its_proof_verifies_offline() {
    let cluster = Cluster::up(4, "--scheme fingerprint-tree", "");
    let put = cluster.try_put(&block(1, 60_000), "--client miscode");
    let commitment = put.exits(0).text();
    let state = || cluster.status(&commitment)["commitment"]["state"].clone();
    assert_eq!(state(), "committed");
    // The first proof is made from shards, and the second comes from the chain.
    for name in ["made", "kept"] {
        let get = format!("get {commitment} --proof {name}");
        let convicted = cluster.cito(&get).fails(5, &["no codeword"]);
        assert!(convicted.stdout.is_empty());
        assert_eq!(state(), "invalid");
        cluster.cito(&format!("verify {name}")).exits(0);
    }

    let mut proof = fs::read(cluster.path("made")).unwrap();
    *proof.last_mut().unwrap() ^= 1;
    fs::write(cluster.path("altered"), proof).unwrap();
    let verified = cluster.cito("verify altered").exits(1);
    assert!(verified.text().contains("INVALID"));
}

#[test]
fn one_file_for_two_outputs_is_refused() {
    let flags = "--scheme fingerprint --nodes 4 --out same --report ./same";
    assert_refused_by(&["run"], flags, &["two outputs"]);
}

#[test]
fn a_sweep_varies_the_colluders_and_measures_equivocation_where_fingerprints_are_short() {
    let folder = TempDir::new().unwrap();
    let sweep = |flags: &str| cito_in(folder.path(), &format!("sweep --seed 1 {flags}"));
    for scheme in FINGERPRINT_SCHEMES {
        let flags = format!("--scheme {scheme} --nodes 10 --faulty 3");
        sweep(&format!("{flags} --vary k")).fails(2, &["has no k"]);
        let result = sweep(&format!("{flags} --values 3,4 --json"))
            .exits(0)
            .json();
        assert_eq!(result["parameter"], "malicious");
        assert_eq!(result["rows"][0]["stalls"], 0);
        assert_eq!(result["rows"][1]["stall_rate"], 1.0);
        assert!(result["rows"][0]["equivocation"].is_null());
    }

    // A first try wins at these two sizes with chances of 0.003 and 0.9995.
    let short = "--scheme fingerprint --unsafe-fingerprint-bits 16 --faulty 5";
    let result = sweep(&format!("{short} --vary nodes --values 12,22 --json"));
    let rows = &result.exits(0).json()["rows"];
    assert_eq!(rows[0]["equivocation"]["rate"], 0.0);
    assert_eq!(rows[1]["equivocation"]["rate"], 1.0);
    let csv = fs::read_to_string(folder.path().join("sweep.csv")).unwrap();
    assert!(csv.lines().all(|line| line.split(',').count() == 25));
}
