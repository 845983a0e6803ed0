//! `cito ls` lists each block once, in pages, and follows the log.

use std::fs::{self, File};
use std::io::Write;
use std::process::Stdio;
use std::sync::Arc;
use std::sync::atomic::AtomicI64;

use cito::internal::store::Table;
use cito::internal::store::chain_folder::ChainFolder;
use cito::{ErrorKind, Oracle};
use rustix::process::Signal;
use serde_json::{Value, json};

use crate::common::processes::{Cluster, Process};
use crate::common::site::{AMPLE, CHAIN, Site};
use crate::common::{block, eventually, number};

fn ls(cluster: &Cluster, flags: &str) -> Value {
    cluster.cito(&format!("ls --json {flags}")).exits(0).json()
}

fn column(page: &Value, field: &str) -> Value {
    let blocks = page["blocks"].as_array().unwrap();
    blocks.iter().map(|block| block[field].clone()).collect()
}

#[test]
fn each_block_has_its_height_its_time_its_length_its_epoch_and_its_state() {
    let cluster = Cluster::up(4, "--scheme exact", "");
    assert_eq!(ls(&cluster, "")["blocks"], json!([]));
    let none = cluster.cito("ls").fails(0, &["no block"]);
    assert!(none.stdout.is_empty());

    let now = || number(&cluster.status("")["time"]);
    let before = now();
    let first = cluster.put(&block(1, 700));
    let after = now();
    let put = cluster.try_put(&block(2, 9000), "--client miscode");
    let miscoded = put.exits(0).text().trim().to_owned();
    cluster.cito("fault all honest").exits(0);
    cluster.cito(&format!("get {miscoded}")).exits(5);
    let empty = cluster.put(b"");

    let page = ls(&cluster, "");
    assert_eq!(column(&page, "commitment"), json!([first, miscoded, empty]));
    assert_eq!(column(&page, "height"), json!([1, 2, 4]));
    assert_eq!(column(&page, "length"), json!([700, 9000, 0]));
    assert_eq!(column(&page, "epoch"), json!([1, 1, 1]));
    let states = json!(["committed", "invalid", "committed"]);
    assert_eq!(column(&page, "state"), states);
    assert_eq!(column(&page, "invalid_at"), json!([null, 3, null]));
    assert!((before..=after).contains(&number(&page["blocks"][0]["time"])));
    assert_eq!(page["blocks"][0]["time_is_bound"], false);

    let text = cluster.cito("ls").exits(0).text();
    let cells = Vec::from_iter(text.lines().nth(2).unwrap().split_whitespace());
    assert_eq!(cells[2..], ["9000", "1", "invalid", &miscoded]);
    let names = cluster.cito("ls --quiet").exits(0).text();
    assert_eq!(names, format!("{first}\n{miscoded}\n{empty}\n"));
}

#[test]
fn pages_in_either_direction_hold_each_block_once() {
    let mut site = Site::of_four("--retention-seconds 100000");
    site.start_nodes(0..4, "");
    site.start(CHAIN, "");
    site.await_chain();
    let puts = site.put_all(1..=5);
    // Renewals fill more heights than the chain lists at once, and leave the block at the last.
    let mut renewed = puts[1].clone();
    for extra in 1..=300 {
        let lifetime = AMPLE + std::time::Duration::from_secs(extra);
        renewed = site.put_with(renewed.content, lifetime);
    }
    assert_eq!(renewed.height.number(), 305);
    let heights = json!([1, 3, 4, 5, 305]);
    let cluster = &site.cluster;
    assert_eq!(column(&ls(cluster, ""), "height"), heights);

    for (flag, mut cursor) in [("after", json!(0)), ("before", json!(u64::MAX))] {
        let mut pages = Vec::new();
        while !cursor.is_null() {
            let page = ls(cluster, &format!("--limit 2 --{flag} {cursor}"));
            pages.push(column(&page, "height"));
            cursor = page[format!("next_{flag}")].clone();
        }
        let expected = match flag {
            "after" => json!([[1, 3], [4, 5], [305]]),
            _ => json!([[5, 305], [3, 4], [1]]),
        };
        assert_eq!(json!(pages), expected);
    }
    let between = ls(cluster, "--after 1 --before 5");
    assert_eq!(column(&between, "height"), json!([3, 4]));
    cluster.cito("ls -n 2").fails(0, &["--before 5"]);
    cluster.cito("ls --after 999").fails(0, &["ends at 305"]);
    cluster.cito("ls --limit 0").exits(2);
}

