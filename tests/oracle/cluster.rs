//! A cluster of separate processes: the commands, faults, restarts, expiry and repair.

use std::fs;
use std::io::{BufRead, BufReader};
use std::net::{TcpListener, TcpStream};
use std::os::unix::fs::PermissionsExt;
use std::process::Stdio;

use cito::internal::base::NodeId;
use cito::{Commitment, ErrorKind, Oracle};
use rustix::process::Signal;
use serde_json::json;

use crate::common::processes::{Cluster, Process};
use crate::common::{Ran, block, cito_in, eventually, number, numbers};

/// Runs `cito up` on a cluster of four nodes, and waits until it says that they are up.
fn start_up(cluster: &Cluster) -> Process {
    let mut command = cluster.command("up cluster");
    command.stdout(Stdio::piped()).stderr(Stdio::null());
    let mut up = Process(command.spawn().unwrap());
    let mut line = String::new();
    let mut output = BufReader::new(up.0.stdout.as_mut().unwrap());
    output.read_line(&mut line).unwrap();
    assert!(line.contains("4 nodes are up"), "{line}");
    up
}

/// The shares that all the nodes hold together.
fn shares(cluster: &Cluster) -> u64 {
    let status = cluster.status("");
    let nodes = status["nodes"].as_array().unwrap();
    nodes.iter().map(|node| number(&node["shares"])).sum()
}

/// Repairs a node, and gives the numbers of blocks that were rebuilt, intact and skipped.
fn repair(cluster: &Cluster, node: u32) -> [u64; 3] {
    let line = format!("repair {node} --json");
    let done = cluster.cito(&line).exits(0).json();
    ["rebuilt", "intact", "skipped"].map(|name| number(&done[name]))
}

#[test]
fn up_runs_every_service_until_ctrl_c_and_blocks_outlive_it() {
    let cluster = Cluster::init(4, "", "");
    let ports_are_free = || {
        (0..6).all(|offset| TcpStream::connect(("127.0.0.1", cluster.base_port + offset)).is_err())
    };
    let mut first = start_up(&cluster);
    let commitment = cluster.put(&block(1, 300_000));
    cluster
        .cito("fault 0 withhold")
        .fails(1, &["node 0", "--allow-faults"]);
    cluster.cito("up cluster").fails(1, &["port is in use"]);
    first.signal(Signal::INT);
    assert_eq!(first.wait(), Some(0));
    assert!(ports_are_free());
    cluster.cito("status").exits(1);

    let second = start_up(&cluster);
    cluster.assert_holds(&commitment, &block(1, 300_000));
    drop(second);
    eventually("the services end with a killed `up`", || {
        ports_are_free().then_some(())
    });
}

#[test]
fn init_makes_private_keys_that_no_seed_repeats_and_never_overwrites() {
    let a = Cluster::init(4, "--seed 1", "");
    let b = Cluster::init(4, "--seed 1", "");
    let key = |cluster: &Cluster| cluster.path("cluster/keys/node-3/vote.key");
    let before = fs::read(key(&a)).unwrap();
    let mode = fs::metadata(key(&a)).unwrap().permissions().mode();
    assert_eq!(mode & 0o777, 0o600);
    assert_ne!(before, fs::read(key(&b)).unwrap());
    a.cito("init cluster --seed 1 --nodes 4")
        .fails(2, &["never overwrites"]);
    assert_eq!(fs::read(key(&a)).unwrap(), before);
    a.cito("node --id 2 --keys cluster/keys/node-3")
        .fails(2, &["not the key of node 2"]);

    fs::write(
        a.path("hosts"),
        "\u{feff}# chain, client\r\nChain.example.org:1\r\n\r\n10.0.0.1:2\t[::1]:3 # the node\r\n",
    )
    .unwrap();
    let made = a
        .cito("init far --seed 1 --addresses hosts --json")
        .exits(0)
        .json();
    let listed = json!({
        "chain": "chain.example.org:1",
        "client": "10.0.0.1:2",
        "nodes": ["[::1]:3"],
    });
    assert_eq!(made["addresses"], listed);
    fs::write(a.path("hosts"), "a:1\nb:2\nc\n").unwrap();
    a.cito("init bad --addresses hosts")
        .fails(2, &["line 3", "HOST:PORT"]);
    a.cito("init bad --base-port 65500").fails(2, &["65535"]);
    assert!(!a.path("bad").exists());
}

