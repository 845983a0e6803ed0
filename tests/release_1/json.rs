//! The path and type of every field that `--json` prints, with the exit code of each outcome.
//!
//! In a path, `[]` is any element of an array, and `*` any key that is a number.

use std::io::{BufRead, BufReader};
use std::process::Stdio;

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;

use crate::rig::cluster::{Cluster, Process, eventually};
use crate::rig::facts::Facts;
use crate::rig::home::{Home, Ran};

/// Programs match on the strings of these fields, so their values are pinned too.
const NAMES: [&str; 12] = [
    "client",
    "code",
    "found_by",
    "kind",
    "mode",
    "name",
    "outcome",
    "parameter",
    "phase",
    "scheme",
    "service",
    "state",
];

fn note(facts: &mut Facts, subject: &str, ran: &Ran) {
    facts.add(subject, format!("exit {}", ran.code()));
    note_value(facts, subject, "", &ran.json());
}

fn note_value(facts: &mut Facts, subject: &str, path: &str, value: &Value) {
    let is_name =
        path != ".addresses.client" && NAMES.iter().any(|name| path.ends_with(&format!(".{name}")));
    let kind = match value {
        Value::Null => "null",
        Value::Bool(_) => "boolean",
        Value::Number(number) if number.is_f64() => "float",
        Value::Number(_) => "integer",
        Value::String(_) if is_name => &value.to_string(),
        Value::String(_) => "string",
        Value::Array(_) => "array",
        Value::Object(_) => "object",
    };
    let children = children(value);
    if children.is_empty() {
        facts.add(subject, format!("{path} {kind}"));
    } else {
        facts.imply(subject, format!("{path} {kind}"));
    }
    for (step, child) in children {
        note_value(facts, subject, &format!("{path}{step}"), child);
    }
}

/// What an array or an object holds, each with its step of a path.
fn children(value: &Value) -> Vec<(String, &Value)> {
    let step = |key: &str| match key.parse::<u64>() {
        Ok(_) => ".*".to_owned(),
        Err(_) => format!(".{key}"),
    };
    match value {
        Value::Array(items) => items.iter().map(|item| ("[]".into(), item)).collect(),
        Value::Object(fields) => fields.iter().map(|(key, item)| (step(key), item)).collect(),
        _ => Vec::new(),
    }
}

#[test]
fn runs_keep_their_fields() {
    let home = Home::new();
    let mut facts = Facts::default();
    for flags in [
        "",
        "--byzantine no-vote:1,bad-vote:1,crash:1",
        "--byzantine corrupt:7",
        "--client miscode",
        "--client starve --scheme k-dispersal --unsafe-k 20",
    ] {
        let line = format!("run block --json --nodes 7 --seed 1 --config patient.toml {flags}");
        note(&mut facts, format!("run {flags}").trim(), &home.cito(&line));
    }
    // These add no field, only names.
    for flags in [
        "--client hide",
        "--client bad-proof",
        "--client bad-padding",
        "--client starve --scheme k-dispersal --unsafe-k 60",
    ] {
        let line = format!("run block --json --nodes 7 --seed 1 --config patient.toml {flags}");
        let report = home.cito(&line).json();
        let subject = format!("run {flags}");
        note_value(&mut facts, &subject, ".client", &report["client"]);
        if let Some(method) = report["starve"].get("found_by") {
            note_value(&mut facts, &subject, ".starve.found_by", method);
        }
    }
    facts.assert_include("json_run.txt");
}

