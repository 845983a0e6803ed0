//! `cito scenario` on its virtual clock.

use std::fs;
use std::path::Path;

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::common::{Ran, cito, cito_in, number, numbers};

const SMALL: &str = "nodes = 7\nfaulty = 2\nscheme = 'exact'\nblock_size = '20kB'\n";
const THIN: &str = "network = { uplink = '8Mbit', round_trip = '100ms' }\n";

/// A file of this head, and of steps whose keys are joined by `;`.
pub fn file(head: &str, steps: &[&str]) -> String {
    let table = |step: &&str| format!("[[step]]\n{}\n", step.replace("; ", "\n"));
    head.to_owned() + &steps.iter().map(table).collect::<String>()
}

pub fn play_in(folder: &Path, text: &str, flags: &str) -> Ran {
    fs::write(folder.join("s.toml"), text).unwrap();
    cito_in(folder, &format!("scenario s.toml {flags}"))
}

/// The record of a scenario that must pass.
pub fn passes(head: &str, steps: &[&str]) -> Value {
    let folder = TempDir::new().unwrap();
    let ran = play_in(folder.path(), &file(head, steps), "--json");
    assert_eq!(ran.code, 0, "{}{}", ran.stderr, ran.json()["steps"]);
    ran.json()
}

/// The nodes that have an event of this kind in a step, ascending.
pub fn nodes_that(record: &Value, step: u64, event: &str) -> Vec<u64> {
    let events = record["events"].as_array().unwrap().iter();
    let meant = events.filter(|it| it["step"] == step && it["event"] == event);
    let number = |it: &Value| it["service"].as_str()?.strip_prefix("node-")?.parse().ok();
    let mut nodes = Vec::from_iter(meant.filter_map(number));
    nodes.sort_unstable();
    nodes
}

#[test]
fn every_shipped_scenario_ends_as_it_expects() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("scenarios");
    let mut played = 0;
    for entry in fs::read_dir(&folder).unwrap() {
        let name = entry.unwrap().file_name().into_string().unwrap();
        let record = cito(&format!("scenario scenarios/{name} --json")).json();
        assert_eq!(record["passed"], true, "{name}: {}", record["steps"]);
        for step in record["steps"].as_array().unwrap() {
            let can_fail = ["put", "get", "epoch"].contains(&step["action"].as_str().unwrap());
            assert_eq!(step["expect"].is_string(), can_fail, "{name}: {step}");
        }
        played += 1;
    }
    assert_eq!(played, 7);
}

#[test]
fn a_file_with_no_seed_gives_the_same_record_on_every_run_and_its_steps_keep_their_times() {
    let steps = [
        "put = 'a'; size = '300kB'; expect = 'committed'",
        "at = '150ms'; link = '0-1'; rate = '300kbit'; round_trip = '200ms'",
        "at = '200ms'; get = 'a'; expect = 'not-committed'",
        "at = '300ms'; put = 'b'; expect = 'failed'",
        "at = '1s'; cut = '6'",
        "at = '1500ms'; link = 'client'; rate = '2Mbit'",
        "at = '2s'; restart = 'chain'; down = '2s'",
        "at = '3s'; wipe = '4'",
        "at = '40s'; wipe = 'chain'",
        "heal = 'all'",
        "at = '10m'; get = 'a'; expect = 'retrieved'",
    ];
    let head = SMALL.to_owned() + THIN;
    let record = passes(&head, &steps);
    for _ in 0..3 {
        assert_eq!(passes(&head, &steps), record);
    }
    let steps = record["steps"].as_array().unwrap();
    let starts = Vec::from_iter(steps.iter().map(|step| step["start"].as_f64().unwrap()));
    let expected = [0.0, 0.15, 0.2, 0.3, 1.0, 1.5, 2.0, 3.0, 40.0, 41.0, 600.0];
    assert_eq!(starts, expected);
}

