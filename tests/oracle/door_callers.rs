//! No caller of the door, and no frozen node, holds up the others.

use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

use rustix::process::Signal;

use crate::common::door::{Connection, NO_DEADLINES, path_of};
use crate::common::http::exchange;
use crate::common::processes::Cluster;
use crate::common::{block, eventually};

#[test]
fn readers_that_stop_reading_are_cut_off_and_their_room_goes_to_the_next() {
    // One address has room for one answer of this block at a time.
    let config = "[timing]\ncall_milliseconds = 2000\n[limits]\nbuffer_mebibytes = 16";
    let mut cluster = Cluster::init(1, "--scheme fingerprint", config);
    let port = cluster.start_with_door("");
    let content = block(1, 4_000_000);
    // On a busy machine so short a deadline can end an honest call too, so each may be repeated.
    let path = eventually("the put commits", || {
        let mut batcher = Connection::open(port);
        batcher.send_post("/op/put", "", &content);
        let head = batcher.head();
        (head.status == 200).then(|| path_of(&batcher.body(&head).unwrap()))
    });
    let begin_get = || {
        let mut reader = Connection::open(port);
        let head = reader.get(&path);
        (head.status == 200).then_some((reader, head))
    };

    let stalled = [(); 2].map(|()| eventually("an answer begins", begin_get));
    let served = eventually("a get beside them ends", || {
        let (mut reader, head) = begin_get()?;
        reader.body(&head).ok()
    });
    assert!(served == content);
    for (mut reader, head) in stalled {
        assert!(reader.body(&head).is_err(), "it was never cut off");
    }
}

#[test]
fn paused_chunked_uploads_hold_only_what_they_have_sent() {
    // The longest block is far more than this buffer.
    let config = format!("{NO_DEADLINES}[limits]\nbuffer_mebibytes = 16");
    let mut cluster = Cluster::init(1, "", &config);
    let port = cluster.start_with_door("");
    let paused = [(); 2].map(|()| Connection::paused_upload(port));

    let mut other = Connection::open(port);
    let content = block(1, 100_000);
    let path = other.put(&content);
    other.assert_serves(&path, &content);

    for mut upload in paused {
        upload.send(b"6\r\n, last\r\n0\r\n\r\n");
        let path = path_of(&upload.success());
        upload.assert_serves(&path, b"first, last");
    }
}

#[test]
fn an_upload_that_trickles_is_not_waited_for_by_the_length_that_it_claims() {
    // It claims 260 s at the slowest rate, and each of the others waits for room for 6 s.
    let mut cluster = Cluster::init(1, "", "[timing]\ncall_milliseconds = 2000");
    let port = cluster.start_with_door("");
    let is_done = AtomicBool::new(false);
    thread::scope(|scope| {
        for _ in 0..2 {
            let mut upload = Connection::open(port);
            upload.send_head("POST /op/put", "Content-Length: 260000000\r\n");
            let is_done = &is_done;
            scope.spawn(move || {
                while !is_done.load(Ordering::Relaxed) && upload.try_send(&[0; 1000]).is_ok() {
                    thread::sleep(Duration::from_millis(100));
                }
            });
        }
        thread::sleep(Duration::from_millis(500));
        let put = || exchange(port, "POST /op/put", "", b"small").status == 200;
        let is_served = (0..8).any(|_| put());
        is_done.store(true, Ordering::Relaxed);
        assert!(is_served);
    });
}

#[test]
fn a_whole_upload_is_dispersed_though_its_caller_hangs_up() {
    let mut cluster = Cluster::init(1, "", NO_DEADLINES);
    let port = cluster.start_with_door("");
    let blocks = [1, 2, 3, 4].map(|seed| block(seed, 20_000));
    // No put can end before its caller has gone.
    cluster.processes["node-0"].signal(Signal::STOP);
    for content in &blocks {
        Connection::open(port).send_post("/op/put", "", content);
    }
    cluster.processes["node-0"].signal(Signal::CONT);

    let deployment = cluster.caller().deployment;
    let mut reader = Connection::open(port);
    for content in blocks {
        let coded = deployment.encode(content.clone()).unwrap();
        let path = format!("/op/get/0x0163{}", coded.header().commitment());
        let served = eventually("the block is committed", || {
            let head = reader.get(&path);
            (head.status != 404).then(|| reader.body(&head).unwrap())
        });
        assert!(served == content);
    }
}

#[test]
fn callers_over_the_limit_of_their_address_wait_their_turn() {
    let limits = "[limits]\nconnections_per_peer = 8\nidle_seconds = 3600";
    let mut cluster = Cluster::init(1, "", &format!("{NO_DEADLINES}{limits}"));
    let port = cluster.start_with_door("");
    let path = Connection::open(port).put(b"block");
    let admitted = [(); 8].map(|()| Connection::paused_upload(port));
    let waiting = [(); 40].map(|()| {
        let mut caller = Connection::open(port);
        caller.send_head(&format!("GET {path}"), "");
        caller
    });
    drop(admitted);
    for mut caller in waiting {
        assert_eq!(caller.success(), b"block");
    }
}

#[test]
fn a_caller_that_waits_for_a_berth_in_vain_is_told_why() {
    let limits = "[limits]\nconnections_per_peer = 8\nidle_seconds = 12";
    let mut cluster = Cluster::init(1, "", &format!("{NO_DEADLINES}{limits}"));
    let port = cluster.start_with_door("");
    let _admitted = [(); 8].map(|()| Connection::paused_upload(port));
    let turned_away = [(); 4].map(|()| {
        let mut caller = Connection::open(port);
        caller.send_post("/op/put", "", b"block");
        caller
    });
    for mut caller in turned_away {
        caller.head().assert_bare(503, "8 from one address");
    }
}

#[test]
fn a_put_is_answered_while_a_node_is_frozen_and_that_node_gets_its_share_later() {
    let mut cluster = Cluster::init(4, "--scheme exact", NO_DEADLINES);
    // A node that healed would hide a send that was given up.
    cluster.start_with("node-3", "--heal-percent 0");
    let port = cluster.start_with_door("");
    cluster.processes["node-3"].signal(Signal::STOP);
    let mut batcher = Connection::open(port);
    let blocks = [1, 2, 3].map(|seed| block(seed, 20_000));
    let paths = blocks.each_ref().map(|content| batcher.put(content));

    cluster.processes["node-3"].signal(Signal::CONT);
    eventually("the thawed node has its shares", || {
        (cluster.status("")["nodes"][3]["shares"] == 3).then_some(())
    });
    for (path, content) in paths.iter().zip(blocks) {
        batcher.assert_serves(path, &content);
    }
}
