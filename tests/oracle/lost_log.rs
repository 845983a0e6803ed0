//! The chain's folder is an old copy, empty or damaged, and no acknowledged block is lost.

use std::fs;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use cito::internal::base::{Commitment, Sampler, Time};
use cito::internal::coding::Verdict;
use cito::internal::protocol::Cause;
use rustix::process::Signal;

use crate::common::experiment::MISCODE;
use crate::common::http::{Response, exchange};
use crate::common::site::meddler::{Lie, Script};
use crate::common::site::{AMPLE, CHAIN, Put, Site, UNAIDED, files};
use crate::common::{eventually, rounds};

const SHORT: Duration = Duration::from_secs(2);
const RECOVERED: &str = "recovered_entries_total";
const CHECKING: &str = "alarm{kind=\"checking\"}";

/// Commits the block with this seed while only node 0 runs, so that no other hears of it.
fn put_for_node_0_alone(site: &mut Site, seed: u64, others: impl IntoIterator<Item = u32>) -> Put {
    let certificate = site.hold_back(seed, AMPLE);
    site.stop_nodes(others);
    let put = site.release(seed, certificate);
    site.await_followers([0]);
    put
}

fn lose_key_and_log(site: &mut Site) {
    site.wipe(CHAIN);
    fs::remove_file(site.cluster.path("cluster/keys/chain/seal.key")).unwrap();
}

#[test]
fn a_chain_on_an_old_copy_and_then_on_the_true_folder_loses_nothing() {
    let mut site = Site::of_four("");
    site.start_nodes(0..4, UNAIDED);
    site.start(CHAIN, "");
    let folder = site.data(CHAIN);
    let mut puts = site.put_all(0..2);
    site.stop(CHAIN);
    let old_copy = files::snapshot(&folder);

    site.start(CHAIN, "");
    puts.extend((2..6).map(|seed| site.put_with(Site::content(seed), SHORT)));
    site.await_followers(0..4);
    site.stop(CHAIN);
    let true_folder = files::snapshot(&folder);

    files::restore(&folder, &old_copy);
    site.start(CHAIN, "");
    puts.extend((6..9).map(|seed| site.put_with(Site::content(seed), SHORT)));
    assert_eq!(site.metric(CHAIN, RECOVERED), 4);
    site.await_warning(CHAIN, "the log was behind");
    // Once this share has gone, every deadline above has passed.
    let uncommitted = site.hold_back(9, SHORT);
    for node in 0..4 {
        eventually("the uncommitted share expires", || {
            (!site.serves(node, &uncommitted.header)).then_some(())
        });
    }
    site.assert_kept(&puts);

    site.stop(CHAIN);
    files::restore(&folder, &true_folder);
    site.start(CHAIN, "");
    site.await_followers(0..4);
    assert_eq!(site.metric(CHAIN, RECOVERED), 3);
    site.assert_kept(&puts);
    assert_eq!(site.put(10).height.number(), 10);
}

#[test]
fn a_chain_on_an_empty_folder_calls_nothing_unknown_until_the_log_is_back() {
    let mut site = Site::up();
    let door = site.cluster.base_port + 31;
    site.start("client", &format!("--http {door} --layer-byte 0x2a"));
    let get = |commitment: Commitment| {
        let path = format!("GET /get/0x012a{}", hex::encode(commitment.as_bytes()));
        exchange(door, &path, "", b"")
    };
    let puts = site.put_all(0..3);
    let held_back = site.hold_back(3, AMPLE);
    let unknown = Commitment::from_bytes([9; 32]);
    let time_before = site.head().now;
    site.await_followers(0..4);
    site.stop_nodes(0..4);
    site.wipe(CHAIN);

    site.start(CHAIN, "");
    assert_eq!(get(puts[0].commitment()).status, 503);
    site.await_metric(CHAIN, CHECKING, 1);
    site.await_warning(CHAIN, "commits nothing until");
    let repair = site.cluster.cito("repair 0");
    repair.fails(1, &["commits nothing until"]);

    // Two nodes give the log back, and cannot show that it is whole.
    site.start_nodes(0..2, UNAIDED);
    site.await_metric(CHAIN, RECOVERED, 3);
    site.await_warning(CHAIN, "taken back");
    assert!(get(puts[0].commitment()) == Response::ok(&puts[0].content));
    assert_eq!(get(unknown).status, 503);
    let refusal = site.submit(&held_back).unwrap_err();
    assert_eq!(refusal.cause, Cause::Unavailable);
    assert_eq!(site.head().now, Time::START, "no deadline may pass");

    site.start_nodes([2], UNAIDED);
    assert!(site.await_chain() >= time_before);
    assert_eq!(site.metric(CHAIN, CHECKING), 0);
    assert_eq!(get(unknown).status, 404);
    let fourth = site.release(3, held_back);
    assert_eq!(fourth.height.number(), 4);
    site.start_nodes([3], UNAIDED);
    site.await_followers(0..4);
    site.assert_kept(&[puts, vec![fourth]].concat());
}