#[test]
fn a_time_that_the_chain_has_lost_is_given_as_a_bound() {
    let mut site = Site::up();
    site.put(1);
    let taken = number(&ls(&site.cluster, "")["blocks"][0]["time"]);
    site.stop(CHAIN);
    site.cluster.cito("ls").fails(1, &["the chain", "cito up"]);
    site.start(CHAIN, "");
    site.await_chain();
    assert_eq!(ls(&site.cluster, "")["blocks"][0]["time"], taken);

    site.await_followers(0..4);
    site.wipe(CHAIN);
    site.start(CHAIN, "");
    site.await_chain();
    let listed = &ls(&site.cluster, "")["blocks"][0];
    assert_eq!(listed["time_is_bound"], true);
    assert!((taken..=site.head().now.millis()).contains(&number(&listed["time"])));
    assert_eq!(listed["system_time"], Value::Null);
    let in_words = site.cluster.cito("ls").fails(0, &["did not keep the time"]);
    assert!(in_words.text().contains(" <20"));
}

#[test]
fn the_date_counts_an_outage_that_the_chains_own_clock_leaves_out() {
    const EIGHT_O_CLOCK: i64 = 1_800_000_000_000;
    let mut site = Site::of_four("");
    let date = Arc::new(AtomicI64::new(EIGHT_O_CLOCK));
    site.start_nodes(0..4, "");
    site.start_chain_at(&date);
    site.skip_a_minute(&date);
    site.put(1);
    let listed = &ls(&site.cluster, "")["blocks"][0];
    assert_eq!(listed["system_time"], EIGHT_O_CLOCK + 3_600_000);
    assert!(number(&listed["time"]) < EIGHT_O_CLOCK as u64 + 600_000);
    let text = site.cluster.cito("ls").exits(0).text();
    assert!(text.contains("2027-01-15T09:00:00Z"), "{text}");

    // The row as formats.md has it, which no stored fixture does.
    site.stop(CHAIN);
    let deployment = site.cluster.files().deployment().digest();
    let folder = eventually("the chain's folder opens", || {
        ChainFolder::open(&site.data(CHAIN), deployment).ok()
    });
    let row = folder.get(b"a\0\0\0\0\0\0\0\x01").unwrap().unwrap();
    let times = ["time", "system_time"].map(|field| number(&listed[field]).to_be_bytes());
    assert_eq!(row, times.concat());
}

#[test]
fn a_chain_that_may_have_lost_its_log_is_not_taken_for_an_empty_one() {
    let mut site = Site::up();
    site.put(1);
    site.stop_nodes(0..4);
    site.wipe(CHAIN);
    site.start(CHAIN, "");
    let in_words = site.cluster.cito("ls").fails(1, &["may lack blocks"]);
    assert!(!in_words.stderr.contains("no block"), "{}", in_words.stderr);
    assert_eq!(
        site.cluster.cito("ls --json").exits(1).json()["checking"],
        true
    );
    let height = site.runtime.block_on(async {
        let oracle = Oracle::open(site.cluster.path("cluster")).await.unwrap();
        oracle.height().await
    });
    assert_eq!(height.unwrap_err().kind(), ErrorKind::Unavailable);
}

