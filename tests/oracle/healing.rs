//! A node rebuilds what it lacks with no command, says what it may have lost, and does each piece
//! of work once.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::thread;
use std::time::Duration;

use cito::internal::adversary::ClientMode;
use cito::internal::protocol::Cause;

use crate::common::site::meddler::{Controls, Script};
use crate::common::site::{AMPLE, CHAIN, Site, UNAIDED};
use crate::common::{eventually, number};

const REBUILT: &str = "rebuilt_shares_total";
const LOST_VOTES: &str = "alarm{kind=\"lost_votes\"}";

#[track_caller]
fn await_rise(what: &str, counter: &AtomicU64, from: u64) {
    eventually(what, || {
        (counter.load(Ordering::Relaxed) > from).then_some(())
    });
}

#[test]
fn a_node_that_missed_blocks_and_one_that_was_wiped_heal_with_no_command() {
    let mut site = Site::up();
    let mut puts = site.put_all(0..2);
    site.await_followers([2]);
    site.await_tick(2);
    site.stop_nodes([2]);
    puts.extend(site.put_all(2..5));
    site.wipe("node-3");
    site.start_nodes(2..4, "");

    site.await_metric("node-2", REBUILT, 3);
    site.await_metric("node-3", REBUILT, 5);
    site.await_warning("node-3", "lacks its share");
    site.assert_kept(&puts);
    for node in 2..4 {
        let usage = site.status(node).usage;
        assert_eq!(usage.shares, 5);
        assert_eq!(usage.lacking, 0);
        assert_eq!(usage.uncommitted_bytes, 0);
    }
    assert_eq!(site.status(2).alarms, []);

    // What they rebuilt is enough to give every block.
    site.stop_nodes(0..2);
    site.assert_kept(&puts);
}

#[test]
fn a_wiped_node_counts_toward_f_for_as_long_as_a_held_back_certificate_is_good() {
    let mut site = Site::up();
    let certificate = site.hold_back(1, AMPLE);
    site.await_followers(0..4);
    site.await_tick(0);
    // A restart that loses nothing, of a cluster that is new, exposes nothing.
    site.stop_nodes([0]);
    site.start_nodes([0], "");
    site.await_followers(0..4);
    site.await_tick(0);
    for node in 0..4 {
        assert_eq!(site.status(node).exposed_until, None);
    }

    let horizon = site.caller.deployment.policy().horizon();
    let exposure = |site: &Site, node| {
        eventually("the node says until when", || {
            site.status(node).exposed_until
        })
    };
    for node in 0..4 {
        let service = format!("node-{node}");
        // The last node's return must be known to a chain that has lost its own folder too.
        if node == 3 {
            site.wipe(CHAIN);
        }
        site.wipe(&service);
        site.start(&service, "");
        if node == 3 {
            site.start(CHAIN, "");
        }
        site.await_chain();
        site.cluster.cito(&format!("repair {node}")).exits(0);
        let until = exposure(&site, node);
        assert!(certificate.deadline <= until && until <= site.head().now + horizon);
        site.await_metric(&service, LOST_VOTES, 1);
        site.await_warning(&service, "counts toward f until");
    }

    let until = exposure(&site, 0);
    site.cluster.kill("node-0");
    site.start_nodes([0], "");
    assert_eq!(site.status(0).exposed_until, Some(until));
}

#[test]
fn a_block_that_is_renewed_during_a_repair_is_rebuilt_and_counted() {
    let mut site = Site::of_four("--retention-seconds 86400");
    let script = Arc::new(Script::default());
    site.start_nodes([0, 1, 3], UNAIDED);
    site.start_node_with(2, |folder| Arc::new(folder), |node| script.steer(node));
    site.start(CHAIN, "");
    let mut puts = site.put_all(0..2);
    let renewal = site.hold_back(1, AMPLE + Duration::from_secs(60));
    site.wipe("node-0");
    site.start_nodes([0], UNAIDED);
    // No block can then be retrieved without node 2.
    site.stop_nodes([3]);

    let repaired = thread::scope(|scope| {
        let gate = script.fetch_gate.blocking_write();
        let repair = scope.spawn(|| site.cluster.cito("repair 0 --json"));
        await_rise("the repair is at its first block", &script.fetches, 0);
        puts[1] = site.release(1, renewal);
        drop(gate);
        repair.join().unwrap().exits(0).json()
    });
    assert_eq!(puts[1].height.number(), 3);
    assert_eq!(number(&repaired["rebuilt"]), 2);
    assert_eq!(number(&repaired["skipped"]), 0);
    site.assert_kept(&puts);
}

#[test]
fn a_block_that_is_not_owed_is_retrieved_once_and_not_at_each_repair() {
    let mut site = Site::init(4, "--faulty 1 --scheme fingerprint", "");
    site.start_nodes(0..4, UNAIDED);
    site.start(CHAIN, "");
    let junk = site.put_as(ClientMode::Junk, 1);
    let signers: Vec<u32> = junk.signers().map(|node| node.number()).collect();
    let node = (0..4).find(|node| !signers.contains(node)).unwrap();
    let service = format!("node-{node}");
    let gets = |site: &Site| {
        let repaired = site.runtime.block_on(site.repair(node)).unwrap();
        assert_eq!((repaired.not_owed, repaired.rebuilt), (1, 0));
        site.cluster.log(&service).matches(" retrieved ").count()
    };

    assert_eq!(gets(&site), 1);
    assert_eq!(gets(&site), 1);
    site.stop(&service);
    site.start(&service, UNAIDED);
    assert_eq!(gets(&site), 1);
    assert_eq!(site.status(node).usage.lacking, 0);
}

#[test]
fn the_turn_of_a_repair_outlives_a_caller_who_hangs_up() {
    let mut site = Site::init(1, "", "");
    let script = Arc::new(Script::default());
    let disk = Controls::of(site.data("node-0"));
    // It does nothing between calls, so only the repair opens a file.
    let behave = |node| script.steer(node).without_upkeep();
    site.start_node_with(0, |folder| disk.wrap(folder), behave);
    site.start(CHAIN, "");
    site.put(1);

    let gate = disk.gate.write().unwrap();
    let opened = disk.opened.load(Ordering::Relaxed);
    site.runtime.block_on(async {
        let is_reading = async {
            while disk.opened.load(Ordering::Relaxed) == opened {
                tokio::time::sleep(Duration::from_millis(5)).await;
            }
        };
        tokio::select! {
            repaired = site.repair(0) => panic!("it read nothing: {repaired:?}"),
            () = is_reading => {}
        }
    });
    await_rise("the node sees the hang-up", &script.repairs_ended, 0);
    let refusal = site.runtime.block_on(site.repair(0)).unwrap_err();
    assert_eq!(refusal.cause, Cause::Exhausted);

    drop(gate);
    let repaired = eventually("the turn is free", || {
        site.runtime.block_on(site.repair(0)).ok()
    });
    assert_eq!(repaired.intact, 1);
}
