//! `cito run`: the bytes are those planned, and bad input is named.

use std::fs;
use std::process::Command;

use crate::common::{BINARY, Ran, block, cito, cito_in, command, number};
use serde_json::Value;
use tempfile::TempDir;

#[test]
fn the_planned_payload_is_the_measured_one() {
    let deployments = [
        "",
        "--separate-proofs",
        "--code peg",
        "--scheme aced",
        "--scheme k-dispersal --optimistic",
        "--scheme lean",
        "--scheme lean --optimistic",
        "--scheme exact --nodes 7",
        "--nodes 100 --faulty 49",
        "--scheme fingerprint",
        "--scheme fingerprint-tree",
    ];
    for flags in deployments {
        let flags = format!("--seed 7 --block-size 100001 --json {flags}");
        let plan = cito(&format!("plan --no-compare {flags}")).exits(0).json();
        let run = cito(&format!("run {flags}")).exits(0).json();
        assert_eq!(plan["payload_bytes"], run["bytes"]["payload"], "{flags}");
        assert_eq!(plan, run["plan"]);
        assert_eq!(run["votes"], plan["nodes"]);
    }
}

#[test]
fn the_default_run_stays_close_to_the_formula_and_downloads_little() {
    for seed in 0..3 {
        let line = format!("run --separate-proofs --json --seed {seed}");
        let run = cito(&line).exits(0).json();
        let [formula, payload, wire, retrieval] = ["formula", "payload", "wire", "retrieval_wire"]
            .map(|name| number(&run["bytes"][name]) as f64);
        assert!(
            (0.98..1.02).contains(&(payload / formula)),
            "{payload} against {formula}"
        );
        assert!(
            (1.0..1.005).contains(&(wire / payload)),
            "{wire} against {payload}"
        );
        assert!((1e6..1.4e6).contains(&retrieval), "{retrieval}");
        assert_eq!(number(&run["plan"]["nodes"]), 100);
        assert_eq!(number(&run["plan"]["faulty"]), 33);
        assert_eq!(number(&run["plan"]["quorum"]), 67);
    }
}

const KINDS: [&str; 5] = ["symbols", "proofs", "framing", "rejected", "unfinished"];

/// The bytes of every kind in these phases of a run's ledger.
fn ledger_total(run: &Value, names: &[&str]) -> u64 {
    let phases = run["ledger"]["phases"].as_array().unwrap();
    phases
        .iter()
        .filter(|phase| names.iter().any(|name| phase["phase"] == *name))
        .flat_map(|phase| KINDS.map(|kind| number(&phase[kind])))
        .sum()
}

/// `root_bytes` is what each node is sent of the header.
fn assert_ledger_adds_up(scheme: &str, root_bytes: u64) {
    let folder = TempDir::new().unwrap();
    let run_with = |flags: &str| {
        let line = format!("run --scheme {scheme} --nodes 7 --block-size 50kB --seed 1 {flags}");
        cito_in(folder.path(), &line).exits(0)
    };
    let run = run_with("--json --ledger-csv bytes.csv").json();
    let total = |names: &[&str]| ledger_total(&run, names);
    let [payload, wire, retrieval_wire] =
        ["payload", "wire", "retrieval_wire"].map(|name| number(&run["bytes"][name]));
    assert_eq!(total(&["root", "secure", "valid"]), payload);
    assert_eq!(
        total(&["root", "secure", "valid", "votes", "transport"]),
        wire
    );
    assert_eq!(total(&["root"]), 7 * root_bytes);
    assert_eq!(total(&["votes"]), 7 * 48);

    let csv = fs::read_to_string(folder.path().join("bytes.csv")).unwrap();
    let total_cell = |line: &str| line.split(',').nth(5).unwrap().parse::<u64>().unwrap();
    let in_csv: u64 = csv.lines().skip(1).map(total_cell).sum();
    assert_eq!(in_csv, wire + retrieval_wire + total(&["chain"]));

    assert!(run_with("--ledger=nodes").text().contains("node  root"));
}

#[test]
fn the_ledger_adds_up_in_each_of_its_forms() {
    assert_ledger_adds_up("k-secure", 1024);
    // The shard root, and then three fingerprints or the root over all seven.
    assert_ledger_adds_up("fingerprint", 32 + 3 * 18);
    assert_ledger_adds_up("fingerprint-tree", 32 + 32);
}