#[test]
fn put_and_get_work_with_f_nodes_in_any_mode() {
    let cluster = Cluster::up(7, "", "[timing]\ngrace_milliseconds = 200");
    let planned = cluster.try_put(&block(0, 50_000), "--json").exits(0).json();
    assert_eq!(planned["outcome"], "committed");
    assert_eq!(planned["ledger"]["nodes"].as_array().unwrap().len(), 7);
    let earliest = planned["commitment"].as_str().unwrap();
    let mode_pairs = [
        ["crash", "no-vote"],
        ["bad-vote", "withhold"],
        ["corrupt", "slow"],
        ["collude", "crash"],
    ];
    for (seed, [first, second]) in (1..).zip(mode_pairs) {
        cluster.cito(&format!("fault 1 {first}")).exits(0);
        cluster.cito(&format!("fault node-4 {second}")).exits(0);
        let commitment = cluster.put(&block(seed, 50_000));
        cluster.assert_holds(&commitment, &block(seed, 50_000));
        cluster.assert_holds(earliest, &block(0, 50_000));
    }
    let status = cluster.status("");
    assert_eq!(number(&status["height"]), 5);
    assert_eq!(number(&status["nodes_up"]), 6);
    assert_eq!(status["nodes"][1]["mode"], "collude");
    cluster.cito("health node-4").exits(1);
    let alive = cluster.cito("health node-4 --alive --json").exits(0).json();
    assert_eq!(alive["serving"], false);

    cluster.cito("fault all corrupt").exits(0);
    let get = format!("get {earliest} --out copy --json");
    let stalled = cluster.cito(&get).exits(4).json();
    assert_eq!(numbers(&stalled["caught"]), [0, 1, 2, 3, 4, 5, 6]);
    assert!(!cluster.path("copy").exists());
    cluster.cito("fault all honest").exits(0);
    cluster.cito(&get).exits(0);
    assert_eq!(fs::read(cluster.path("copy")).unwrap(), block(0, 50_000));
    cluster.assert_holds(&cluster.put(b""), b"");
}

#[test]
fn malicious_clients_meet_the_same_ends_on_a_live_cluster() {
    let cluster = Cluster::up(4, "", "");
    let miscoded = cluster
        .try_put(b"miscoded", "--client miscode:2")
        .fails(0, &["colluders: node "])
        .text();
    assert_eq!(
        cluster.status(&miscoded)["commitment"]["state"],
        "committed"
    );
    for _ in 0..2 {
        cluster
            .cito(&format!(
                "get {miscoded} --proof proof --certificate certificate"
            ))
            .fails(5, &["layer 2"]);
        cluster.cito("verify proof certificate").exits(0);
    }
    assert_eq!(cluster.status(&miscoded)["commitment"]["state"], "invalid");
    let hidden = cluster
        .try_put(b"hidden", "--client hide")
        .fails(3, &["not committed after"]);
    assert!(hidden.stdout.is_empty());
    let starved = cluster.try_put(b"starved", "--client starve").exits(0);
    cluster.assert_holds(&starved.text(), b"starved");

    let weak = Cluster::up(4, "--unsafe-k 60", "");
    let starved = weak
        .try_put(b"starved", "--client starve")
        .fails(0, &["NO GUARANTEE"])
        .text();
    weak.cito(&format!("get {starved}"))
        .fails(4, &["stopping set", "NO GUARANTEE"]);
}

#[test]
fn failures_name_their_cause() {
    let mut cluster = Cluster::up(4, "--max-block-size 1kB", "");
    let other = Cluster::init(4, "", "");
    let unknown = "ab".repeat(32);
    cluster
        .cito(&format!("get {unknown}"))
        .fails(1, &["does not know the commitment"]);
    assert_eq!(cluster.status(&unknown)["commitment"]["state"], "unknown");
    cluster
        .cito("get abc")
        .fails(2, &["64 hexadecimal digits", "has 3"]);
    cluster.cito("fault 4 slow").fails(2, &["0 to 3"]);
    cluster.cito("fault 0 lazy").fails(2, &["withhold"]);
    cluster
        .cito("status --cluster nowhere")
        .fails(2, &["cito init"]);
    cluster.try_put(&[0; 1001], "").fails(2, &["limit of 1000"]);
    cluster
        .cito("node --id 0")
        .fails(2, &["data/node-0", "in use by another process"]);
    let node_port = format!(":{}", cluster.base_port + 2);
    cluster
        .cito("node --id 0 --data spare")
        .fails(1, &[&node_port, "port is in use"]);
    Ran::of(cluster.command("node --id 0").env("CITO_MODE", "slow"), b"")
        .fails(2, &["--allow-faults"]);

    fs::copy(
        cluster.path("cluster/cluster.toml"),
        other.path("cluster/cluster.toml"),
    )
    .unwrap();
    other
        .try_put(b"block", "")
        .fails(2, &["another deployment"]);
    other
        .cito(&format!("get {unknown}"))
        .fails(2, &["another deployment"]);
    let status = other.cito("status").exits(1).text();
    assert!(status.contains("another deployment"));

    cluster.stop("chain");
    cluster.cito("health chain --alive").exits(1);
    let at_chain = format!("cannot reach the chain at 127.0.0.1:{}", cluster.base_port);
    cluster.try_put(b"block", "").fails(1, &[&at_chain]);
    cluster
        .cito(&format!("get {unknown}"))
        .fails(1, &[&at_chain]);
    cluster.stop("client");
    cluster
        .try_put(b"block", "")
        .fails(1, &["cannot reach the client service"]);
    let _taken = TcpListener::bind(("127.0.0.1", cluster.base_port + 1)).unwrap();
    cito_in(cluster.home(), "client --cluster cluster").fails(1, &["port is in use"]);
}

