//! A committee is replaced while it works, and every block stays.

use std::fs;
use std::net::TcpStream;
use std::process::Stdio;
use std::thread::sleep;
use std::time::Duration;

use cito::internal::base::{NodeId, Position, Sampler};
use cito::internal::chain::Chain;
use cito::internal::client::Client;
use cito::internal::gateway::{RemoteGateway, Wait};
use cito::internal::node::{Offer, RemoteNode};
use cito::internal::protocol::Cause;
use cito::internal::transport::Meter;
use serde_json::{Value, json};

use crate::common::http::exchange_as;
use crate::common::operators::{CLIENT, Operators, member_file};
use crate::common::processes::Process;
use crate::common::watching::assert_says;
use crate::common::{block, eventually, number, numbers, rounds};

/// Puts so many blocks, and gives each with its commitment.
pub fn put_some(operators: &Operators, seeds: std::ops::Range<u64>) -> Vec<(String, Vec<u8>)> {
    let blocks = seeds.map(|seed| block(seed, 20_000).to_vec());
    blocks.map(|it| (operators.desk.put(&it), it)).collect()
}

#[track_caller]
pub fn assert_all_kept(operators: &Operators, blocks: &[(String, Vec<u8>)]) {
    for (commitment, block) in blocks {
        operators.desk.assert_holds(commitment, block);
    }
}

/// Starts a dashboard, which must find the current epoch's nodes, and through them an old block.
fn assert_dashboard_shows(operators: &Operators, nodes: usize, commitment: &str) {
    let port = operators.desk.base_port + 31;
    let mut command = operators
        .desk
        .command(&format!("dashboard --listen 127.0.0.1:{port}"));
    let _dashboard = Process(command.stderr(Stdio::null()).spawn().unwrap());
    eventually("it listens", || {
        TcpStream::connect(("127.0.0.1", port)).ok()
    });
    let ask = |request: &str| {
        serde_json::from_str::<Value>(exchange_as("localhost", port, request, "", b"").text()).ok()
    };
    eventually("it shows the last committee", || {
        let shown = ask("GET /api/cluster")?["cluster"]["nodes"]
            .as_array()?
            .clone();
        (shown.len() == nodes && shown.iter().all(|node| node["reach"] == "up")).then_some(())
    });
    let started = eventually("it takes a job", || {
        ask(&format!("POST /api/get/{commitment}"))
    });
    eventually("it retrieves", || {
        let trial = ask(&format!("GET /api/trials/{}", started["trial"]))?;
        (trial["outcome"] == "retrieved").then_some(())
    });
}

#[test]
fn every_member_is_replaced_under_load_and_every_block_comes_back() {
    let operators = Operators::up(7, "--scheme fingerprint --faulty 2");
    let desk = &operators.desk;
    let first = block(1, 50_000);
    let put = desk.try_put(&first, "--certificate first.bin").exits(0);
    let commitment = put.text().trim().to_owned();
    let new = || operators.candidate();

    let blocks = desk.under_paced_load(Duration::from_millis(250), || {
        let growth = format!(
            "--replace 0={} --replace 1={} --replace 2={} --add {} {} {} --faulty 3",
            new(),
            new(),
            new(),
            new(),
            new(),
            new()
        );
        operators.change("2.json", &growth);
        operators.change("3.json", "--remove 3,4,5,6 --faulty 1 --scheme exact");
        let replaced = (0..4).map(|node| format!("--replace {node}={} ", new()));
        let rest = "--remove 4,5 --scheme fingerprint-tree";
        operators.change("4.json", &(replaced.collect::<String>() + rest));
    });

    assert_eq!(operators.running().len(), 2 + 4);
    assert_eq!(operators.members(), ["op-13", "op-14", "op-15", "op-16"]);
    let status = operators.await_epochs("all hold", |it| it["missing"] == json!([]));
    let sizes = status["epochs"].as_array().unwrap().iter();
    assert_eq!(
        Vec::from_iter(sizes.map(|it| number(&it["nodes"]))),
        [7, 10, 6, 4]
    );
    assert_eq!(
        desk.status("")["height"],
        1 + blocks.len(),
        "each commits once"
    );
    desk.cito("audit").exits(0);
    assert_dashboard_shows(&operators, 4, &commitment);

    // Any h of the keepers are enough, and the folder need not have been told of any epoch.
    operators.kill("op-13");
    operators.kill("op-15");
    fs::remove_file(operators.path("cluster/epochs.bin")).unwrap();
    assert_all_kept(&operators, &blocks);
    desk.assert_holds(&commitment, &first);
    assert_eq!(desk.status(&commitment)["commitment"]["epoch"], 1);
    assert_eq!(
        desk.status(&blocks.last().unwrap().0)["commitment"]["epoch"],
        4
    );
    desk.cito("verify first.bin").exits(0);
    fs::write(operators.path("first"), &first).unwrap();
    desk.cito(&format!("verify first --commitment {commitment}"))
        .exits(0);
}

