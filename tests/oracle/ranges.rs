//! A part of a block comes back verified, and under `fingerprint` from its own shards alone.

use std::ops::Range;

use bytes::Bytes;
use cito::internal::base::Commitment;
use cito::internal::coding::fingerprint::Sharding;
use cito::internal::coding::{Header, Listing};
use cito::internal::transport::pb::GetResponse;
use cito::internal::transport::pb::get_response::Outcome;
use cito::{ErrorKind, Oracle};
use serde_json::{Value, json};

use crate::common::deceived::Deceived;
use crate::common::door::{Connection, NO_DEADLINES};
use crate::common::processes::Cluster;
use crate::common::schemes::committee;
use crate::common::site::Site;
use crate::common::{block, number};

/// With seven nodes and f = 2 that is three data shards of 100,032 bytes, the last one padded.
const LENGTH: usize = 300_000;
const SHARD: usize = 100_032;

/// Gets a range, expects these bytes of `block`, and gives the report.
#[track_caller]
fn get(cluster: &Cluster, commitment: &str, range: &str, expected: &[u8]) -> Value {
    let line = format!("get {commitment} --range {range} --out part --json");
    let report = cluster.cito(&line).exits(0).json();
    let part = std::fs::read(cluster.path("part")).unwrap();
    assert!(part == expected, "{range} came back changed");
    report
}

fn shards_fetched(report: &Value) -> u64 {
    number(&report["symbols"][0]["received"])
}

fn sharding_of_seven() -> Sharding {
    committee(cito::Scheme::Fingerprint, 7, 2).sharding()
}

fn header_of(cluster: &Cluster, block: &Bytes) -> Header {
    let coded = cluster.files().deployment().encode(block.clone());
    coded.unwrap().header().clone()
}

#[test]
fn under_fingerprint_a_range_costs_the_shards_that_cover_it() {
    let cluster = Cluster::up(7, "--faulty 2 --scheme fingerprint", NO_DEADLINES);
    let content = block(1, LENGTH);
    let commitment = cluster.put(&content);
    let cases: [(&str, Range<usize>, u64); 7] = [
        ("0-0", 0..1, 1),
        ("0-100031", 0..SHARD, 1),
        ("100031-100032", SHARD - 1..SHARD + 1, 2),
        ("100032-200063", SHARD..2 * SHARD, 1),
        ("-10", LENGTH - 10..LENGTH, 1),
        ("299999-9999999", LENGTH - 1..LENGTH, 1),
        ("0-", 0..LENGTH, 3),
    ];
    for (range, bytes, shards) in cases {
        let report = get(&cluster, &commitment, range, &content[bytes.clone()]);
        let ends = json!({ "first": bytes.start, "last": bytes.end - 1 });
        assert_eq!(report["range"], ends);
        assert_eq!(report["length"], LENGTH);
        assert_eq!(shards_fetched(&report), shards, "{range}");
        let wire = number(&report["bytes"]["retrieval_wire"]);
        assert_eq!(wire / SHARD as u64, shards, "{range}");
    }

    let outside = format!("get {commitment} --range 300000-300001");
    let refused = cluster.cito(&outside).fails(2, &["300000 bytes"]);
    assert!(refused.stdout.is_empty());
    let backwards = format!("get {commitment} --range 9-3");
    cluster.cito(&backwards).fails(2, &["write 3-9"]);
}

