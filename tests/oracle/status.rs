//! `cito status` and `cito health` tell the truth, and each alarm is also a warning and a metric.

use serde_json::json;

use crate::common::processes::Cluster;
use crate::common::watching::{alarm_gauge, alarm_kinds, assert_says};
use crate::common::{block, eventually, number};

const VERSION: &str = env!("CARGO_PKG_VERSION");

#[cfg(target_os = "linux")]
#[test]
fn a_full_disk_is_named_by_status_health_the_log_and_a_metric_until_there_is_room() {
    let mut cluster = Cluster::init(4, "--scheme exact", "");
    let services = [
        ("node-1", "node --id 1", cluster.base_port + 29),
        ("node-2", "node --id 2", cluster.base_port + 30),
        ("chain", "chain", cluster.base_port + 31),
    ];
    for (service, line, port) in services {
        let mut command = cluster.cramped("", &format!("{line} --metrics {port}"));
        // Its log has to fit on the full disk.
        cluster.spawn(service, command.env("CITO_LOG", "warn"));
    }
    cluster.start_all();
    let kept = cluster.put(&block(1, 50_000));

    let cases = [
        (&services[..2], "nodes 1-2: the disk is full", json!([1, 2])),
        (&services[2..], "chain: the disk is full", json!([])),
    ];
    for (seed, (full, reason, nodes)) in (2..).zip(cases) {
        for &(service, _, port) in full {
            assert_eq!(alarm_gauge(port, "disk_full"), 0);
            cluster.set_disk_full(service, true);
        }
        let put = cluster.try_put(&block(seed, 50_000), "");
        assert_ne!(put.code, 0);
        let whose = if full.len() == 1 {
            "the chain"
        } else {
            "nodes 1-2"
        };
        assert_says(&put.stderr, &[whose, "the disk is full"]);

        let status = cluster.cito("status --json").exits(1).json();
        assert_eq!(status["nodes_up"], 4);
        assert_eq!(status["disk_full"], nodes);
        assert_eq!(status["cannot_vote"], nodes);
        let text = cluster.cito("status").exits(1).text();
        let (lead, _) = text.split_once("\n\n").unwrap();
        assert_says(lead, &["not ready", reason]);
        cluster.assert_holds(&kept, &block(1, 50_000));

        for &(service, _, port) in full {
            let line = format!("health {service} --json");
            let ask = || Some(cluster.cito(&line)).filter(|ran| ran.code != 0);
            let health = eventually("it is not serving", ask);
            let health = health.fails(1, &[service, "the disk is full"]).json();
            assert!(alarm_kinds(&health).contains(&"disk_full"));
            cluster.cito(&format!("health {service} --alive")).exits(0);
            assert!(cluster.has_warned(service, "disk_full"));
            assert_eq!(alarm_gauge(port, "disk_full"), 1);
            cluster.set_disk_full(service, false);
        }
        for &(service, _, port) in full {
            cluster.await_service(service);
            assert_eq!(alarm_gauge(port, "disk_full"), 0);
        }
        cluster.cito("status --wait 60").exits(0);
        cluster.put(&block(seed, 50_000));
    }
}

#[test]
fn status_shows_who_cannot_vote_and_fails_without_a_quorum_that_can() {
    let mut cluster = Cluster::init(16, "--faulty 5 --scheme fingerprint", "");
    let port = cluster.base_port + 31;
    cluster.start_with("node-0", &format!("--allow-faults --metrics {port}"));
    cluster.start_all();
    cluster.cito("status --wait 60").exits(0);
    assert_eq!(alarm_gauge(port, "not_voting"), 0);

    cluster.cito("fault 0-4 no-vote").exits(0);
    let text = cluster.cito("status --wait 60").exits(0).text();
    assert_says(&text, &["11 can vote", "cannot vote", "nodes 0-4"]);
    cluster.cito("fault 9 no-vote").exits(0);
    let status = cluster.cito("status --json").exits(1).json();
    assert_eq!(status["nodes_up"], 16);
    assert_eq!(status["nodes_voting"], 10);
    assert_eq!(status["cannot_vote"], json!([0, 1, 2, 3, 4, 9]));
    let text = cluster.cito("status").exits(1).text();
    let (lead, _) = text.split_once("\n\n").unwrap();
    assert_says(
        lead,
        &["a quorum is 11", "nodes 0-4,9: in the mode no-vote"],
    );
    assert_says(&cluster.cito("health 0").exits(0).text(), &["not_voting"]);
    assert!(cluster.has_warned("node-0", "not_voting"));
    assert_eq!(alarm_gauge(port, "not_voting"), 1);
}

#[cfg(target_os = "linux")]
#[test]
fn status_lists_few_rows_of_a_large_committee() {
    // A test has too few ports of its own, so these differ in their address on loopback.
    let large = Cluster::empty(200);
    let address = |host| format!("127.0.1.{host}:{}\n", large.base_port);
    let addresses: String = (1..=202).map(address).collect();
    std::fs::write(large.path("hosts"), addresses).unwrap();
    let init = "init cluster --addresses hosts --scheme fingerprint";
    large.cito(init).exits(0);
    let text = large.cito("status").exits(1).text();
    assert_says(&text, &["nodes 0-199: down", "168 nodes are not listed"]);
    assert!(text.lines().count() < 60, "{text}");
    assert!(large.cito("status --all").text().lines().count() > 200);
}