#[test]
fn a_damaged_store_is_refused_untouched_and_recovered_with_its_convictions() {
    let mut site = Site::up();
    let puts = site.put_all(0..3);
    let miscoded = site.put_as(MISCODE, 3).header.commitment();
    assert!(matches!(site.get(miscoded), Verdict::IncorrectCoding(_)));
    let convicted = site.record(miscoded);
    assert!(convicted.invalid_at.is_some() && !convicted.lacks_proof);
    site.await_followers(0..4);
    let log = site.log();
    site.stop(CHAIN);
    let folder = site.data(CHAIN);
    let store = folder.join("store.redb");
    let good = files::snapshot(&folder);

    let mut sampler = Sampler::new(1, "flips in the chain's store", 0);
    for _ in 0..rounds("CITO_FLIPS", 3) {
        let flipped = files::flip_somewhere(&store, &mut sampler);
        site.start(CHAIN, "--recover");
        site.await_chain();
        assert!(site.log() == log, "{flipped}");
        site.stop(CHAIN);
        files::restore(&folder, &good);
    }

    files::flip_within(&store, &puts[1].certificate.signature);
    let damaged = files::snapshot(&folder);
    let refused = site.cluster.cito(CHAIN);
    refused.fails(2, &["damaged", "store.redb", "--recover"]);
    assert!(files::snapshot(&folder) == damaged);

    site.start(CHAIN, "--recover");
    site.await_chain();
    site.await_warning(CHAIN, "damaged-1");
    assert!(files::snapshot(&folder.join("damaged-1")) == damaged);
    assert!(site.log() == log);
    site.assert_kept(&puts);
    let recovered = site.record(miscoded);
    assert_eq!(recovered.invalid_at, convicted.invalid_at);
    assert!(recovered.lacks_proof);

    site.start("client", "");
    site.cluster.cito(&format!("get {miscoded}")).exits(5);
    // The nodes' copies do not say when the chain took an entry.
    let mut expected = convicted;
    expected.taken_at = None;
    expected.system_time = None;
    assert_eq!(site.record(miscoded), expected);
    assert!(site.log() == log);
}

#[test]
fn a_convicted_block_stays_skipped_by_op_node_when_its_proof_and_its_shares_are_lost() {
    let mut site = Site::up();
    let door = site.cluster.base_port + 31;
    site.start("client", &format!("--http {door}"));
    let miscoded = site.put_as(MISCODE, 3).header.commitment();
    assert!(matches!(site.get(miscoded), Verdict::IncorrectCoding(_)));
    site.await_followers(0..4);
    site.stop_nodes(0..4);
    site.wipe(CHAIN);
    for node in 0..4 {
        fs::remove_dir_all(site.data(&format!("node-{node}")).join("shares")).unwrap();
    }
    site.start_nodes(0..4, UNAIDED);
    site.start(CHAIN, "");
    site.await_chain();

    let get = |prefix| exchange(door, &format!("GET {prefix}/get/0x0163{miscoded}"), "", b"");
    assert!(get("/op") == Response::ok(b""));
    assert_eq!(get("").status, 422);
    let got = site
        .cluster
        .cito(&format!("get {miscoded} --json"))
        .exits(4);
    let reason = got.json()["reason"].to_string();
    assert!(reason.contains("has convicted the block"), "{reason}");
}

#[test]
fn with_the_key_lost_too_the_chain_takes_what_f_plus_one_nodes_agree_on() {
    let mut site = Site::up();
    let mut puts = site.put_all(0..3);
    site.await_followers(0..4);
    let lone = put_for_node_0_alone(&mut site, 3, 1..4);
    lose_key_and_log(&mut site);

    // One node's word may be a lie, or the last trace of an entry: that is the operator's choice.
    site.start_nodes(1..3, "");
    site.start(CHAIN, "");
    site.await_warning(CHAIN, "sealed with another key");
    assert!(!site.can_commit());
    site.stop(CHAIN);
    site.start_nodes([3], "");
    site.start(CHAIN, "--recover");
    site.await_followers(0..4);
    site.assert_kept(&puts);
    assert_eq!(site.lookup(lone.commitment()).unwrap().record, None);
    site.await_warning("node-0", "cannot take them back");
    assert_eq!(site.lacks(0, &[lone]), 0);
    puts.push(site.put(4));

    // A node that has scrubbed has its copy sealed with the new key, and so is believed alone.
    site.scrub(1);
    site.await_tick(1);
    site.await_tick(1);
    site.stop_nodes([0, 2, 3]);
    site.wipe(CHAIN);
    site.start(CHAIN, "");
    site.await_metric(CHAIN, RECOVERED, 4);
    site.start_nodes([0, 2, 3], "");
    site.await_followers(0..4);
    site.assert_kept(&puts);

    lose_key_and_log(&mut site);
    site.start(CHAIN, "--recover");
    site.await_followers(0..4);
    site.assert_kept(&puts);
}

