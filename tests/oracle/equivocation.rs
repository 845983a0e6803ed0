//! One commitment can name two blocks if fingerprints are too short, and not at the planner's length.

use serde_json::Value;

use crate::common::processes::Cluster;
use crate::common::schemes::FINGERPRINT_SCHEMES;
use crate::common::{block, cito, eventually, number, numbers};

const RUN: &str = "run --nodes 20 --faulty 7 --client equivocate --block-size 5kB --seed 1 --json";
const FAULTY: usize = 7;

/// The nodes that hold the forged shards of a report, the accomplice first. With its colluders, the
/// client must have needed no more than f nodes.
#[track_caller]
fn holders(report: &Value) -> Vec<u64> {
    let holders = numbers(&report["equivocation"]["forgery"]["holders"]);
    let colluders = numbers(&report["malicious"]["collude"]);
    assert_eq!(report["malicious"].as_object().unwrap().len(), 1);
    assert!(colluders.len() <= FAULTY && colluders.contains(&holders[0]));
    assert!(
        holders[1..]
            .iter()
            .all(|holder| !colluders.contains(holder))
    );
    let honest_voters = number(&report["plan"]["honest_voters"]);
    assert_eq!(holders.len() as u64, honest_voters + 1);
    holders
}

#[test]
fn with_short_fingerprints_two_retrievers_get_different_blocks() {
    for scheme in FINGERPRINT_SCHEMES {
        let line = format!("{RUN} --scheme {scheme} --unsafe-fingerprint-bits 16");
        let run = cito(&line).exits(6).json();
        assert_eq!(run["outcome"], "equivocated");
        holders(&run);
        let digests = run["retrieved_digests"].as_array().unwrap();
        assert_eq!(digests.len(), 2);
        assert_ne!(digests[0], digests[1]);
        assert!(run["invalid_at"].is_null());
        assert!(run["plan"]["failure_bound"].is_null());
    }
}

#[test]
fn at_the_planners_length_the_client_gives_up_and_the_block_comes_back() {
    for scheme in FINGERPRINT_SCHEMES {
        let run = cito(&format!("{RUN} --scheme {scheme}")).exits(0).json();
        assert_eq!(run["outcome"], "retrieved");
        let search = &run["equivocation"];
        assert!(search["forgery"].is_null());
        assert!(number(&search["tries"]) > 1);
        // Each try went through every 7 of the 20 shards.
        let subsets = number(&search["subsets"]);
        assert_eq!(subsets, 77_520 * number(&search["tries"]));
    }
}

#[test]
fn a_live_cluster_with_short_fingerprints_gives_two_blocks_for_one_commitment() {
    for scheme in FINGERPRINT_SCHEMES {
        let flags = format!("--scheme {scheme} --faulty {FAULTY} --unsafe-fingerprint-bits 16");
        let cluster = Cluster::up(20, &flags, "");
        let put = cluster
            .try_put(&block(1, 5000), "--client equivocate --json")
            .exits(0)
            .json();
        let accomplice = holders(&put)[0];
        let commitment = put["commitment"].as_str().unwrap();

        // Each get verifies its block against the chain, or it would not exit with 0.
        let get_with_accomplice = |mode: &str| {
            cluster.cito(&format!("fault {accomplice} {mode}")).exits(0);
            let got = cluster.cito(&format!("get {commitment}"));
            got.fails(0, &["NO GUARANTEE"]).stdout
        };
        // A get ends at its first h shards, and the accomplice's is not always among them.
        eventually("two gets differ", || {
            let first = get_with_accomplice("honest");
            let second = get_with_accomplice("withhold");
            assert_eq!([first.len(), second.len()], [5000; 2]);
            (first != second).then_some(())
        });
        let state = &cluster.status(commitment)["commitment"]["state"];
        assert_eq!(state, "committed");
    }
}
