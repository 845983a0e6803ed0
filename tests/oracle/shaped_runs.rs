//! `cito run` on shaped links. A busy machine may be slow, so times have only lower bounds.

use std::fs;

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::common::{cito, cito_in, number};

const RUN: &str = "run --nodes 4 --scheme exact --block-size 100kB --seed 1";

fn seconds(run: &Value, name: &str) -> f64 {
    run["seconds"][name].as_f64().unwrap()
}

#[test]
fn a_thin_link_changes_the_time_and_not_the_result() {
    let plain = cito(&format!("{RUN} --json")).exits(0).json();
    assert!(plain.get("network").is_none());
    assert!(seconds(&plain, "commit") > 0.0);

    let thin = cito(&format!("{RUN} --json --uplink 200kB/s"));
    let thin = thin.exits(0).json();
    assert_eq!(thin["commitment"], plain["commitment"]);
    assert_eq!(thin["bytes"]["payload"], plain["bytes"]["payload"]);
    // A quorum is three of the four nodes, whose shares are about equal.
    let half_of_payload = number(&thin["bytes"]["payload"]) as f64 / 2.0;
    assert!(seconds(&thin, "commit") >= half_of_payload / 200e3);
    assert!(seconds(&thin, "retrieval") >= 100e3 / 200e3);
}

#[test]
fn a_node_link_and_a_round_trip_each_cost_time() {
    let slow = cito(&format!("{RUN} --json --node-link 50kB/s"));
    // Even all four nodes together cannot take or serve the block any faster.
    let slow = slow.exits(0).json();
    assert!(seconds(&slow, "commit") >= 0.5);
    assert!(seconds(&slow, "retrieval") >= 0.5);

    // At the least it connects, asks a node, and then asks the chain.
    let far = cito(&format!("{RUN} --json --round-trip 0.1s"));
    assert!(seconds(&far.exits(0).json(), "commit") >= 0.3);
}

#[test]
fn a_time_is_left_out_where_it_does_not_apply() {
    let hidden = cito(&format!("{RUN} --json --client hide")).exits(3);
    assert_eq!(hidden.json()["seconds"], json!({}));
}

#[test]
fn flags_override_the_table_key_by_key_and_other_commands_say_that_they_ignore_it() {
    let folder = TempDir::new().unwrap();
    let config = "[network]\nuplink = '1Gbit'\nround_trip = '2ms'\n";
    fs::write(folder.path().join("c.toml"), config).unwrap();
    let with_config = |line: &str| cito_in(folder.path(), &format!("{line} --config c.toml"));

    let run = with_config(&format!("{RUN} --uplink 50Mbit --json")).exits(0);
    let network = json!({"uplink_bits_per_second": 50_000_000, "round_trip_seconds": 0.002});
    assert_eq!(run.json()["network"], network);

    let text = with_config(RUN).exits(0).text();
    for phrase in [
        "uplink 1Gbit, round trip 2ms",
        "retrieved 100.0 kB in ",
        " s, after committing it in ",
    ] {
        assert!(text.contains(phrase), "{text}");
    }
    for line in ["init cluster --nodes 4", "plan --nodes 4 --no-compare"] {
        let ran = with_config(line).exits(0);
        assert_eq!(ran.stderr.matches("[network] is not applied").count(), 1);
    }
}

#[test]
fn an_unclear_rate_or_time_exits_2_with_an_example() {
    let folder = TempDir::new().unwrap();
    fs::write(folder.path().join("bare.toml"), "[network]\nuplink = 50").unwrap();
    fs::write(folder.path().join("typo.toml"), "[network]\nrtt = '1s'").unwrap();
    let cases: [(&str, &[&str]); 8] = [
        ("--uplink 50", &["--uplink", "50Mbit"]),
        ("--uplink 0Mbit", &["from 1kbit"]),
        ("--node-link 10MB", &["--node-link", "10MB/s"]),
        ("--round-trip 100", &["--round-trip", "100ms"]),
        ("--round-trip 61s", &["at most 60s"]),
        ("--round-trip 5s", &["call_milliseconds above 10000"]),
        ("--config bare.toml", &["bare.toml", "50Mbit"]),
        ("--config typo.toml", &["rtt", "round_trip"]),
    ];
    for (flags, phrases) in cases {
        cito_in(folder.path(), &format!("{RUN} {flags}")).fails(2, phrases);
    }
}