#[test]
fn a_lying_node_forges_nothing_and_stops_nothing() {
    let mut site = Site::of_four("");
    let script = Arc::new(Script::default());
    site.start_nodes(0..3, "");
    site.start_node_with(3, |folder| Arc::new(folder), |node| script.steer(node));
    site.start(CHAIN, "");
    let mut puts = site.put_all(0..2);
    let signal_the_honest = |site: &Site, signal| {
        for node in 0..3 {
            site.cluster.processes[&format!("node-{node}")].signal(signal);
        }
    };

    use Lie::{Altered, Forged, Grafted, Silence, Trickle, Withheld};
    for (seed, lie) in (2..).zip([Forged, Grafted, Altered, Withheld, Trickle, Silence]) {
        site.await_followers(0..4);
        let log = site.log();
        let before = site.head().now;
        site.wipe(CHAIN);
        *script.lie.lock().unwrap() = Some(lie);
        script.lies_told.store(0, Ordering::Relaxed);

        // The liar is heard first.
        signal_the_honest(&site, Signal::STOP);
        site.start(CHAIN, "");
        eventually("the lie is told", || {
            (script.lies_told.load(Ordering::Relaxed) > 0).then_some(())
        });
        signal_the_honest(&site, Signal::CONT);

        assert!(site.await_chain() < before + AMPLE, "{lie:?}");
        assert!(site.log() == log, "{lie:?}");
        puts.push(site.put(seed));
    }
    site.assert_kept(&puts);
}

#[test]
fn a_node_that_turns_up_late_hands_over_what_the_chain_lacks_and_follows_again() {
    let mut site = Site::of_four("");
    site.start_nodes(0..4, UNAIDED);
    site.start(CHAIN, "");
    let mut puts = site.put_all(0..2);
    site.await_followers(0..4);
    let mut orphan = put_for_node_0_alone(&mut site, 2, 1..4);
    site.stop_nodes([0]);
    site.wipe(CHAIN);

    site.start_nodes(1..4, UNAIDED);
    site.start(CHAIN, "");
    let usurpers = site.put_all(3..5);
    assert_eq!(usurpers[0].height, orphan.height);
    assert_eq!(site.lookup(orphan.commitment()).unwrap().record, None);

    site.start_nodes([0], UNAIDED);
    site.await_warning("node-0", "was handed");
    site.await_warning(CHAIN, "1 at new ones");
    orphan.height = site.record(orphan.commitment()).height;
    assert_eq!(orphan.height.number(), 5);
    puts.extend([orphan, site.put(5)]);
    site.await_followers(0..4);
    site.assert_kept(&puts);
    for put in usurpers {
        assert_eq!(site.record(put.commitment()).height, put.height);
    }
    let log = site.log();
    for node in 0..4 {
        eventually("the copy is the chain's log", || {
            (site.copy_of_log(node) == log).then_some(())
        });
    }

    // The history that was left is gone for good, also from an index that is made again.
    site.stop_nodes([0]);
    fs::remove_file(site.data("node-0").join("index.redb")).unwrap();
    site.wipe(CHAIN);
    site.start_nodes([0], UNAIDED);
    site.start(CHAIN, "");
    site.await_followers(0..4);
    assert!(site.log() == log);
    site.assert_kept(&puts);
}

#[test]
fn a_log_of_several_pages_comes_back_with_its_key_or_without_and_across_a_gap() {
    let mut site = Site::of_four("--retention-seconds 86400");
    site.start_nodes(0..3, UNAIDED);
    site.start(CHAIN, "");
    let mut puts = site.put_all(0..2);
    site.renew_for_pages(&mut puts[0]);
    puts.push(site.put(2));
    site.start_nodes([3], UNAIDED);
    site.await_followers(0..4);
    let log = site.log();

    // Node 0 is heard first, and what follows the gap in its copy must not move up into it.
    site.stop_nodes(0..4);
    let segment = &files::under(&site.data("node-0").join("log"))[0];
    files::flip_within(segment, &puts[1].certificate.signature);
    site.wipe(CHAIN);
    site.start_nodes([0], UNAIDED);
    site.start(CHAIN, "");
    site.await_metric("node-0", "damage_total{part=\"log\"}", 1);
    site.start_nodes(1..4, UNAIDED);
    site.await_followers(0..4);
    assert!(site.log() == log);

    lose_key_and_log(&mut site);
    site.start(CHAIN, "--recover");
    site.await_followers(0..4);
    assert!(site.log() == log);
    site.stop_nodes([3]);
    site.assert_kept(&puts);
}