#[test]
fn a_handover_completes_with_f_faulty_on_each_side_and_bad_blocks_in_the_log() {
    let operators = Operators::up(7, "--scheme fingerprint --faulty 2");
    let desk = &operators.desk;
    let mut blocks = put_some(&operators, 0..3);
    let put_as = |client: &str, seed| {
        let put = desk.try_put(&block(seed, 20_000), &format!("--client {client}"));
        desk.cito("fault all honest").exits(0);
        put.exits(0).text().trim().to_owned()
    };
    let junk = put_as("junk", 10);
    let before = desk.cito(&format!("get {junk}")).exits(0).stdout;
    blocks.push((junk, before));
    operators.change("2.json", "--scheme exact");
    blocks.extend(put_some(&operators, 3..6));
    let [convicted, unnoticed] = [11, 12].map(|seed| put_as("miscode", seed));
    desk.cito(&format!("get {convicted}")).exits(5);

    desk.cito("fault 0 corrupt").exits(0);
    operators.kill("op-1");
    let joiners = Vec::from_iter((0..7).map(|_| operators.recruit()));
    let replace =
        |(node, name): (usize, &String)| format!("--replace {node}={} ", member_file(name));
    let flags: String = joiners.iter().enumerate().map(replace).collect();
    // New node 2 never starts, and 4 says that it holds what it never took.
    for node in [0, 1, 3, 5, 6] {
        operators.start(&joiners[node], "");
    }
    operators.start(&joiners[4], "--mode collude");
    operators.change("3.json", &flags);

    operators.await_epochs("only node 2 is missing", |it| it["missing"] == json!([2]));
    let text = desk.cito("epoch status").exits(0).text();
    let address = format!("127.0.0.1:{}", desk.base_port + 2 + 7 + 2);
    assert_says(&text, &["missing: node 2", &address]);
    assert_all_kept(&operators, &blocks);
    desk.cito(&format!("get {convicted}")).exits(5);
    desk.cito(&format!("get {unnoticed}")).exits(5);

    operators.start(&joiners[2], "");
    operators.await_epochs("it catches up", |it| it["missing"] == json!([]));
    let audit = desk.cito("audit --json").exits(1).json();
    assert_eq!(numbers(&audit["failed"]), [4], "{audit}");
}

