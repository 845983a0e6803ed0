//! Each service's metrics: their names and types, their labels, and each label's values.

use futures_util::stream::{self, StreamExt};

use crate::rig::cluster::Cluster;
use crate::rig::facts::Facts;
use crate::rig::wire::{grpc, http};

const STORE: &str = "/cito.v1.Node/Store";

#[derive(Clone, prost::Message)]
struct StoreRequest {
    #[prost(message, tag = "1")]
    offer: Option<Offer>,
}

#[derive(Clone, prost::Message)]
struct Offer {
    #[prost(bytes, tag = "1")]
    header: Vec<u8>,
    #[prost(bytes, tag = "2")]
    commitment: Vec<u8>,
    #[prost(uint32, tag = "3")]
    tier: u32,
    #[prost(uint64, tag = "4")]
    deadline: u64,
}

/// A series exists only once something was counted in it, so this makes each thing happen.
#[tokio::test(flavor = "multi_thread")]
async fn every_series_is_still_served() {
    let mut cluster = Cluster::up("");
    let mut facts = Facts::default();
    put_and_get_with_every_outcome(&cluster);
    let chain = cluster.grpc_port("chain");
    let mut certificate = cluster.home.read("certificate.bin");
    let header = header_of(&certificate);
    // The tier, which the votes cover, follows the header.
    let tier = header_start(&certificate) + header.len();
    certificate[tier] ^= 1;
    grpc(chain, "/cito.v1.Chain/Submit", stream::iter([certificate])).await;
    offer_what_is_refused(&cluster, &header).await;
    cluster.cito("put block --client bad-proof").exits(3);
    for service in ["chain", "node-0", "node-1"] {
        scrape(&mut facts, &cluster, service);
    }

    cluster.restart_with("node-0", "limits", "total_quota_bytes", 1);
    cluster
        .home
        .write("new", "a block that no node has room for");
    cluster.cito("put new");
    scrape(&mut facts, &cluster, "node-0");

    cluster.restart_with("node-0", "timing", "call_milliseconds", 500);
    let node = cluster.grpc_port("node-0");
    let timely = Offer {
        header: header.clone(),
        deadline: in_a_minute(),
        ..Offer::default()
    };
    let request = StoreRequest {
        offer: Some(timely),
    };
    grpc(
        node,
        STORE,
        stream::iter([request]).chain(stream::pending()),
    )
    .await;
    scrape(&mut facts, &cluster, "node-0");

    cluster.kill("chain");
    cluster.cito("put block").exits(1);
    // A node that has just started has no estimate of the chain's time to go by.
    cluster.start("node-1", "");
    offer(
        &cluster,
        "node-1",
        Offer {
            header,
            ..Offer::default()
        },
    )
    .await;
    scrape(&mut facts, &cluster, "node-1");
    scrape(&mut facts, &cluster, "client");
    facts.assert_include("metrics.txt");
}

fn put_and_get_with_every_outcome(cluster: &Cluster) {
    let good = cluster.put("block --certificate certificate.bin");
    cluster.cito(&format!("get {good}")).exits(0);
    cluster.home.write("other", "another block");
    let bad = cluster.put("other --client miscode");
    cluster.cito(&format!("get {bad}")).exits(5);
    cluster.cito("fault all corrupt").exits(0);
    cluster.cito(&format!("get {good}")).exits(4);
    cluster.cito("fault all bad-vote").exits(0);
    cluster.cito("put other").exits(3);
    cluster.cito("fault all honest").exits(0);
}

/// Offers a node a missing tier, a past deadline, another deployment and an unknown block.
async fn offer_what_is_refused(cluster: &Cluster, header: &[u8]) {
    let late = Offer {
        header: header.to_vec(),
        ..Offer::default()
    };
    let no_such_tier = Offer {
        tier: 9,
        ..late.clone()
    };
    let mut foreign = late.clone();
    // The deployment's digest follows the tag and the version.
    foreign.header[HEADER_TAG.len() + 8] ^= 1;
    let unknown = Offer {
        commitment: vec![0; 32],
        ..Offer::default()
    };
    for refused in [late, no_such_tier, foreign, unknown] {
        offer(cluster, "node-0", refused).await;
    }
}

async fn offer(cluster: &Cluster, node: &str, offer: Offer) {
    let request = StoreRequest { offer: Some(offer) };
    grpc(cluster.grpc_port(node), STORE, stream::iter([request])).await;
}

const HEADER_TAG: &[u8] = b"cito/header";

fn header_start(certificate: &[u8]) -> usize {
    let mut windows = certificate.windows(HEADER_TAG.len());
    windows.position(|window| window == HEADER_TAG).unwrap()
}

/// A certificate holds its header after four bytes of length.
fn header_of(certificate: &[u8]) -> Vec<u8> {
    let (before, rest) = certificate.split_at(header_start(certificate));
    let length = u32::from_be_bytes(*before.last_chunk().unwrap());
    rest[..length as usize].to_vec()
}

fn in_a_minute() -> u64 {
    let now = std::time::UNIX_EPOCH.elapsed().unwrap();
    now.as_millis() as u64 + 60_000
}

/// Notes each label on its own, so that a series may gain more.
fn scrape(facts: &mut Facts, cluster: &Cluster, service: &str) {
    let role = service.split('-').next().unwrap();
    let answer = http(cluster.metrics_port(service), "GET /metrics", &[], b"");
    assert_eq!(answer.status, 200);
    let content_type = "content-type: text/plain; version=0.0.4; charset=utf-8";
    assert!(answer.headers.iter().any(|header| header == content_type));
    for line in str::from_utf8(&answer.body).unwrap().lines() {
        if let Some(name_and_type) = line.strip_prefix("# TYPE ") {
            facts.add(role, name_and_type);
        }
        if line.starts_with('#') {
            continue;
        }
        let (series, _) = line.rsplit_once(' ').unwrap();
        match series.split_once('{') {
            None => facts.add(role, series),
            Some((name, labels)) => {
                facts.imply(role, name);
                for label in labels.trim_end_matches('}').split(',') {
                    facts.add(role, format!("{name} {label}"));
                }
            }
        }
    }
}