#[test]
fn a_node_that_was_down_or_lost_its_disk_is_repaired() {
    let mut cluster = Cluster::up(4, "", "");
    let early = cluster.put(&block(1, 20_000));
    let invalid = cluster
        .try_put(b"miscoded", "--client miscode")
        .exits(0)
        .text();
    cluster.cito("fault all honest").exits(0);
    cluster.cito(&format!("get {invalid}")).exits(5);
    cluster.stop("node-0");
    let late = cluster.put(&block(2, 20_000));
    cluster.start_all();
    assert_eq!(repair(&cluster, 0), [1, 1, 1]);
    cluster.lose_disk(NodeId::new(1));
    assert_eq!(repair(&cluster, 1), [2, 0, 1]);
    assert_eq!(repair(&cluster, 1), [0, 2, 1]);

    cluster.stop("node-2");
    cluster.stop("node-3");
    cluster.assert_holds(&early, &block(1, 20_000));
    cluster.assert_holds(&late, &block(2, 20_000));
}

#[test]
fn an_uncommitted_share_is_dropped_only_on_the_chains_word() {
    let mut cluster = Cluster::up(4, "--horizon-seconds 4", "");
    let kept = cluster.put(b"kept");
    let before = shares(&cluster);
    cluster.cito("fault 0,1 no-vote").exits(0);
    cluster
        .try_put(b"never committed", "")
        .fails(3, &["2 of the 3 votes", "the vote is refused"]);
    cluster.kill("chain");
    // Nothing should happen here, so there is no event to wait for: only the deadline.
    std::thread::sleep(std::time::Duration::from_secs(5));
    assert_eq!(shares(&cluster), before + 4);
    cluster.start_all();
    eventually("the uncommitted shares expire", || {
        (shares(&cluster) == before).then_some(())
    });
    cluster.assert_holds(&kept, b"kept");
}

#[test]
fn a_committed_block_is_dropped_when_its_retention_ends_and_can_be_put_again() {
    let cluster = Cluster::up(4, "--horizon-seconds 4 --retention-seconds 3", "");
    let commitment = cluster.put(b"for a while");
    eventually("retention ends", || (shares(&cluster) == 0).then_some(()));
    assert_eq!(
        cluster.status(&commitment)["commitment"]["state"],
        "expired"
    );
    cluster
        .cito(&format!("get {commitment}"))
        .fails(4, &["retention has ended"]);
    cluster.assert_holds(&cluster.put(b"for a while"), b"for a while");
}

#[test]
fn bench_measures_puts_that_are_really_committed() {
    let cluster = Cluster::up(4, "", "");
    let measured = cluster
        .cito("bench --blocks 32 --concurrency 32 --block-size 100kB --json")
        .exits(0)
        .json();
    assert_eq!(number(&cluster.status("")["height"]), 32);
    let median = measured["get"]["median_ms"].as_f64().unwrap();
    let p99 = measured["get"]["p99_ms"].as_f64().unwrap();
    assert!(median <= p99);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_library_puts_and_gets() {
    let cluster = Cluster::up(4, "", "");
    let oracle = Oracle::open(cluster.path("cluster")).await.unwrap();
    let commitment = oracle.put(block(1, 6_000_000)).await.unwrap();
    let retyped = commitment.to_string().to_uppercase().parse().unwrap();
    assert!(oracle.get(retyped).await.unwrap() == block(1, 6_000_000));

    let unknown = oracle.get(Commitment::from_bytes([0; 32])).await;
    assert_eq!(unknown.unwrap_err().kind(), ErrorKind::UnknownCommitment);
    cluster.cito("fault all withhold").exits(0);
    let withheld = oracle.get(commitment).await;
    assert_eq!(withheld.unwrap_err().kind(), ErrorKind::Stalled);
    let nowhere = Oracle::open("nowhere").await;
    assert_eq!(nowhere.unwrap_err().kind(), ErrorKind::BadInput);
}