#[test]
fn a_range_comes_from_the_others_when_its_holder_fails() {
    let cluster = Cluster::up(7, "--faulty 2 --scheme fingerprint", "");
    let content = block(1, LENGTH);
    let commitment = cluster.put(&content);
    let header = header_of(&cluster, &content);
    // A node that has failed is asked last for a while, so each mode has a shard of its own.
    for (shard, mode) in ["withhold", "corrupt", "slow"].into_iter().enumerate() {
        let holder = sharding_of_seven().holder_of(&header, shard as u32);
        cluster.cito(&format!("fault {holder} {mode}")).exits(0);
        let first = shard * SHARD + 5;
        let range = format!("{first}-{}", first + 9);
        let report = get(&cluster, &commitment, &range, &content[first..first + 10]);
        assert!(shards_fetched(&report) >= 3, "{mode}");
        let caught = Vec::from_iter((mode == "corrupt").then_some(holder));
        assert_eq!(report["caught"], json!(caught));
        cluster.cito("fault all honest").exits(0);
    }
    cluster.cito("fault all withhold").exits(0);
    let stalled = cluster.cito(&format!("get {commitment} --range 0-9"));
    assert!(stalled.fails(4, &["nodes 0-6"]).stdout.is_empty());
}

#[test]
fn no_part_of_a_miscoded_block_is_given_under_the_other_schemes() {
    for scheme in ["exact", "fingerprint-tree"] {
        let cluster = Cluster::up(4, &format!("--scheme {scheme}"), "");
        let content = block(1, 50_000);
        let commitment = cluster.put(&content);
        let report = get(&cluster, &commitment, "7-40006", &content[7..40_007]);
        assert!(number(&report["bytes"]["retrieval_wire"]) > 50_000);

        let put = cluster.try_put(&block(2, 50_000), "--client miscode");
        let miscoded = put.exits(0).text();
        cluster.cito("fault all honest").exits(0);
        let got = cluster.cito(&format!("get {miscoded} --range 0-9"));
        assert!(got.exits(5).stdout.is_empty(), "{scheme}");
    }
}

#[test]
fn an_excerpt_is_believed_only_if_it_is_the_right_shard_under_a_listed_row() {
    for (scheme, has_excerpts) in [("fingerprint", true), ("fingerprint-tree", false)] {
        let callers = Deceived::around(Site::init(4, &format!("--scheme {scheme}"), ""));
        let Deceived { site, gateway, .. } = &callers;
        let put = site.put(1);
        let deployment = &site.caller.deployment;
        let coded = deployment.encode(put.content.clone()).unwrap();
        let body_of = |shard: u32| {
            let coding = deployment.coding();
            let indices = vec![shard];
            let manifest = coding.manifest(Listing { layer: 1, indices }).unwrap();
            let bundle = coding.cut(&*coded, manifest).unwrap();
            [bundle.symbols.concat(), bundle.proof.to_vec()].concat()
        };
        let get = |flags: &str, data: Vec<u8>| {
            gateway.will_answer_gets(Ok(GetResponse {
                outcome: Outcome::Excerpt.into(),
                data: data.into(),
                ..GetResponse::default()
            }));
            site.cluster
                .cito(&format!("get {} {flags}", put.commitment()))
        };

        let honest = get("--range 3-9", body_of(0));
        match has_excerpts {
            true => assert_eq!(honest.exits(0).stdout, put.content[3..10]),
            false => assert!(honest.exits(1).stdout.is_empty()),
        }
        let mut flipped = body_of(0);
        flipped[4] ^= 1;
        let bare = put.content[3..10].to_vec();
        for data in [flipped, body_of(1), bare, Vec::new()] {
            assert!(get("--range 3-9", data).exits(1).stdout.is_empty());
        }
        get("", body_of(0)).fails(1, &["does not match"]);
    }
}

#[test]
fn a_junk_data_shard_is_never_taken_for_a_part_of_the_block() {
    let cluster = Cluster::up(7, "--faulty 2 --scheme fingerprint", "");
    let content = block(1, LENGTH);
    for mode in ["junk", "bad-padding"] {
        let put = cluster.try_put(&content, &format!("--client {mode}"));
        let commitment = put.exits(0).text();
        let whole = cluster.cito(&format!("get {commitment}")).exits(0).stdout;
        for shard in 0..3 {
            let first = shard * SHARD;
            let end = whole.len().min(first + SHARD);
            let range = format!("{first}-{}", first + SHARD - 1);
            get(&cluster, &commitment, &range, &whole[first..end]);
        }
    }
}

