//! `cito scenario --cluster`.

use std::fs;

use rustix::process::Signal;

use crate::common::eventually;
use crate::common::processes::Cluster;
use crate::scenarios::file;

const PLAY: &str = "scenario s.toml --cluster cluster --json";

fn write(cluster: &Cluster, head: &str, steps: &[&str]) {
    fs::write(cluster.path("s.toml"), file(head, steps)).unwrap();
}

/// A node that is cut off tells no mode.
fn modes(cluster: &Cluster) -> Vec<String> {
    let status = cluster.cito("status --json").json();
    let nodes = status["nodes"].as_array().unwrap().iter();
    let modes = nodes.map(|node| node["mode"].as_str().unwrap_or("").into());
    modes.collect()
}

#[test]
fn one_file_ends_alike_on_both_clocks_and_leaves_the_cluster_honest_also_when_it_is_interrupted() {
    let mut cluster = Cluster::up(4, "--scheme fingerprint --tls", "");
    let head =
        "nodes = 4\nscheme = 'fingerprint'\nblock_size = '20kB'\nnetwork.uplink = '50Mbit'\n";
    let steps = [
        "put = 'a'; expect = 'committed'",
        "put = 'b'; serve = '0'; colluders = '3'; expect = 'not-committed'",
        "get = 'b'; expect = 'not-committed'",
        "fault = 'corrupt'; nodes = 'all'; symbols = '1:0'",
        "link = '1-2'; rate = '10Mbit'",
        "get = 'a'; expect = 'retrieved'",
        "fault = 'withhold'; nodes = 'signers of a'",
        "get = 'a'; expect = 'stalled'",
        "cut = '0'",
        "put = 'b'; expect = 'committed'",
    ];
    write(&cluster, head, &steps);
    let simulated = cluster.cito("scenario s.toml --json").exits(0).json();
    assert_eq!(simulated["live"], false);
    cluster.cito("fault 2 crash").exits(0);
    for _ in 0..2 {
        assert_eq!(cluster.cito(PLAY).exits(0).json()["live"], true);
        assert_eq!(modes(&cluster), ["honest"; 4]);
    }

    let steps = [
        "cut = '1'",
        "fault = 'crash'; nodes = '2'",
        "wait = '1h'",
        "cut = '3'",
    ];
    write(&cluster, "", &steps);
    for signal in [Signal::INT, Signal::HUP, Signal::QUIT] {
        let name = format!("scenario-{}", signal.as_raw());
        cluster.spawn(&name, &mut cluster.command(PLAY));
        eventually("the second step ends", || {
            cluster.log(&name).contains("fault crash").then_some(())
        });
        let mut process = cluster.processes.remove(&name).unwrap();
        process.signal(signal);
        assert_eq!(process.wait(), Some(1));
        assert!(cluster.log(&name).contains("cut 3: interrupted"));
        assert_eq!(modes(&cluster), ["honest"; 4]);
    }
}

#[test]
fn no_step_overtakes_a_fault_that_is_due() {
    let cluster = Cluster::up(4, "--scheme exact", "");
    let steps = [
        "put = 'a'; size = '20kB'",
        "at = '3s'; fault = 'withhold'; nodes = 'worst 4 for a'",
        "link = '0'; rate = '1Gbit'",
        "at = '3s'; get = 'a'",
    ];
    write(&cluster, "", &steps);
    let record = cluster.cito(PLAY).exits(0).json();
    let time = |step: usize, field: &str| record["steps"][step][field].as_f64().unwrap();
    // The fault is not due before its put has ended.
    if time(0, "seconds") < 2.9 {
        assert!(time(3, "start") > time(2, "start"), "{record}");
        assert_eq!(record["steps"][3]["outcome"], "stalled");
    }
}

#[test]
fn what_a_live_cluster_cannot_take_is_refused_before_the_first_step() {
    let mut cluster = Cluster::init(4, "--scheme exact", "");
    cluster.start_with("node-2", "");
    cluster.start_all();
    cluster.stop("node-3");
    let refused = [
        (
            "",
            "restart = '1'",
            2,
            "line 4: a live cluster cannot take restart",
        ),
        (
            "",
            "wipe = '1'",
            2,
            "line 4: a live cluster cannot take wipe",
        ),
        (
            "",
            "put = 'b'; scheme = 'lean'",
            2,
            "line 5: a live cluster has one scheme",
        ),
        ("", "cut = '1-2'", 2, "node 2 does not allow them"),
        ("", "put = 'b'; client = 'hide'", 2, "--allow-faults"),
        ("", "cut = '3'", 1, "line 3: this step needs node 3"),
        (
            "nodes = 5\n",
            "cut = '1'",
            2,
            "line 1: this is written for nodes = 5",
        ),
        ("scheme = 'lean'\n", "cut = '1'", 2, "the cluster has exact"),
    ];
    for (head, step, code, cause) in refused {
        write(&cluster, head, &["put = 'a'", step]);
        cluster.cito(PLAY).fails(code, &[cause]);
    }
    assert_eq!(cluster.cito("status --json").json()["height"], 0);

    write(
        &cluster,
        "seed = 2\n",
        &["put = 'a'; size = 10", "get = 'a'"],
    );
    let warnings = ["these nodes do not answer: 3", "may hold other symbols"];
    cluster.cito(PLAY).fails(0, &warnings);
}