#[test]
fn commands_without_a_cluster_keep_their_fields() {
    let home = Home::new();
    let mut facts = Facts::default();
    home.cito("run block --nodes 4 --seed 1 --client miscode --save saved")
        .exits(5);
    home.cito("init other --seed 1 --nodes 4").exits(0);
    for line in [
        "plan --nodes 7 --seed 1",
        "plan --nodes 7 --seed 1 --no-compare --scheme lean --unsafe-k 50",
        "sweep --nodes 7 --seed 1 --scheme k-dispersal --values 20,150 --trials 1",
        "provision --cluster made --keys made-keys -- --nodes 4",
        "provision --keys made-keys --cluster made -- --nodes 4",
        "provision --cluster copied --keys copied-keys --from other",
        "verify --cluster saved",
        "verify --cluster saved saved/certificate.bin saved/proof.bin",
        "verify --cluster other saved/certificate.bin",
        "code build --length 32",
        "code inspect codes/peg-64.alist --list-cycles",
        "code stopping-sets codes/peg-32.alist --max-size 5 --no-checkpoint",
        "code screen --length 32 --seeds 2 --max-size 5",
        "code compare --length 64 --seeds 1",
        "paper table1",
        "paper table2",
        "paper fig2",
    ] {
        note(&mut facts, line, &home.cito(&format!("--json {line}")));
    }
    facts.assert_include("json_offline.txt");
}

#[test]
fn commands_of_a_cluster_keep_their_fields() {
    let mut cluster = Cluster::up("");
    let mut facts = Facts::default();
    note(&mut facts, "init", &cluster.init);
    let mut ask = |cluster: &Cluster, subject: &str, line: &str| {
        let ran = cluster.cito(&format!("{line} --json"));
        note(&mut facts, subject, &ran);
        ran.json()
    };
    let commitment = |report: Value| report["commitment"].as_str().unwrap().to_owned();

    let good = commitment(ask(&cluster, "put", "put block"));
    let unknown = "0".repeat(64);
    ask(&cluster, "get", &format!("get {good}"));
    ask(
        &cluster,
        "verify a block",
        &format!("verify block --commitment {good}"),
    );
    ask(&cluster, "status", "status");
    ask(&cluster, "status, committed", &format!("status {good}"));
    ask(&cluster, "status, unknown", &format!("status {unknown}"));
    ask(&cluster, "repair", "repair 0");
    ask(&cluster, "bench", "bench --blocks 2 --block-size 1000");
    for service in ["chain", "client", "node-0"] {
        ask(&cluster, "health", &format!("health {service}"));
    }
    cluster.cito(&format!("get {unknown}")).exits(1);

    cluster.home.write("other", "another block");
    let bad = commitment(ask(
        &cluster,
        "put --client miscode",
        "put other --client miscode",
    ));
    ask(&cluster, "get, incorrect coding", &format!("get {bad}"));
    ask(&cluster, "status, invalid", &format!("status {bad}"));

    for mode in [
        "crash", "bad-vote", "withhold", "slow", "collude", "honest", "no-vote",
    ] {
        ask(&cluster, "fault", &format!("fault all {mode}"));
    }
    ask(&cluster, "put, not committed", "put other");
    ask(&cluster, "fault", "fault all corrupt");
    ask(&cluster, "get, stalled", &format!("get {good}"));
    cluster.start("node-0", "--data empty");
    ask(&cluster, "repair, stalled", "repair 0");

    for service in ["chain", "client", "node-3"] {
        cluster.kill(service);
    }
    ask(&cluster, "status, down", "status");
    cluster.cito("health chain").exits(1);
    facts.assert_include("json_cluster.txt");
}

#[test]
fn up_keeps_its_fields_and_a_block_still_expires() {
    let cluster = Cluster::init("--retention-seconds 1 --horizon-seconds 6");
    let mut command = cluster.home.command("up cluster --json");
    command.stdout(Stdio::piped()).stderr(Stdio::null());
    let mut up = Process(command.spawn().unwrap());
    let mut line = String::new();
    BufReader::new(up.0.stdout.as_mut().unwrap())
        .read_line(&mut line)
        .unwrap();
    let mut facts = Facts::default();
    note_value(&mut facts, "up", "", &serde_json::from_str(&line).unwrap());

    let status = format!("status --json {}", cluster.put("block"));
    eventually("the block's state is \"expired\"", || {
        std::thread::sleep(std::time::Duration::from_millis(250));
        cluster.cito(&status).json()["commitment"]["state"] == "expired"
    });

    kill_process(Pid::from_child(&up.0), Signal::TERM).unwrap();
    eventually("up ends", || up.0.try_wait().unwrap().is_some());
    assert_eq!(up.0.wait().unwrap().code(), Some(0));
    facts.assert_include("json_up.txt");
}
