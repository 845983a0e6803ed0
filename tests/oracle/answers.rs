//! When an honest client service answers a put, and what it says of a block that has expired.

use std::process::Stdio;
use std::time::{Duration, Instant};

use cito::internal::base::Commitment;
use cito::{ErrorKind, Oracle};
use rustix::process::Signal;
use serde_json::Value;
use tokio::time::timeout;

use crate::common::processes::Process;
use crate::common::site::{CHAIN, Site, UNAIDED};
use crate::common::{eventually, number};

const CLIENT: &str = "client";
const STRAGGLER: &str = "node-3";
/// A send to a frozen node is not given up within any test.
const PATIENT: &str = "[timing]\ncall_milliseconds = 600_000\ngrace_milliseconds = 600_000";

/// Every service runs, and no node comes by a share unless it is sent one.
fn up(flags: &str, config: &str) -> (Site, Oracle) {
    let mut site = Site::init(4, &format!("--faulty 1 --scheme exact {flags}"), config);
    site.start_nodes(0..4, UNAIDED);
    site.start(CHAIN, "");
    site.start(CLIENT, "");
    site.await_chain();
    let opening = Oracle::open(site.cluster.path("cluster"));
    let oracle = site.runtime.block_on(opening).unwrap();
    (site, oracle)
}

/// Starts the binary, whose output goes to a file of this name.
fn start(site: &Site, line: &str, output: &str) -> Process {
    let output = std::fs::File::create(site.cluster.path(output)).unwrap();
    let mut command = site.cluster.command(line);
    command.stdin(Stdio::null()).stdout(output);
    Process(command.spawn().unwrap())
}

/// The JSON of a process that [`start`] gave, once it has succeeded.
fn finish(site: &Site, mut process: Process, output: &str) -> Value {
    assert_eq!(process.wait(), Some(0));
    serde_json::from_slice(&std::fs::read(site.cluster.path(output)).unwrap()).unwrap()
}

fn nodes_with_a_vote(report: &Value) -> Vec<u64> {
    let rows = report["ledger"]["nodes"].as_array().unwrap().iter();
    let voters = rows.filter(|row| number(&row["votes"]) > 0);
    voters.map(|row| number(&row["node"])).collect()
}

#[test]
fn a_put_is_answered_at_the_commit_and_the_straggler_still_gets_its_share() {
    let (site, oracle) = up("", PATIENT);
    site.cluster.processes[STRAGGLER].signal(Signal::STOP);

    // These are more puts than one caller may have in progress, or than may linger.
    let bench = start(&site, "bench --blocks 36 --block-size 1kB --json", "bench");
    finish(&site, bench, "bench");
    assert_eq!(site.head().height.number(), 36);

    let putting = async { timeout(Duration::from_secs(120), oracle.put(Site::content(1))).await };
    let by_library = site.runtime.block_on(putting).unwrap().unwrap();

    std::fs::write(site.cluster.path("block"), Site::content(2)).unwrap();
    let put = start(&site, "put block --no-wait --json", "report");
    let report = finish(&site, put, "report");
    assert_eq!(report["votes"], 3);
    assert_eq!(nodes_with_a_vote(&report), [0, 1, 2]);
    let by_command: Commitment = report["commitment"].as_str().unwrap().parse().unwrap();

    site.cluster.processes[STRAGGLER].signal(Signal::CONT);
    for commitment in [by_library, by_command] {
        let header = site.record(commitment).certificate.header;
        eventually("the straggler has its share", || {
            site.serves(3, &header).then_some(())
        });
    }
}

#[test]
fn a_plain_put_waits_for_every_node_and_has_the_whole_ledger() {
    let (site, _) = up("", PATIENT);
    std::fs::write(site.cluster.path("block"), Site::content(1)).unwrap();
    site.cluster.processes[STRAGGLER].signal(Signal::STOP);
    let started = Instant::now();
    let put = start(&site, "put block --json", "report");
    site.await_metric(CHAIN, "chain_height", 1);
    site.cluster.processes[STRAGGLER].signal(Signal::CONT);

    let report = finish(&site, put, "report");
    assert_eq!(report["certificate"]["signers"], 3);
    assert_eq!(report["votes"], 4);
    assert_eq!(nodes_with_a_vote(&report), [0, 1, 2, 3]);
    let payload = number(&report["bytes"]["payload"]);
    assert_eq!(payload, number(&report["plan"]["payload_bytes"]));
    let to_commit = report["seconds"]["commit"].as_f64().unwrap();
    assert!(0.0 < to_commit && to_commit < started.elapsed().as_secs_f64());
}

#[test]
fn an_expired_block_says_so_first_and_is_not_counted_as_a_stall() {
    let (mut site, oracle) = up("--retention-seconds 1", "");
    let expired = site.put_with(Site::content(1), Duration::from_secs(2));
    let kept = site.put(2);
    eventually("every node drops its share", || {
        let is_held = (0..4).any(|node| site.serves(node, &expired.certificate.header));
        (!is_held).then_some(())
    });
    let counts = |site: &Site| {
        ["expired_gets_total", "stalls_total"].map(|series| site.metric(CLIENT, series))
    };

    let cause = "the block's retention has ended";
    let get = format!("get {}", expired.commitment());
    let report = site.cluster.cito(&format!("{get} --json")).exits(4).json();
    assert_eq!(report["outcome"], "stalled");
    assert_eq!(report["expired"], true);
    assert!(report["reason"].as_str().unwrap().starts_with(cause));
    let in_words = site.cluster.cito(&get);
    let in_words = in_words.fails(4, &[&format!(" s: {cause}"), "in the same epoch"]);
    assert!(!in_words.stderr.contains("symbols"), "{}", in_words.stderr);
    let error = site.runtime.block_on(oracle.get(expired.commitment()));
    let error = error.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Stalled);
    assert!(error.to_string().starts_with(cause), "{error}");
    assert_eq!(counts(&site), [3, 0]);

    site.stop_nodes(0..4);
    let get = format!("get {} --json", kept.commitment());
    assert_eq!(site.cluster.cito(&get).exits(4).json()["expired"], false);
    assert_eq!(counts(&site), [3, 1]);
}