#[test]
fn a_put_has_the_commitment_and_the_bytes_of_a_run_and_takes_the_time_of_its_link() {
    let head = format!("nodes = 7\nscheme = 'exact'\nseed = 5\n{THIN}");
    let put = &passes(&head, &["put = 'a'"])["steps"][0];
    let run = cito("run --nodes 7 --scheme exact --seed 5 --json").json();
    assert_eq!(put["commitment"], run["commitment"]);
    let wire = number(&put["wire"]) as f64;
    assert!((wire / number(&run["bytes"]["wire"]) as f64 - 1.0).abs() < 0.002);
    // A megabyte a second, and a few round trips.
    let beyond_the_bytes = put["seconds"].as_f64().unwrap() - wire / 1e6;
    assert!((0.1..0.7).contains(&beyond_the_bytes), "{put}");
}

#[test]
fn a_restart_keeps_a_disk_and_a_wipe_loses_it_until_the_node_has_healed() {
    let head = "nodes = 4\nfaulty = 1\nscheme = 'fingerprint'\nblock_size = '20kB'\n";
    let steps = [
        "put = 'a'",
        "restart = 'all'",
        "get = 'a'; expect = 'retrieved'",
        "wipe = '0-1'",
        "wait = '1m'",
        "wipe = '2-3'",
        "get = 'a'; expect = 'retrieved'",
        "wipe = '1'",
        "wait = '1m'",
        "get = 'a'; expect = 'stalled'",
    ];
    assert_eq!(nodes_that(&passes(head, &steps), 7, "served"), [0, 1]);
}

#[test]
fn an_attack_that_is_made_from_the_export_runs_as_it_is() {
    let folder = TempDir::new().unwrap();
    let head = "nodes = 16\nfaulty = 4\nscheme = 'k-dispersal'\nunsafe_k = 36\nseed = 1\n";
    fs::write(folder.path().join("s.toml"), file(head, &["put = 'a'"])).unwrap();
    cito_in(folder.path(), "plan --config s.toml --export out").exits(0);
    let exported = fs::read(folder.path().join("out/assignment.json")).unwrap();
    let shares: Vec<Vec<[u64; 2]>> = serde_json::from_slice(&exported).unwrap();
    let symbol = *shares[3].last().unwrap();
    let holders = Vec::from_iter((0..16).filter(|&node| shares[node as usize].contains(&symbol)));

    let [layer, index] = symbol;
    let by_assignment = format!("fault = 'honest'; nodes = 'holders of {layer}:{index}'");
    let by_block = format!("fault = 'honest'; nodes = 'holders of {layer}:{index} in a'");
    let steps = [
        "put = 'a'; serve = [1, 2, 5, 6, 9, 10, 14, 15]; colluders = '0,3-4,7'; size = '20kB'",
        "get = 'a'; expect = 'stalled'",
        &by_assignment,
        &by_block,
        "fault = 'honest'; nodes = '3 signers of a'",
        "fault = 'honest'; nodes = '15 signers of a'",
    ];
    let record = passes(head, &steps);
    assert_eq!(nodes_that(&record, 1, "voted").len(), 12);
    assert_eq!(nodes_that(&record, 1, "mode"), [0, 3, 4, 7]);
    assert_eq!(numbers(&record["steps"][2]["nodes"]), holders);
    assert_eq!(numbers(&record["steps"][3]["nodes"]), holders);
    assert_eq!(numbers(&record["steps"][4]["nodes"]), [0, 1, 2]);
    let short = record["steps"][5]["detail"].as_str().unwrap();
    assert!(short.ends_with("(only 12 of the 15 asked for)"), "{short}");
}

#[test]
fn a_file_with_no_seed_is_the_same_deployment_to_every_command() {
    let folder = TempDir::new().unwrap();
    let record = play_in(folder.path(), &file(SMALL, &["put = 'a'"]), "--json").json();
    let run = cito_in(folder.path(), "run --config s.toml --json").json();
    assert!(run["commitment"].is_string());
    assert_eq!(record["steps"][0]["commitment"], run["commitment"]);
}