#[test]
fn status_is_quiet_under_load_and_names_a_node_that_lacks_shares_or_lost_its_disk() {
    let mut cluster = Cluster::init(4, "--scheme exact", "");
    let port = cluster.base_port + 31;
    let unhealing = format!("--heal-percent 0 --metrics {port}");
    cluster.start_with("node-3", &unhealing);
    cluster.start_all();
    let is_quiet = |status: &serde_json::Value| {
        let mut nodes = status["nodes"].as_array().unwrap().iter();
        nodes.all(|node| alarm_kinds(node).is_empty() && node["behind"] == 0)
    };
    let status = cluster.await_status("every node follows", is_quiet);
    for service in [&status["chain"], &status["client"], &status["nodes"][0]] {
        assert_eq!(service["version"], VERSION);
    }
    let puts = cluster.under_load(|| {
        for _ in 0..10 {
            let status = cluster.cito("status --json").exits(0).json();
            assert!(is_quiet(&status), "{status}");
        }
    });
    assert!(number(&cluster.status("")["time"]) > number(&status["time"]));
    assert_eq!(alarm_gauge(port, "rebuilding"), 0);
    assert_eq!(alarm_gauge(port, "lost_votes"), 0);

    cluster.stop("node-3");
    for seed in 0..5 {
        cluster.put(&block(seed, 1000));
    }
    cluster.start_with("node-3", &unhealing);
    let status = cluster.await_status("it lacks them", |it| it["rebuilding"] == json!([3]));
    assert_eq!(status["nodes"][3]["lacking"], 5);
    assert_eq!(status["exposed"], json!([]));
    let text = cluster.cito("status").exits(0).text();
    assert_says(&text, &["ready", "node 3: it lacks its share of 5 of"]);
    assert!(cluster.has_warned("node-3", "rebuilding"));
    assert_eq!(alarm_gauge(port, "rebuilding"), 1);

    cluster.kill("node-3");
    std::fs::remove_dir_all(cluster.path("cluster/data/node-3")).unwrap();
    cluster.start_with("node-3", &unhealing);
    cluster.await_service("node-3");
    let repaired = cluster.cito("repair 3 --json").exits(0).json();
    assert_eq!(repaired["rebuilt"], puts.len() + 5);
    let status = cluster.status("");
    assert_eq!(status["exposed"], json!([3]));
    assert_eq!(status["rebuilding"], json!([]));
    let until = number(&status["nodes"][3]["exposed_until"]);
    assert_eq!(repaired["exposed_until"], until);
    let left = until - number(&status["time"]);
    assert!((3_400_000..=3_602_000).contains(&left), "a horizon: {left}");
    for line in ["status", "repair 3"] {
        let text = cluster.cito(line).exits(0).text();
        assert_says(&text, &["counts toward f until 2", "from now"]);
    }
    assert!(cluster.has_warned("node-3", "lost_votes"));
    assert_eq!(alarm_gauge(port, "lost_votes"), 1);
}

#[test]
fn a_chain_that_is_checking_is_healthy_but_not_ready_and_a_node_cut_off_from_it_is_behind() {
    let mut cluster = Cluster::init(4, "--scheme exact", "");
    let port = cluster.base_port + 31;
    cluster.start_with("chain", &format!("--metrics {port}"));
    cluster.start("client");
    cluster.await_service("chain");
    cluster.await_service("client");
    let health = eventually("it says that it is checking", || {
        let health = cluster.cito("health chain --json").exits(0).json();
        (alarm_kinds(&health) == ["checking"]).then_some(health)
    });
    assert_eq!(health["version"], VERSION);
    assert!(cluster.has_warned("chain", "checking"));
    assert_eq!(alarm_gauge(port, "checking"), 1);
    let line = format!("status --json {}", "0".repeat(64));
    let status = cluster.cito(&line).exits(1).json();
    assert_eq!(status["chain"]["up"], true);
    assert_eq!(status["chain"]["can_commit"], false);
    assert_says(&status["reasons"][0].to_string(), &["chain", "still waits"]);
    let backup = cluster.cito("backup chain --out copy");
    backup.fails(1, &["checking its log"]);

    // Node 3 is told of a port at which there is no chain.
    let path = cluster.path("cluster/cluster.toml");
    let config = std::fs::read_to_string(&path).unwrap();
    let [right, wrong] = [0, 30].map(|offset| format!(":{}", cluster.base_port + offset));
    std::fs::write(&path, config.replace(&right, &wrong)).unwrap();
    cluster.start("node-3");
    cluster.await_service("node-3");
    std::fs::write(&path, config).unwrap();
    cluster.start_all();
    cluster.cito("status --wait 60").exits(0);
    cluster.put(b"block");
    let status = cluster.status("");
    assert_eq!(status["behind"], json!([3]));
    assert_eq!(status["nodes"][3]["behind"], 1);
    assert_eq!(status["cannot_vote"], json!([3]));
    let text = cluster.cito("status").exits(0).text();
    assert_says(&text, &["node 3: it is at height 0", "not_following"]);
    assert!(cluster.has_warned("node-3", "not_following"));
    assert_eq!(alarm_gauge(port, "checking"), 0);
}
