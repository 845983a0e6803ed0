//! `cito backup` copies a running service, and the service starts on the copy.

use std::fs;
use std::process::Stdio;

use cito::internal::protocol::Cause;
use rustix::process::Signal;
use serde_json::json;

use crate::common::processes::{Cluster, Process};
use crate::common::watching::{assert_says, damage_first_segment};
use crate::common::{NODE_0, block, eventually, number};

/// The names in a folder of the cluster's home, in order.
fn names_in(cluster: &Cluster, folder: &str) -> Vec<String> {
    let entries = fs::read_dir(cluster.path(folder)).unwrap();
    let name = |entry: fs::DirEntry| entry.file_name().into_string().unwrap();
    let mut names: Vec<String> = entries.map(Result::unwrap).map(name).collect();
    names.sort();
    names
}

#[test]
fn a_chain_and_a_node_start_on_backups_taken_under_load_and_catch_up() {
    let mut cluster = Cluster::up(4, "--scheme exact --tls", "");
    let miscoded = cluster.try_put(b"miscoded", "--client miscode").exits(0);
    let miscoded = miscoded.text();
    cluster.cito("fault all honest").exits(0);
    cluster.cito(&format!("get {miscoded}")).exits(5);
    // One folder is new, and one is there already.
    fs::create_dir_all(cluster.path("out/node")).unwrap();
    let mut taken = Vec::new();
    let puts = cluster.under_load(|| {
        for line in ["chain --out out/chain", "node-3 --out out/node"] {
            let ran = cluster.cito(&format!("backup {line} --json"));
            taken.push(ran.exits(0).json());
        }
    });
    let (chain, node) = (&taken[0], &taken[1]);
    let height = puts.len() as u64 + 2;
    assert!((5..height).contains(&number(&chain["height"])));
    assert_eq!([&chain["proofs"], &chain["damaged"]], [1, 0]);
    assert!((3..puts.len() as u64).contains(&number(&node["shares"])));
    let labels = ["label.json", "label.spare.json"];
    assert_eq!(names_in(&cluster, "out"), ["chain", "node"]);
    let names = [&labels[..], &["store.redb"]].concat();
    assert_eq!(names_in(&cluster, "out/chain"), names);
    let names = [&labels[..], &["log", "notes", "shares"]].concat();
    assert_eq!(names_in(&cluster, "out/node"), names);

    cluster.await_status("the nodes have the log", |status| {
        (0..3).all(|node| status["nodes"][node]["height"] == height)
    });
    let before = number(&cluster.status("")["time"]);
    cluster.kill("chain");
    cluster.kill("node-3");
    // With no chain, it has only what the backup holds.
    cluster.start_with("node-3", "--data out/node");
    cluster.await_service("node-3");
    let restored = &cluster.status("")["nodes"][3];
    assert_eq!(restored["shares"], node["shares"]);
    assert_eq!(restored["height"], node["height"]);

    cluster.start_with("chain", "--data out/chain");
    let status = cluster.await_status("both have caught up", |status| {
        let node = &status["nodes"][3];
        node["height"] == height && node["lacking"] == 0 && status["exposed"] == json!([3])
    });
    assert_eq!(status["height"], height);
    assert!(number(&status["time"]) >= before);
    let repaired = cluster.cito("repair 3 --json").exits(0).json();
    assert_eq!(repaired["intact"], puts.len());
    assert_eq!(repaired["damaged"], 0);

    // With no shares to be had, only the backup can have given the chain its proof.
    cluster.cito("fault 0-2 withhold").exits(0);
    cluster.cito(&format!("get {miscoded}")).exits(5);
    cluster.cito("fault 0-1 honest").exits(0);
    for (commitment, block) in [&puts[0], &puts[puts.len() - 1]] {
        cluster.assert_holds(commitment, block);
    }
    cluster.put(b"it goes on");
}