#[test]
fn the_worst_nodes_stall_a_block_where_as_many_others_do_not() {
    let head = "nodes = 16\nfaulty = 4\nscheme = 'k-dispersal'\nunsafe_k = 36\nseed = 1\n";
    for (nodes, outcome) in [("worst 8 for a", "stalled"), ("0-7", "retrieved")] {
        let fault = format!("fault = 'withhold'; nodes = '{nodes}'");
        let get = format!("get = 'a'; expect = '{outcome}'");
        let record = passes(head, &["put = 'a'; size = '20kB'", &fault, &get]);
        assert_eq!(record["most_faulty"], 8);
    }
}

#[test]
fn only_a_node_that_failed_or_was_late_is_called_silent() {
    let steps = [
        "put = 'a'",
        "cut = '0-1'",
        "fault = 'withhold'; nodes = 2",
        "get = 'a'",
    ];
    let mut spare = 0;
    for seed in 0..4 {
        let head =
            format!("nodes = 10\nscheme = 'exact'\nblock_size = '20kB'\nseed = {seed}\n{THIN}");
        let record = passes(&head, &steps);
        let silent = nodes_that(&record, 4, "silent");
        assert!(silent.iter().all(|&node| node < 3), "{silent:?}");
        spare += nodes_that(&record, 4, "spare").len();
    }
    assert!(spare > 0);
}

#[test]
fn a_mode_that_is_confined_to_some_symbols_spoils_those_alone() {
    let head = "nodes = 7\nfaulty = 2\nscheme = 'fingerprint'\nblock_size = '20kB'\n";
    let steps = [
        "put = 'a'",
        "fault = 'honest'; nodes = 'holders of 1:0'",
        "fault = 'corrupt'; nodes = 'all'; symbols = [[1, 0]]",
        "get = 'a'; expect = 'retrieved'",
        "fault = 'withhold'; nodes = 'all'; symbols = '1:0-3'",
        "get = 'a'; expect = 'retrieved'",
        "fault = 'withhold'; nodes = 'all'; symbols = '1:0-3, 6'",
        "get = 'a'; expect = 'stalled'",
    ];
    let record = passes(head, &steps);
    let holder = numbers(&record["steps"][1]["nodes"]);
    assert_eq!(holder.len(), 1);
    assert_eq!(nodes_that(&record, 4, "caught"), holder);

    // The top layer comes in every proof, so to withhold it is to serve nothing.
    let steps = [
        "put = 'a'",
        "fault = 'withhold'; nodes = 'all'; symbols = '1:0-31'",
        "get = 'a'; expect = 'stalled'",
    ];
    assert_eq!(nodes_that(&passes(SMALL, &steps), 3, "served"), [0; 0]);
}

#[test]
fn two_gets_of_a_forgery_that_differ_are_an_equivocation() {
    let head =
        "nodes = 20\nfaulty = 7\nscheme = 'fingerprint'\nunsafe_fingerprint_bits = 16\nseed = 1\n";
    let put = "put = 'a'; size = '20kB'; client = 'equivocate'";
    let record = passes(head, &[put]);
    let mut holders = nodes_that(&record, 1, "voted");
    holders.retain(|node| !numbers(&record["steps"][0]["nodes"]).contains(node));
    let cut = |node: &u64| format!("cut = {node}");
    let cuts = [cut(&holders[0]), cut(&holders[1])];
    let steps = [
        put,
        &cuts[0],
        "get = 'a'; expect = 'retrieved'",
        "heal = 'all'",
        &cuts[1],
        "get = 'a'; expect = 'equivocated'",
    ];
    passes(head, &steps);
}