#[test]
fn an_epoch_is_pending_until_a_quorum_of_it_is_up_and_can_be_replaced_until_then() {
    let operators = Operators::up(4, "--scheme fingerprint");
    let desk = &operators.desk;
    let [one, other] = [(); 2].map(|()| member_file(&operators.recruit()));
    let stuck = operators.prepare(
        "stuck.json",
        &format!("--replace 0={one} --replace 3={other}"),
    );
    let better = format!("--replace 0={}", operators.candidate());
    let better = operators.prepare("better.json", &better);
    operators.submit(&stuck).exits(0);
    let status = operators.await_epochs("two are up", |it| numbers(&it["reported"]) == [1, 2]);
    assert_eq!(status["stage"], "pending");
    assert_says(
        &desk.cito("epoch status").exits(1).text(),
        &["missing: nodes 0,3", "must stay"],
    );
    let blocks = put_some(&operators, 0..1);
    assert_eq!(desk.status(&blocks[0].0)["commitment"]["epoch"], 1);

    operators.submit(&better).exits(0);
    operators.submit(&stuck).fails(2, &["replayed"]);
    assert_eq!(operators.finish()["epoch"], 2);
    assert_eq!(operators.members(), ["op-6", "op-1", "op-2", "op-3"]);
    assert_all_kept(&operators, &blocks);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_member_that_has_left_can_neither_vote_nor_call_and_its_epoch_takes_no_block() {
    let operators = Operators::up(4, "--scheme fingerprint");
    let (files, connector, _) = operators.way_of(CLIENT);
    let first = files.deployment().clone();
    let client = Client::connect(&connector, first.clone().into()).unwrap();
    let put = client.put(&first, block(1, 3000)).await.unwrap();
    let certificate = put.receipt.committed.unwrap().certificate;
    // Its connections are open from before it leaves.
    let (_, leaver, chain) = operators.way_of("op-0");
    let peer = RemoteNode::new(&leaver, &first, NodeId::new(1), Meter::default()).unwrap();
    chain.head().await.unwrap();
    peer.status(None).await.unwrap();

    let flags = format!("--replace 0={}", operators.candidate());
    operators
        .submit(&operators.prepare("2.json", &flags))
        .exits(0);
    operators.await_handover();
    assert_eq!(chain.head().await.unwrap_err().cause, Cause::Denied);
    let peer_denies = async {
        while peer.status(None).await.map_err(|it| it.cause).err() != Some(Cause::Denied) {
            tokio::time::sleep(Duration::from_millis(25)).await;
        }
    };
    tokio::time::timeout(Duration::from_secs(120), peer_denies)
        .await
        .unwrap();
    eventually("it knows", || {
        operators
            .desk
            .log("op-0")
            .contains("has left")
            .then_some(())
    });

    let offer = Offer {
        commitment: certificate.header.commitment(),
        header: Some(certificate.header.clone()),
        tier: certificate.tier,
        deadline: client.chain().head().await.unwrap().now + Duration::from_secs(2),
    };
    for node in NodeId::first(4) {
        let node = RemoteNode::new(&connector, &first, node, Meter::default()).unwrap();
        let renewal = node.store(offer.clone(), [].into_iter(), 0).await;
        assert_says(&renewal.unwrap_err().to_string(), &["epoch 1 is closed"]);
    }
    let gateway = RemoteGateway::connect(&connector, &first).unwrap();
    let put = gateway
        .put(block(3, 3000), Wait::ForAllSends)
        .await
        .unwrap();
    let epoch = &operators.desk.status(&put.commitment.to_string())["commitment"]["epoch"];
    assert_eq!(
        epoch, 2,
        "a caller that knew only the first epoch finds the second"
    );
}

#[test]
fn a_kill_of_any_service_at_any_point_of_a_handover_loses_nothing() {
    let operators = Operators::up(4, "--scheme fingerprint");
    let mut blocks = put_some(&operators, 0..12);
    let mut sampler = Sampler::new(1, "kills", 0);
    for round in 0..rounds("CITO_HANDOVER_ROUNDS", 2) {
        let replace = |node| format!("--replace {node}={} ", operators.candidate());
        let flags: String = (0..3).map(replace).collect();
        let files = operators.prepare(&format!("{round}.json"), &flags);
        operators.submit(&files).exits(0);
        // Each at least once, and on until the handover is complete.
        let names = operators.running();
        let mut killed = 0;
        while killed < names.len() || (killed < 60 && operators.epochs()["complete"] == false) {
            let name = &names[(killed * 4 + round as usize) % names.len()];
            operators.kill(name);
            operators.start(name, "");
            killed += 1;
            sleep(Duration::from_millis(sampler.below(700) as u64));
            let content = block(100 * (round + 1) + killed as u64, 20_000).to_vec();
            let put = operators.desk.try_put(&content, "");
            blocks.extend((put.code == 0).then(|| (put.text().trim().to_owned(), content)));
        }
        operators.finish();
        operators.await_health();
        assert_all_kept(&operators, &blocks);
    }
    assert!(blocks.len() > 12);
}

#[test]
fn members_that_nobody_can_reach_do_not_count() {
    let operators = Operators::up(4, "--scheme fingerprint");
    let joiners = [(); 2].map(|()| operators.recruit());
    for name in &joiners {
        operators.start(name, "--listen 0");
    }
    let [one, other] = joiners.each_ref().map(|name| member_file(name));
    let flags = format!("--replace 0={one} --replace 1={other}");
    operators
        .submit(&operators.prepare("2.json", &flags))
        .exits(0);
    for name in &joiners {
        eventually("it is told", || {
            operators.desk.has_warned(name, "unreported").then_some(())
        });
        assert_says(
            &operators.desk.log(name),
            &["does not answer at its own address"],
        );
    }
    let status = operators.await_epochs("two count", |it| numbers(&it["reported"]) == [2, 3]);
    assert_eq!(status["stage"], "pending");
    let blocks = put_some(&operators, 0..1);

    operators.kill(&joiners[0]);
    operators.start(&joiners[0], "");
    assert_eq!(numbers(&operators.finish()["missing"]), [1]);
    assert_all_kept(&operators, &blocks);
}

#[test]
fn a_block_that_cannot_be_had_holds_the_handover_up_and_is_named() {
    let operators = Operators::up(4, "--scheme fingerprint");
    let desk = &operators.desk;
    let blocks = put_some(&operators, 0..1);
    desk.cito("fault all withhold").exits(0);
    let replace = |node| format!("--replace {node}={} ", operators.candidate());
    let flags: String = (0..4).map(replace).collect();
    operators
        .submit(&operators.prepare("2.json", &flags))
        .exits(0);
    eventually("it is named", || {
        desk.cito("status")
            .text()
            .contains(&blocks[0].0)
            .then_some(())
    });
    assert_eq!(operators.epochs()["stage"], "handing_over");

    for name in ["op-0", "op-1"] {
        operators.kill(name);
        operators.start(name, "");
    }
    operators.finish();
    assert_all_kept(&operators, &blocks);
}
