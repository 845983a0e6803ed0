//! Damage to a node's files costs the shares that it touches, and those only until they are rebuilt.
//!
//! `CITO_FLIPS` sets how many bits are tried in each kind of file.

use std::fs;

use cito::internal::base::{NodeId, Position, Sampler};
use cito::internal::coding::Verdict;

use crate::common::site::{AMPLE, CHAIN, Site, UNAIDED, files};
use crate::common::{eventually, number, rounds};

const REBUILT: &str = "rebuilt_shares_total";
const DAMAGED_SHARES: &str = "damage_total{part=\"share\"}";
const DAMAGED_LOG: &str = "damage_total{part=\"log\"}";
const DAMAGED_INDEX: &str = "damage_total{part=\"index\"}";
const KINDS: [&str; 6] = [
    "shares",
    "log",
    "index.redb",
    "notes",
    "label.json",
    "label.spare.json",
];

#[test]
fn a_stopped_node_starts_after_a_flip_in_any_file_and_loses_one_share_at_most() {
    let mut site = Site::up();
    let puts = site.put_all(0..5);
    site.await_followers(0..4);
    site.await_tick(0);
    let log = site.log();
    site.stop_nodes(0..4);
    let folder = site.data("node-0");
    let good = files::snapshot(&folder);

    let mut sampler = Sampler::new(1, "flips in a node's folder", 0);
    for round in 0..rounds("CITO_FLIPS", 2) {
        for kind in KINDS {
            let flipped = files::flip_somewhere(&folder.join(kind), &mut sampler);
            println!("{flipped}");
            // Every other round, the records must speak for themselves.
            if round % 2 == 1 && kind != "index.redb" {
                fs::remove_file(folder.join("index.redb")).unwrap();
            }
            site.start_nodes([0], UNAIDED);
            assert_eq!(site.lacks(0, &puts), usize::from(kind == "shares"));
            eventually("the copy of the log is whole", || {
                (site.copy_of_log(0) == log).then_some(())
            });
            assert_eq!(site.status(0).exposed_until, None);
            site.cluster.kill("node-0");
            files::restore(&folder, &good);
        }
    }
}

#[test]
fn a_node_finds_damage_that_nobody_reads_and_is_whole_again_with_no_command() {
    let mut site = Site::up();
    let puts = site.put_all(0..4);
    site.await_followers(0..4);
    (0..4).for_each(|node| site.await_tick(node));
    let log = site.log();
    site.stop_nodes(0..4);
    let [first, second, third, fourth] =
        [0, 1, 2, 3].map(|node| site.data(&format!("node-{node}")));
    let labels = fs::read(fourth.join("label.json")).unwrap();

    let mut sampler = Sampler::new(2, "flips in a node's folder", 0);
    files::flip_somewhere(&first.join("shares"), &mut sampler);
    files::flip_somewhere(&first.join("log"), &mut sampler);
    for shelf in ["shares", "log"] {
        fs::remove_file(&files::under(&second.join(shelf))[0]).unwrap();
    }
    files::flip_within(&third.join("index.redb"), puts[0].commitment().as_bytes());
    fs::remove_file(fourth.join("index.redb")).unwrap();
    files::flip_somewhere(&fourth.join("label.json"), &mut sampler);
    site.start_nodes(0..4, "");

    site.await_metric("node-0", REBUILT, 1);
    site.await_metric("node-1", REBUILT, 4);
    for service in ["node-0", "node-1"] {
        site.await_metric(service, DAMAGED_LOG, 1);
    }
    site.await_warning("node-0", "a share must be rebuilt");
    site.await_warning("node-2", "index is damaged");
    assert_eq!(site.metric("node-2", DAMAGED_INDEX), 1);
    assert_eq!(site.metric("node-2", REBUILT), 0);
    assert_eq!(site.metric("node-3", REBUILT), 0);
    assert_eq!(fs::read(fourth.join("label.json")).unwrap(), labels);
    site.assert_kept(&puts);
    for node in 0..4 {
        // Only a segment that is gone may have taken a vote with it.
        let left = Vec::from_iter((node == 1).then_some("lost_votes"));
        site.await_status(node, "has no other alarm", |status| {
            status.alarms.iter().map(|alarm| &alarm.kind).eq(&left)
        });
        assert_eq!(site.status(node).usage.shares, 4);
        eventually("the copy of the log is whole", || {
            (site.copy_of_log(node) == log).then_some(())
        });
    }
}