#[test]
fn the_door_answers_ranges_as_http_has_them() {
    for scheme in ["fingerprint", "exact"] {
        let mut cluster = Cluster::init(4, &format!("--scheme {scheme}"), "");
        let mut door = Connection::open(cluster.start_with_door(""));
        let content = block(1, 1000);
        let path = door.put(&content);
        let tag = &path["/get/0x0163".len()..];
        let unchanged = format!("Range: bytes=1-2\r\nIf-Range: \"{tag}\"");
        let cases = [
            ("Range: bytes=0-0", 206, "bytes 0-0/1000", 0..1),
            ("Range: BYTES=400-599", 206, "bytes 400-599/1000", 400..600),
            ("Range: bytes=990-", 206, "bytes 990-999/1000", 990..1000),
            ("Range: bytes=-5", 206, "bytes 995-999/1000", 995..1000),
            ("Range: bytes=0-5000", 206, "bytes 0-999/1000", 0..1000),
            (&unchanged, 206, "bytes 1-2/1000", 1..3),
            ("Range: bytes=1-2\r\nIf-Range: \"other\"", 200, "", 0..1000),
            ("Range: bytes=0-1,5-6", 200, "", 0..1000),
            ("Range: bytes=9-3", 200, "", 0..1000),
            ("Range: lines=0-1", 200, "", 0..1000),
        ];
        for prefix in ["", "/op"] {
            for (header, status, range, bytes) in cases.clone() {
                door.send_head(&format!("GET {prefix}{path}"), &format!("{header}\r\n"));
                let head = door.head();
                assert_eq!((head.status, &*head.range), (status, range), "{header}");
                assert_eq!(door.body(&head).unwrap(), content[bytes], "{header}");
            }
            door.send_head(&format!("GET {prefix}{path}"), "Range: bytes=1000-\r\n");
            let head = door.head();
            assert_eq!((head.status, &*head.range), (416, "bytes */1000"));
            assert_eq!(door.body(&head).unwrap().is_empty(), prefix == "/op");
        }
    }
}

#[test]
fn no_range_hides_a_conviction_at_the_door() {
    let mut cluster = Cluster::init(4, "--scheme exact", "");
    let mut door = Connection::open(cluster.start_with_door(""));
    let put = cluster.try_put(&block(1, 1000), "--client miscode");
    let miscoded = put.exits(0).text().trim().to_owned();
    for range in ["0-9", "1000-"] {
        for (prefix, status) in [("", 422), ("/op", 200)] {
            let request = format!("GET {prefix}/get/0x0163{miscoded}");
            door.send_head(&request, &format!("Range: bytes={range}\r\n"));
            let head = door.head();
            assert_eq!(head.status, status, "{request} {range}");
            assert_eq!(door.body(&head).unwrap().is_empty(), prefix == "/op");
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_library_takes_rusts_own_ranges() {
    let cluster = Cluster::up(4, "--scheme fingerprint", "");
    let oracle = Oracle::open(cluster.path("cluster")).await.unwrap();
    let content = block(1, 1000);
    let name: Commitment = oracle.put(content.clone()).await.unwrap();
    assert_eq!(oracle.get_range(name, 3..7).await.unwrap(), content[3..7]);
    assert_eq!(oracle.get_range(name, ..=7).await.unwrap(), content[..=7]);
    assert_eq!(oracle.get_range(name, 600..).await.unwrap(), content[600..]);
    let past_the_end = oracle.get_range(name, 999..usize::MAX).await;
    assert_eq!(past_the_end.unwrap(), content[999..]);
    for bytes in [0..0, 5..5, 1000..1001] {
        let refused = oracle.get_range(name, bytes).await.unwrap_err();
        assert_eq!(refused.kind(), ErrorKind::BadInput);
    }
}
