//! `cito sweep`: the stall rates that it measures agree with the schemes' bounds, come with their
//! intervals, and can be compared between schemes.

use std::fs;

use crate::common::{cito_in, number};
use serde_json::{Value, json};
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

#[test]
fn schemes_are_compared_over_block_sizes_as_each_would_be_alone() {
    let folder = TempDir::new().unwrap();
    let run = |line: &str| cito_in(folder.path(), &format!("{line} --nodes 10 --seed 1 --json"));
    let sweep = |schemes: &str| {
        let line =
            format!("sweep --trials 1 --vary block-size --values 1kB..3kB:2kB,1MiB {schemes}");
        run(&line).exits(0).json()
    };
    let alone = sweep("--scheme fingerprint");
    let both = sweep("--scheme k-secure,fingerprint --scheme k-secure");
    assert_eq!(both["schemes"], json!(["k-secure", "fingerprint"]));
    let rows = both["rows"].as_array().unwrap();
    assert_eq!(rows[3..], alone["rows"].as_array().unwrap()[..]);

    for (row, bytes) in rows.iter().zip([1000, 3000, 1 << 20].repeat(2)) {
        let scheme = row["scheme"].as_str().unwrap();
        let plan = run(&format!(
            "plan --no-compare --scheme {scheme} --block-size {bytes}"
        ))
        .json();
        assert_eq!(row["value"], f64::from(bytes));
        assert_eq!(row["payload_bytes"], plan["payload_bytes"]);
        assert_eq!(row["floor_bytes"], plan["floor_bytes"]);
    }
}

#[test]
fn every_rate_has_its_interval_in_json_and_at_the_end_of_the_csv() {
    let folder = TempDir::new().unwrap();
    let line = "sweep --seed 1 --scheme fingerprint --nodes 10 --values 3,4 --trials 20";
    let text = cito_in(folder.path(), line).exits(0).text();
    assert!(text.contains(" 0/20  0.00-0.17") && text.contains("20/20  0.83-1.00"));

    let result = cito_in(folder.path(), &format!("{line} --json")).json();
    assert_eq!(result["confidence"]["method"], "Clopper-Pearson");
    let never = &result["rows"][0]["stall_interval"];
    let high = never["high"].as_f64().unwrap();
    assert_eq!(never["low"], 0.0);
    assert!((high - (1.0 - 0.025f64.powf(0.05))).abs() < 1e-9);

    let csv = fs::read_to_string(folder.path().join("sweep.csv")).unwrap();
    let lines: Vec<&str> = csv.lines().collect();
    assert!(lines[0].contains(",payload_bytes,floor_bytes,scheme,block_bytes,stall_rate_low,"));
    assert!(lines[1].ends_with(&format!(",fingerprint,1000000,0,{high},0,0,{high}")));
}

#[test]
fn a_comparison_skips_a_point_without_a_plan_and_refuses_a_scheme_or_value_without_any() {
    let folder = TempDir::new().unwrap();
    let sweep = |flags: &str| cito_in(folder.path(), &format!("sweep --seed 1 --trials 1 {flags}"));
    let refusals = [
        (
            "--scheme exact --vary nodes --values 4,100",
            "--scheme lean",
        ),
        ("--scheme k-secure,fingerprint --mu 18", "drop --mu"),
        ("--scheme k-secure,fingerprint --vary k", "has no k"),
        ("--scheme k-secure,fountain", "no scheme \"fountain\""),
        (
            "--scheme aced,lean --vary block-size --values 1,1GB",
            "256 MiB",
        ),
        ("--vary block-size --values big", "no size"),
        ("--vary block-size --values 1kB..1MB", "at most 1000"),
    ];
    for (flags, phrase) in refusals {
        sweep(flags).fails(2, &[phrase]);
    }
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 0);

    let flags = "--scheme exact,fingerprint --vary nodes --values 4,100 --json";
    let result = sweep(flags).exits(0).json();
    assert_eq!(result["rows"].as_array().unwrap().len(), 3);
    assert_eq!(result["skipped"][0]["scheme"], "exact");
    assert_eq!(result["skipped"][0]["value"], 100.0);
}