#[test]
fn a_running_node_serves_nothing_damaged_and_is_healed_by_itself_a_put_or_a_repair() {
    let mut site = Site::of_four("");
    site.start_nodes([0], "--scrub-rate 0");
    site.start_nodes(1..4, UNAIDED);
    site.start(CHAIN, "");
    let mut puts = site.put_all(0..2);

    puts.push(site.put(2));
    files::flip_in_last_share(&site.data("node-1"));
    site.put(2);
    assert_eq!(site.metric("node-1", DAMAGED_SHARES), 1);
    site.assert_kept(&puts);

    puts.push(site.put(3));
    files::flip_in_last_share(&site.data("node-2"));
    let repaired = site.cluster.cito("repair 2 --json").exits(0).json();
    assert_eq!(number(&repaired["rebuilt"]), 1);
    assert_eq!(number(&repaired["intact"]), 3);
    site.assert_kept(&puts);

    let put = site.put(4);
    files::flip_in_last_share(&site.data("node-0"));
    let order = NodeId::first(4).collect();
    let retrieval = site.runtime.block_on(async {
        let client = site.caller.client();
        client.retrieve_from(&put.certificate, order).await.unwrap()
    });
    assert!(retrieval.verdict == Verdict::Block(put.content.clone()));
    assert_eq!(retrieval.caught(), []);
    // This reads what the retrieval may have passed over.
    site.serves(0, &put.certificate.header);
    assert_eq!(site.metric("node-0", DAMAGED_SHARES), 1);
    site.await_metric("node-0", REBUILT, 1);
    site.assert_kept(&[put]);
}

#[test]
fn files_that_are_harmed_under_a_running_node_cost_only_what_was_in_them() {
    let mut site = Site::of_four("");
    site.start_nodes(0..4, UNAIDED);
    site.start(CHAIN, "");
    let mut puts = site.put_all(0..3);
    let held_back = site.hold_back(3, AMPLE);
    site.await_followers(0..4);

    let index = site.data("node-0").join("index.redb");
    eventually("the index is written", || fs::remove_file(&index).ok());
    site.scrub(0);
    assert_eq!(site.metric("node-0", DAMAGED_INDEX), 1);
    assert_eq!(site.lacks(0, &puts), 0);
    puts.extend([site.put(4), site.release(3, held_back)]);
    site.await_followers(0..4);
    site.stop_nodes([0]);
    site.start_nodes([0], UNAIDED);
    site.assert_kept(&puts);

    // The restart has written all of the index, and nothing changes it now.
    files::flip_within(&index, puts[0].commitment().as_bytes());
    let mut sampler = Sampler::new(3, "flips in a node's folder", 0);
    files::flip_somewhere(&site.data("node-0").join("log"), &mut sampler);
    site.scrub(0);
    assert_eq!(site.metric("node-0", DAMAGED_INDEX), 1);
    eventually("the copy of the log is whole", || {
        (site.copy_of_log(0) == site.log()).then_some(())
    });
    site.assert_kept(&puts);

    // A share that goes to a deleted file must get no vote.
    let segment = &files::under(&site.data("node-1").join("shares"))[0];
    fs::remove_file(segment).unwrap();
    let refusal = site.try_votes(Site::content(5), AMPLE).unwrap_err();
    assert!(refusal.message.contains("deleted"), "{refusal}");
    puts.push(site.put(5));
    let repaired = site.cluster.cito("repair 1 --json").exits(0).json();
    assert_eq!(number(&repaired["rebuilt"]), 5);
    assert_eq!(number(&repaired["intact"]), 1);
    site.assert_kept(&puts);
}

#[test]
fn a_node_whose_files_are_deleted_counts_toward_f_and_starts_again() {
    let mut site = Site::up();
    let puts = site.put_all(0..2);
    site.await_followers(0..4);
    site.await_tick(0);
    site.stop_nodes([0]);
    fs::remove_dir_all(site.data("node-0").join("shares")).unwrap();
    site.start_nodes([0], UNAIDED);
    for file in files::under(&site.data("node-1")) {
        fs::remove_file(file).unwrap();
    }
    for node in [0, 1] {
        site.await_status(node, "it counts", |status| status.exposed_until.is_some());
    }
    site.stop_nodes([1]);
    site.start_nodes([1], UNAIDED);
    site.cluster.cito("repair all").exits(0);
    assert!(site.status(1).exposed_until.is_some());
    assert_eq!(site.status(2).exposed_until, None);
    site.assert_kept(&puts);

    // The folder may have been a disk's, and the one above it is no place for shares.
    fs::rename(site.data("node-2"), site.data("gone")).unwrap();
    site.await_metric("node-2", "alarm{kind=\"disk_failing\"}", 1);
    assert!(!site.data("node-2").exists());
}
