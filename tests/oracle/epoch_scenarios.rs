//! Changes of epoch on the virtual clock, where an accident can be put at any moment.

use serde_json::Value;
use tempfile::TempDir;

use crate::common::rounds;
use crate::scenarios::{file, passes, play_in};

const HEAD: &str = "nodes = 4\nfaulty = 1\nblock_size = '20kB'\nhorizon_seconds = 6\n\
                    network = { uplink = '8Mbit', round_trip = '100ms' }\n";

fn head(scheme: &str) -> String {
    format!("scheme = '{scheme}'\n{HEAD}")
}

/// When the first change of epoch reached a stage.
fn time_of(record: &Value, stage: &str) -> f64 {
    let mut events = record["events"].as_array().unwrap().iter();
    let is_meant = |it: &&Value| it["detail"] == format!("epoch 2 is {stage}");
    events.find(is_meant).unwrap()["time"].as_f64().unwrap()
}

#[test]
fn a_put_that_straddles_the_change_commits_once_and_is_kept() {
    for scheme in ["fingerprint", "exact"] {
        let steps = [
            "put = 'a'; size = '1MB'; expect = 'committed'",
            "at = '100ms'; epoch = 2; replace = 'all'; expect = 'done'",
            "at = '1m'; cut = '1-2'",
            "get = 'a'; expect = 'retrieved'",
        ];
        let head = head(scheme).replace("= 6", "= 20");
        let record = passes(&head, &steps);
        let put = &record["steps"][0];
        assert!(
            put["seconds"].as_f64().unwrap() > time_of(&record, "current"),
            "{put}"
        );
        let events = record["events"].as_array().unwrap().iter();
        assert_eq!(events.filter(|it| it["event"] == "committed").count(), 1);
        assert_eq!(passes(&head, &steps), record);
    }
}

#[test]
fn a_restart_or_a_lost_disk_at_any_moment_of_a_handover_loses_nothing() {
    let accidents = [
        "restart = 'chain'",
        "restart = 'all'",
        "wipe = 'chain'",
        "wipe = '1'",
        "restart = '0-1'; down = '5s'",
    ];
    // The admission and the copying take two seconds, and the reports follow the horizon.
    let moments = rounds("CITO_HANDOVER_MOMENTS", 8);
    for moment in 0..moments {
        let millis = 3300 + [0, 6300][moment as usize % 2] + moment * 1700 / moments;
        for (place, accident) in accidents.iter().enumerate() {
            let accident = format!("at = '{millis}ms'; {accident}");
            let steps = [
                "put = 'a'; expect = 'committed'",
                "put = 'b'; expect = 'committed'",
                "at = '3s'; epoch = 2; replace = '0-2'; nodes = 5; faulty = 2; expect = 'done'",
                &accident,
                "at = '2m'; cut = '0-3'",
                "get = 'a'; expect = 'retrieved'",
                "get = 'b'; expect = 'retrieved'",
            ];
            let scheme = ["fingerprint", "exact"][(place + moment as usize / 2) % 2];
            passes(&head(scheme), &steps);
        }
    }
}

#[test]
fn any_h_of_the_last_committee_have_the_blocks_of_every_scheme_and_epoch() {
    let steps = [
        "put = 'a'",
        "epoch = 2; replace = 'all'; nodes = 10; faulty = 3; scheme = 'fingerprint-tree'",
        "put = 'b'",
        "put = 'junk'; client = 'junk'",
        "heal = 'all'",
        "epoch = 3; replace = '0-4'; nodes = 7; faulty = 3; scheme = 'lean'; seed = 3",
        "put = 'c'",
        "epoch = 4; replace = 'all'; nodes = 4; faulty = 1; scheme = 'fingerprint'",
        "wait = '1m'",
    ];
    let mut steps = Vec::from(steps.map(String::from));
    for pair in ["0-1", "0,2", "0,3", "1-2", "1,3", "2-3"] {
        steps.extend(["heal = 'all'".into(), format!("cut = '{pair}'")]);
        let get = |name| format!("get = '{name}'; expect = 'retrieved'");
        steps.extend(["a", "b", "junk", "c"].map(get));
    }
    passes(
        &head("k-secure"),
        &Vec::from_iter(steps.iter().map(String::as_str)),
    );
}

#[test]
fn a_handover_that_lacks_a_quorum_fails_and_says_who_is_missing() {
    let steps = [
        "put = 'a'",
        "at = '1s'; epoch = 2; replace = '0-1'; within = '1m'; expect = 'failed'",
        "at = '4s'; cut = '1-2'",
        "at = '2m'; heal = 'all'",
        "get = 'a'; expect = 'retrieved'",
    ];
    let record = passes(&head("fingerprint"), &steps);
    let detail = record["steps"][1]["detail"].as_str().unwrap();
    assert!(detail.contains("missing: nodes 1-2"), "{detail}");
}

#[test]
fn a_mistake_in_an_epoch_names_its_line() {
    let folder = TempDir::new().unwrap();
    for (step, cause) in [
        ("epoch = 3", "the next epoch is 2"),
        ("epoch = 2", "this very deployment"),
        ("epoch = 2; replace = '4'", "0 to 3"),
        ("epoch = 2; nodes = 0", "not 0"),
        ("faulty = 2; epoch = 2", "cannot tolerate 2"),
    ] {
        let text = file(&head("fingerprint"), &["put = 'a'", step]);
        let line = format!("line {}", text.lines().count());
        play_in(folder.path(), &text, "").fails(2, &[&line, cause]);
    }
}