#[test]
fn a_follower_goes_back_over_a_log_that_was_lost_and_grew_again_while_it_slept() {
    let mut site = Site::of_four("");
    let output = site.cluster.path("followed");
    let mut command = site.cluster.command("ls --follow --quiet");
    let to_file = command.stdout(File::create(&output).unwrap());
    site.cluster.spawn("ls", to_file);
    eventually("it waits for the chain", || {
        site.cluster.log("ls").contains("waiting").then_some(())
    });

    let mut expected = String::new();
    for seeds in [0..2, 2..5] {
        site.start_nodes(0..4, "");
        site.start(CHAIN, "");
        site.await_chain();
        for put in site.put_all(seeds) {
            expected += &format!("{}\n", put.commitment());
        }
        site.cluster.processes["ls"].signal(Signal::CONT);
        eventually("each is printed", || {
            (fs::read_to_string(&output).unwrap() == expected).then_some(())
        });
        site.cluster.processes["ls"].signal(Signal::STOP);
        for service in [CHAIN, "node-0", "node-1", "node-2", "node-3"] {
            site.wipe(service);
        }
    }
    assert!(
        site.cluster
            .log("ls")
            .contains("lost entries after height 0")
    );
}

#[test]
fn a_follower_whose_reader_has_stopped_reading_still_obeys_a_signal() {
    let site = Site::up();
    site.put(1);
    let (_reader, mut writer) = std::io::pipe().unwrap();
    rustix::io::ioctl_fionbio(&writer, true).unwrap();
    while writer.write(&[0; 4096]).is_ok() {}
    rustix::io::ioctl_fionbio(&writer, false).unwrap();

    let mut command = site.cluster.command("ls --follow");
    let mut follower = Process(command.stdout(writer).spawn().unwrap());
    // Nothing shows that it has come to the write. A signal that is too early ends it with no code.
    std::thread::sleep(std::time::Duration::from_secs(2));
    follower.signal(Signal::TERM);
    assert!(matches!(follower.wait(), Some(0) | None));
}

#[test]
fn a_follower_prints_each_commit_and_conviction_once_and_outlasts_the_chain() {
    let mut cluster = Cluster::up(4, "--scheme exact", "");
    let first = cluster.put(&block(1, 700));
    let output = cluster.path("followed");
    let mut command = cluster.command("ls --follow --json");
    cluster.spawn("ls", command.stdout(File::create(&output).unwrap()));
    let await_lines = |count: usize| {
        eventually("it is printed", || {
            let text = fs::read_to_string(&output).unwrap();
            let pages = text.lines().map(serde_json::from_str::<Value>);
            let blocks = pages.flatten().flat_map(|page| {
                let summary = |block: &Value| json!([block["commitment"], block["state"]]);
                Vec::from_iter(page["blocks"].as_array().unwrap().iter().map(summary))
            });
            Some(Vec::from_iter(blocks)).filter(|blocks| blocks.len() >= count)
        })
    };
    await_lines(1);

    let put = cluster.try_put(&block(2, 9000), "--client miscode");
    let miscoded = put.exits(0).text().trim().to_owned();
    await_lines(2);
    cluster.cito("fault all honest").exits(0);
    cluster.cito(&format!("get {miscoded}")).exits(5);
    await_lines(3);

    cluster.kill("chain");
    eventually("it warns", || {
        cluster.log("ls").contains("cannot reach").then_some(())
    });
    cluster.start_all();
    cluster.cito("status --wait 60").exits(0);
    let last = cluster.put(&block(3, 700));
    let expected = json!([
        [first, "committed"],
        [miscoded, "committed"],
        [miscoded, "invalid"],
        [last, "committed"],
    ]);
    assert_eq!(json!(await_lines(4)), expected);
    let mut follower = cluster.processes.remove("ls").unwrap();
    follower.signal(Signal::INT);
    assert_eq!(follower.wait(), Some(0));

    let mut piped = cluster.command("ls --follow");
    let mut piped = Process(piped.stdout(Stdio::piped()).spawn().unwrap());
    drop(piped.0.stdout.take());
    assert_eq!(piped.wait(), Some(0));
}
