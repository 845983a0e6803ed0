//! What a node's store costs: its quota counts only what is uncommitted, it reads and writes in
//! step with what it must, and it gives the disk back.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::Duration;

use crate::common::site::meddler::Controls;
use crate::common::site::{AMPLE, CHAIN, Put, Site, UNAIDED, files};
use crate::common::{block, eventually};

/// With a second of retention, this ends within three skipped minutes.
const BRIEF: Duration = Duration::from_secs(175);

#[test]
fn a_quota_of_one_share_never_refuses_a_put_for_bytes_that_are_committed() {
    let limits = "[limits]\nclient_quota_bytes = 150_000\ntotal_quota_bytes = 150_000";
    let mut site = Site::init(1, "", limits);
    site.start_nodes([0], "");
    site.start(CHAIN, "");
    site.await_followers([0]);
    let content = |seed| block(seed, 50_000);
    site.runtime.block_on(async {
        let client = site.caller.client();
        for seed in 0..40 {
            let dispersal = client.put(&site.caller.deployment, content(seed)).await;
            dispersal.unwrap().receipt.committed.unwrap();
        }
    });
    assert!(!site.cluster.log("node-0").contains("no vote"));

    site.try_votes(content(40), AMPLE).unwrap();
    let refusal = site.try_votes(content(41), AMPLE).unwrap_err();
    assert!(refusal.message.contains("quota"), "{refusal}");
}

#[cfg(target_os = "linux")]
#[test]
fn a_start_after_kill_9_reads_a_small_part_of_the_store() {
    let mut site = Site::init(1, "", "");
    site.start_nodes([0], UNAIDED);
    site.start(CHAIN, "");
    let put = |seed| site.put_with(block(seed, 2_000_000), AMPLE);
    let puts: Vec<Put> = (0..12).map(put).collect();
    site.cluster.kill("node-0");
    site.start_nodes([0], UNAIDED);

    let usage = site.status(0).usage;
    let read = site.io("node-0", "rchar");
    println!("{read} bytes read, of {} stored", usage.bytes);
    assert_eq!(usage.shares, 12);
    assert!(read < usage.bytes / 20);
    assert_eq!(site.lacks(0, &puts), 0);
    assert!(site.io("node-0", "rchar") > usage.bytes * 9 / 10);
}

#[cfg(target_os = "linux")]
#[test]
fn a_node_writes_less_than_twice_its_share_of_a_block_of_100_bytes() {
    let mut site = Site::of_four("");
    site.start_nodes(0..4, UNAIDED);
    site.start(CHAIN, "");
    site.start("client", "");
    site.await_followers(0..4);
    // A file system in memory counts no writes. The other figure has the log and sockets in it.
    let is_on_disk = site.io("node-0", "write_bytes") > 0;
    let written = || site.io("node-0", if is_on_disk { "write_bytes" } else { "wchar" });
    let before = written();
    let bench = "bench --blocks 150 --block-size 100 --concurrency 8";
    site.cluster.cito(bench).exits(0);
    site.await_followers([0]);

    let bytes = written() - before;
    let stored = site.status(0).usage.bytes;
    println!("{bytes} bytes written, for {stored} stored");
    assert!(stored < bytes && bytes < 2 * stored);
}

#[cfg(target_os = "linux")]
#[test]
fn the_disk_is_given_back_when_retention_ends_also_between_lasting_shares_and_when_it_is_full() {
    let mut site = Site::init(1, "--retention-seconds 1", "");
    let date = Arc::new(AtomicI64::new(1_800_000_000_000));
    let folder = site.data("node-0");
    let shares = folder.join("shares");
    let disk = Controls::of(folder.clone());
    site.start_node_with(0, |folder| disk.wrap(folder), |node| node);
    site.start_chain_at(&date);
    let mut lasting = Vec::new();
    for seed in 0..4 {
        site.put_with(block(seed, 1_000_000), BRIEF);
        lasting.push(site.put_with(block(10 + seed, 100_000), 2 * BRIEF));
    }
    site.await_followers([0]);
    assert_eq!(files::under(&shares).len(), 1);

    let capacity = files::space(&folder);
    disk.capacity.store(capacity, Ordering::Relaxed);
    let refusal = site.try_votes(Site::content(20), BRIEF).unwrap_err();
    assert!(refusal.message.contains("the disk is full"), "{refusal}");
    assert!(!site.status(0).can_vote);

    for _ in 0..3 {
        site.skip_a_minute(&date);
    }
    site.await_status(0, "drops what has expired", |status| {
        status.usage.shares == 4
    });
    let stored = site.status(0).usage.bytes;
    eventually("only the lasting shares take space", || {
        (files::space(&shares) < stored * 11 / 10).then_some(())
    });
    site.await_status(0, "can vote again", |status| status.can_vote);
    lasting.push(site.put_with(Site::content(20), BRIEF));
    site.assert_kept(&lasting);

    for _ in 0..3 {
        site.skip_a_minute(&date);
    }
    eventually("no segment of shares is left", || {
        files::under(&shares).is_empty().then_some(())
    });
    assert_eq!(site.status(0).usage.bytes, 0);
}