#[test]
fn a_backup_reports_damage_and_one_that_fails_says_why_and_leaves_nothing() {
    let mut cluster = Cluster::init(1, "--scheme fingerprint", "");
    cluster.start_with("node-0", "--heal-percent 0 --scrub-rate 0");
    cluster.start_all();
    let damaged = cluster.put(&block(1, 2_000_000));
    let kept = cluster.put(&block(2, 300_000));
    fs::create_dir(cluster.path("out")).unwrap();

    let refused = [
        ("client --out out/copy", "stores nothing"),
        ("7 --out out/copy", "there is no node 7"),
        ("0 --out cluster", "a new or an empty folder"),
        ("0 --out config.toml", "config.toml"),
    ];
    for (line, phrase) in refused {
        cluster.cito(&format!("backup {line}")).fails(2, &[phrase]);
    }
    #[cfg(target_os = "linux")]
    for line in ["backup 0 --out out/copy", "backup chain --out out"] {
        let ran = crate::common::Ran::of(&mut cluster.cramped("ulimit -f 16;", line), b"");
        ran.fails(1, &["cannot write out", "the disk is full"]);
    }
    assert!(names_in(&cluster, "out").is_empty());

    cluster.processes["node-0"].signal(Signal::STOP);
    let mut command = cluster.command("backup 0 --out out/copy");
    let mut backup = Process(command.stderr(Stdio::null()).spawn().unwrap());
    eventually("it has begun", || names_in(&cluster, "out").pop());
    backup.signal(Signal::INT);
    assert_eq!(backup.wait(), Some(1));
    assert!(names_in(&cluster, "out").is_empty());
    cluster.processes["node-0"].signal(Signal::CONT);

    cluster.await_status("it has the log", |it| it["nodes"][0]["height"] == 2);
    damage_first_segment(&cluster.path("cluster/data/node-0/shares"));
    damage_first_segment(&cluster.path("cluster/data/node-0/log"));
    let ran = cluster.cito("backup 0 --out out/copy --json").exits(0);
    assert_says(&ran.stderr, &["warning", "left out", &damaged]);
    assert_eq!([&ran.json()["shares"], &ran.json()["damaged"]], [1, 2]);
    cluster.stop("node-0");
    let down = cluster.cito("backup 0 --out out/other");
    down.fails(1, &["node 0 at"]);
    assert_eq!(names_in(&cluster, "out"), ["copy"]);
    cluster.start_with("node-0", "--data out/copy");
    cluster.await_service("node-0");
    cluster.assert_holds(&kept, &block(2, 300_000));
}

#[tokio::test(flavor = "multi_thread")]
async fn callers_that_do_not_read_lose_their_turn_and_hold_up_neither_puts_nor_a_stop() {
    let mut cluster = Cluster::up(1, "--scheme fingerprint", "");
    // More than any buffers on the way hold.
    cluster.put(&block(1, 20_000_000));
    let caller = cluster.caller();
    let stall_two = async || {
        let first = caller.node(NODE_0).backup().await.unwrap();
        let second = caller.node(NODE_0).backup().await.unwrap();
        [first, second]
    };
    let stalled = stall_two().await;
    let third = caller.node(NODE_0).backup().await;
    assert_eq!(third.err().unwrap().cause, Cause::Exhausted);
    cluster.put(b"puts go on");
    cluster.stop("node-0");
    drop(stalled);

    // Only the node is made impatient.
    let path = cluster.path("cluster/cluster.toml");
    let config = fs::read_to_string(&path).unwrap();
    let hasty = config.replace("call_milliseconds = 10000", "call_milliseconds = 500");
    assert_ne!(hasty, config);
    fs::write(&path, hasty).unwrap();
    cluster.start_all();
    fs::write(&path, config).unwrap();
    let [mut abandoned, _other] = stall_two().await;
    eventually("both have lost their turn", || {
        (cluster.log("node-0").matches("no answer within").count() >= 2).then_some(())
    });
    cluster.cito("backup 0 --out copy").exits(0);
    let cut_off = loop {
        if let Err(error) = abandoned.next_part(0).await {
            break error;
        }
    };
    assert_says(&cut_off.message, &["broke off"]);
}
