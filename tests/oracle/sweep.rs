//! `cito sweep`: the stall rates that it measures agree with the schemes' bounds.

use std::fs;

use crate::common::{cito_in, number};
use serde_json::Value;
use tempfile::TempDir;

const TRIALS: u64 = 20;

/// Allows three standard deviations for the few trials.
#[track_caller]
fn assert_under_the_bound(rows: &[Value]) {
    for row in rows {
        let rate = row["stall_rate"].as_f64().unwrap();
        let bound = row["bound"].as_f64().unwrap();
        let deviation = (bound * (1.0 - bound) / TRIALS as f64).sqrt();
        assert!(rate <= bound + 3.0 * deviation, "{row}");
    }
}

#[test]
fn swept_stall_rates_stay_under_the_bound() {
    let folder = TempDir::new().unwrap();
    let read = |name: &str| fs::read_to_string(folder.path().join(name)).unwrap();
    let sweep = |flags: &str| {
        let line = format!("sweep --json --seed 1 --trials {TRIALS} {flags}");
        let result = cito_in(folder.path(), &line).exits(0).json();
        result["rows"].as_array().unwrap().clone()
    };

    let by_k = sweep("--nodes 16 --scheme k-dispersal --vary k --values 25..145:20");
    assert_eq!(number(&by_k[0]["stalls"]), TRIALS);
    assert_eq!(number(&by_k[6]["stalls"]), 0);
    assert_under_the_bound(&by_k);
    assert_eq!(read("sweep.csv").lines().count(), 8);
    assert!(read("sweep.svg").contains("without sockets"));

    let by_colluders = sweep("--nodes 16 --vary malicious --values 0,5,10");
    assert_under_the_bound(&by_colluders[..2]);
    let past_f = &by_colluders[2];
    assert!(past_f["bound"].is_null());
    assert!(number(&past_f["stalls"]) > 0);

    let by_nodes = sweep("--vary nodes --values 4,10 --failure-probability 0.3");
    assert_under_the_bound(&by_nodes);
    let by_beta = sweep("--nodes 12 --vary beta --values 0.1,1/3 --failure-probability 0.3");
    assert_under_the_bound(&by_beta);
}
