//! What a person reads: the result first, the workings only when asked for, and what to try.

use std::collections::BTreeSet;

use serde_json::json;

use crate::common::processes::Cluster;
use crate::common::watching::assert_says;
use crate::common::{block, cito};

const WORKINGS: [&str; 3] = ["Lemma", "covers of", "top-ups"];

#[track_caller]
fn assert_leads_with(text: &str, start: &str) {
    let first = text.lines().next().unwrap_or_default();
    assert!(first.starts_with(start) && first.contains(" s"), "{text}");
}

#[test]
fn a_put_and_a_get_say_one_line_unless_asked_for_more_or_less() {
    let cluster = Cluster::up(4, "", "");
    let content = block(1, 2000);
    let put = cluster.try_put(&content, "").exits(0);
    assert_leads_with(&put.stderr, "committed 2.000 kB at height 1 in ");
    let commitment = put.text();
    let got = cluster.cito(&format!("get {commitment}")).exits(0);
    assert_leads_with(&got.stderr, "retrieved 2.000 kB in ");
    for plain in [put, got] {
        assert_eq!(plain.stderr.lines().count(), 1, "{}", plain.stderr);
    }

    cluster.try_put(&content, "--verbose").fails(0, &WORKINGS);
    let verbose = cluster.cito(&format!("-v get {commitment}"));
    assert_eq!(verbose.fails(0, &WORKINGS).stdout, content);
    let quiet = cluster.try_put(&content, "--quiet").exits(0);
    assert_eq!((quiet.text(), &*quiet.stderr), (commitment.clone(), ""));
    let quiet = cluster.cito(&format!("get {commitment} -q")).exits(0);
    assert_eq!((&*quiet.stdout, &*quiet.stderr), (&*content, ""));
}

#[test]
fn a_certificate_can_have_standard_output_to_itself() {
    let cluster = Cluster::up(4, "--scheme fingerprint", "");
    let put = cluster.try_put(b"a block", "--certificate - -q").exits(0);
    let commitment = put.stderr.trim();
    let verifier = cito::Verifier::open(cluster.path("cluster")).unwrap();
    let certified = verifier.certificate(&put.stdout).unwrap();
    assert_eq!(certified.commitment.to_string(), commitment);

    let get = |flags: &str| cluster.cito(&format!("get 0x0163{commitment} {flags}"));
    assert_eq!(
        get("--certificate - --out copy").exits(0).stdout,
        put.stdout
    );
    get("--certificate -").fails(2, &["give --out a file"]);
    get("--out - --json").fails(2, &["drop --json"]);
    assert!(!cluster.path("-").exists());

    let log = cluster.path("log");
    std::fs::write(&log, "earlier\n").unwrap();
    let appending = std::fs::File::options().append(true).open(&log).unwrap();
    let mut command = cluster.command(&format!("get {commitment} -q --out /dev/stdout"));
    assert!(command.stdout(appending).status().unwrap().success());
    assert_eq!(std::fs::read_to_string(log).unwrap(), "earlier\na block");
}

#[test]
fn a_failure_names_the_nodes_and_what_to_try() {
    let mut cluster = Cluster::up(4, "--scheme fingerprint", "");
    let commitment = cluster.put(&block(1, 2000));
    cluster.kill("node-0");
    cluster.cito("fault 2 no-vote").exits(0);
    for flags in ["", "--quiet"] {
        let put = cluster.try_put(&block(2, 2000), flags);
        let put = put.fails(3, &["node 0: ", "node 2: "]);
        assert_leads_with(&put.stderr, "not committed after ");
        assert_eq!(put.stderr.contains("cito status"), flags.is_empty());
    }

    cluster.cito("fault 1 withhold").exits(0);
    cluster.cito("fault 2 corrupt").exits(0);
    let who = "node 0 did not answer; node 1 claimed not to have the block; node 2 sent bad data; \
               decoding needs 1 more shard";
    let got = cluster.cito(&format!("get {commitment}"));
    let got = got.fails(4, &[who, "cito status"]);
    assert_leads_with(&got.stderr, "stalled after ");
    let report = cluster.cito(&format!("get {commitment} --json")).json();
    let blamed = ["silent", "lacking", "caught"].map(|field| &report[field]);
    assert_eq!(json!(blamed), json!([[0], [1], [2]]));

    let unknown = format!("get {}", "7".repeat(64));
    cluster.cito(&unknown).fails(1, &["cito ls"]);
}

#[test]
fn a_run_leads_with_its_outcome_and_never_hides_that_it_has_no_guarantee() {
    let run = |flags: &str| cito(&format!("run --nodes 4 --seed 1 --block-size 2kB {flags}"));
    let plain = run("").exits(0).text();
    assert_leads_with(&plain, "retrieved 2.000 kB in ");
    assert_says(&plain, &["with at most 1 faulty node", "seed 1"]);
    assert!(!WORKINGS.iter().any(|word| plain.contains(word)), "{plain}");
    assert_says(&run("--verbose").exits(0).text(), &WORKINGS);
    assert_eq!(run("--quiet").exits(0).text().lines().count(), 1);

    assert_says(&run("--unsafe-k 200").text(), &["NO GUARANTEE"]);
    run("--unsafe-k 200 --quiet").fails(0, &["NO GUARANTEE"]);
    let stalled = run("--byzantine withhold@0-3").exits(4).text();
    assert_leads_with(&stalled, "stalled after ");
    assert!(stalled.find("nodes 0-3") < stalled.find("stopping set"));
}

#[test]
fn a_plan_states_its_condition_and_recommends_a_scheme_that_can_be_given() {
    let exact = cito("plan --nodes 7 --scheme exact --seed 1 --no-compare").exits(0);
    assert_says(&exact.text(), &["cannot fail with at most 2 faulty nodes"]);
    for nodes in [1, 3] {
        let plan = cito(&format!("plan --nodes {nodes} --seed 1 --json")).json();
        let cheapest = plan["cheapest"].as_str().unwrap();
        let line = format!("plan --nodes {nodes} --no-compare --scheme {cheapest}");
        cito(&line).exits(0);
    }
}

#[test]
fn help_lists_every_command_once_under_its_task() {
    let help = cito("--help").exits(0).text();
    let mut listed = Vec::new();
    for group in help.split("\n\n").filter(|it| it.starts_with("Commands")) {
        let entries = group.lines().filter_map(|line| line.strip_prefix("  "));
        let names = entries.filter_map(|entry| entry.split(' ').next());
        let names = Vec::from_iter(names.filter(|name| !name.is_empty()));
        assert!((2..=7).contains(&names.len()), "{group}");
        listed.extend(names);
    }
    // The completion script comes from clap's own list of them.
    let script = cito("completions fish").exits(0).text();
    let offered = script
        .lines()
        .filter(|it| it.contains("needs_command\" -f -a"));
    let offered = offered.map(|line| line.split('"').nth(3).unwrap());
    assert_eq!(listed.len(), offered.clone().count());
    assert_eq!(BTreeSet::from_iter(listed), BTreeSet::from_iter(offered));
}