#[test]
fn a_missed_expectation_exits_1_and_the_outputs_are_written_with_names_as_text() {
    let folder = TempDir::new().unwrap();
    fs::write(folder.path().join("block.bin"), "some bytes").unwrap();
    let steps = [
        "put = '=1+1,<b>'; file = 'block.bin'; expect = 'not-committed'",
        "get = '=1+1,<b>'; within = '10ms'",
        "file = 'block.bin'",
    ];
    let text = file(&format!("title = '<script>'\n{SMALL}{THIN}"), &steps);
    let flags = "--report r.html --events-json e.json --events-csv e.csv";
    let printed = play_in(folder.path(), &text, flags).exits(1).text();
    for phrase in [
        "NOT not-committed",
        "TOO LATE",
        "step 1 (line 7), step 2 (line 11).",
    ] {
        assert!(printed.contains(phrase), "{printed}");
    }
    let read = |name| fs::read_to_string(folder.path().join(name)).unwrap();
    let page = read("r.html");
    assert!(!page.contains("<script") && !page.contains("<b>") && page.contains("node-6"));
    let events: Vec<Value> = serde_json::from_str(&read("e.json")).unwrap();
    let csv = read("e.csv");
    assert_eq!(csv.lines().count(), events.len() + 1);
    assert!(csv.contains(",\"'=1+1,<b>: committed\"\n"), "{csv}");

    let record = play_in(folder.path(), &text, "--json").exits(1).json();
    assert_eq!(record["passed"], false);
    assert_eq!(record["events"], json!(events));
    let of_nodes = events
        .iter()
        .filter(|it| it["step"] == 1 && it["event"] == "voted");
    let wire: u64 = of_nodes.map(|it| number(&it["wire"])).sum();
    assert_eq!(record["steps"][0]["wire"], wire);
}

#[test]
fn a_mistake_names_its_line_and_nothing_runs() {
    let folder = TempDir::new().unwrap();
    // The mistake is in each step's last key.
    let mistakes = [
        ("putt = 'b'", "is no step"),
        ("get = 'b'", "no step above puts a block named \"b\""),
        ("get = 'a'; cut = '1'", "a step does one thing"),
        ("get = 'a'; size = '1MB'", "does not go with get"),
        ("get = 'a'; expect = 'committed'", "choose from retrieved"),
        ("get = 'a'; at = 10", "is no time"),
        ("get = 'a'; at = '1s'", "earlier than"),
        ("wait = '8d'", "7 days"),
        ("put = 'b'; size = '1GB'", "over this deployment's limit"),
        ("put = 'b'; file = 'nowhere'", "cannot read"),
        ("put = 'b'; client = 'junk'", "attacks fingerprints"),
        ("put = 'b'; client = 'hide'; serve = '1'", "picks whom"),
        ("put = 'b'; serve = '1-2'; colluders = 2", "node 2 cannot"),
        ("put = 'b'; serve = '1'; tier = 1", "no tier 1"),
        ("put = 'b'; scheme = 'rs'", "fingerprint-tree"),
        ("fault = 'lie'", "no node mode"),
        ("fault = 'crash'; nodes = '0-7'", "the nodes are 0 to 6"),
        ("fault = 'crash'; nodes = 'some'", "signers of a"),
        ("fault = 'crash'; nodes = 'worst 8 for a'", "only 7 nodes"),
        (
            "fault = 'crash'; nodes = 'holders of 4:256'",
            "no symbol 256",
        ),
        ("fault = 'crash'; nodes = 'holders of 0:0'", "of layer 0"),
        ("fault = 'crash'; nodes = 1; symbols = '4:1'", "confined"),
        ("link = '1'; rate = '10MB'", "is no rate"),
        ("cut = 'chain'", "or the client"),
        ("cut = true", "text in quotes"),
        ("cut = '1", "parse error"),
    ];
    for (step, cause) in mistakes {
        let text = file(SMALL, &["put = 'a'; at = '5s'", step]);
        let line = format!("line {}", text.lines().count());
        // As Notepad would save it.
        let saved = format!("\u{feff}{}", text.replace('\n', "\r\n"));
        let ran = play_in(folder.path(), &saved, "--report r.html");
        assert!(ran.fails(2, &[&line, cause]).stdout.is_empty());
    }
    for (head, cause) in [
        ("nodes = 7\nfaulty = 4\n", "line 2: "),
        ("nodes = 7\nscheme = 'exact'\nmu = 3\n", "line 3: "),
        ("\nnods = 7\n", "line 2, "),
        ("\nnetwork.round_trip = '8s'\n", "line 2: every call would"),
        ("seed = 1\nnodes = 5000\n", "line 2: at most 2000"),
    ] {
        play_in(folder.path(), &file(head, &["put = 'a'"]), "").fails(2, &[cause]);
    }
    play_in(folder.path(), SMALL, "").fails(2, &["it has no steps"]);
    assert!(!folder.path().join("r.html").exists());
}