#[test]
fn bad_input_exits_2_with_the_cause_and_the_way_out() {
    let folder = TempDir::new().unwrap();
    fs::write(folder.path().join("typo.toml"), "nodes = 4\nfualty = 1\n").unwrap();
    fs::write(folder.path().join("both.toml"), "faulty = 1\nbeta = 0.2\n").unwrap();
    let huge = fs::File::create(folder.path().join("huge")).unwrap();
    huge.set_len((256 << 20) + 1).unwrap();
    let cases: [(&str, &[&str]); 21] = [
        ("absent.bin", &["absent.bin", "check the path"]),
        (".", &["directory"]),
        ("--nodes 10 --faulty 5", &["2f+1", "--faulty 4", "11 nodes"]),
        ("--beta 0.5", &["below 0.5"]),
        ("--nodes 10 --beta 0.49", &["2f+1"]),
        ("--mu 40", &["certificate", "use --mu"]),
        (
            "--config typo.toml",
            &["typo.toml", "line 2", "fualty", "faulty"],
        ),
        ("--config both.toml", &["faulty or beta"]),
        ("huge", &["256 MiB", "split it"]),
        ("--block-size 257MiB", &["256 MiB"]),
        ("--block-size 2kB --max-block-size 1kB", &["limit of 1000"]),
        ("--nodes 100001", &["100000"]),
        ("--nodes 0", &["1 to 100000"]),
        (
            "--nodes 2000 --faulty 999 --block-size 256MiB",
            &["memory", "fewer nodes"],
        ),
        ("--failure-probability 0", &["between 0 and 1"]),
        ("--optimistic", &["k-dispersal"]),
        ("--scheme fountain", &["k-secure", "lean"]),
        ("--byzantine lazy:3", &["withhold", "collude"]),
        (
            "--byzantine crash:60 --byzantine slow:41",
            &["101", "100", "collude"],
        ),
        ("--client sulk", &["starve", "bad-padding"]),
        ("--client miscode:5", &["1 (the top) to 4"]),
    ];
    for (flags, phrases) in cases {
        let line = format!("run --seed 1 --out copy {flags}");
        let refused = cito_in(folder.path(), &line).fails(2, phrases);
        assert!(refused.stdout.is_empty());
    }
    cito_in(folder.path(), "run --seed 1 --out absent/copy").fails(2, &["absent/copy"]);
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 3);
}

#[test]
fn a_low_soft_descriptor_limit_is_raised_and_a_hard_one_is_named() {
    let limited = |limit: &str| {
        let script = format!("ulimit {limit} 64 && exec \"$0\" run --block-size 9 --seed 1");
        Ran::of(Command::new("sh").args(["-c", &script, BINARY]), b"")
    };
    limited("-Sn").exits(0);
    limited("-n").fails(2, &["descriptors", "ulimit -n"]);
}

#[test]
fn a_failed_run_leaves_the_output_as_it_was() {
    let folder = TempDir::new().unwrap();
    let run = |flags: &str| cito_in(folder.path(), &format!("run --nodes 4 --seed 1 {flags}"));
    let kept = folder.path().join("kept");
    fs::write(&kept, "precious").unwrap();
    run("--byzantine withhold:4 --out kept").exits(4);
    run("--client hide --out new").exits(3);
    assert_eq!(fs::read_to_string(&kept).unwrap(), "precious");
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
}

#[test]
fn the_report_is_one_page_on_which_a_file_name_stays_text() {
    let folder = TempDir::new().unwrap();
    let name = "<script>&\".bin";
    fs::write(folder.path().join(name), block(1, 9000)).unwrap();
    let line = "run --nodes 16 --byzantine withhold:15 --seed 1 --report r.html";
    Ran::of(command(folder.path(), line).arg(name), b"").exits(4);

    let page = fs::read_to_string(folder.path().join("r.html")).unwrap();
    assert!(page.contains("&lt;script&gt;&amp;&quot;.bin"));
    assert!(page.contains("The stopping set, in layer"));
    for outside in ["<script", "src=", "href=", "url("] {
        assert!(!page.contains(outside), "{outside}");
    }
    assert_eq!(page.matches("<title>node ").count(), 16);
    assert_eq!(page.matches("<title>symbol ").count(), 480);
}
