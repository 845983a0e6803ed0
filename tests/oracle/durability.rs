//! What is acknowledged survives: `kill -9`, a full disk, a spent quota, and a long load.
//!
//! `CITO_KILL_ROUNDS` and `CITO_PUTS` make the soak tests longer.

use std::process::Command;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::{Duration, Instant};

use crate::common::processes::Cluster;
use crate::common::{BINARY, block, eventually, number, rounds};
use cito::internal::base::Sampler;
use cito::internal::chain::remote::ChainClient;
use cito::internal::cluster::folder;
use cito::internal::coding::cit::{Batch, Commitment};
use cito::internal::node::remote::NodeClient;
use cito::internal::transport::link::{Meter, Network};

const LENGTH: usize = 60_000;
/// A restart reads the whole store. An unbounded load would grow the store during each restart, and so
/// make every round longer than the last by some factor.
const PUTS_A_ROUND: u64 = 20;

#[tokio::test(flavor = "multi_thread")]
async fn every_acknowledged_put_and_every_vote_survives_kill_9() {
    let mut cluster = Cluster::up(4, "", "");
    let oracle = Arc::new(cito::Oracle::open(cluster.path("cluster")).await.unwrap());
    let (done, next, acknowledged) = (
        Arc::new(AtomicBool::new(false)),
        Arc::new(AtomicU64::new(0)),
        Arc::new(AtomicU64::new(0)),
    );
    let allowed = Arc::new(AtomicU64::new(0));
    let load = (0..3).map(|_| {
        let (oracle, done, next, count, allowed) = (
            oracle.clone(),
            done.clone(),
            next.clone(),
            acknowledged.clone(),
            allowed.clone(),
        );
        tokio::spawn(async move {
            let mut acknowledged: Vec<(u64, Commitment)> = Vec::new();
            while !done.load(Ordering::Relaxed) {
                if count.load(Ordering::Relaxed) >= allowed.load(Ordering::Relaxed) {
                    tokio::time::sleep(Duration::from_millis(2)).await;
                    continue;
                }
                let seed = next.fetch_add(1, Ordering::Relaxed);
                match oracle.put(block(seed, LENGTH)).await {
                    Ok(commitment) => {
                        acknowledged.push((seed, commitment));
                        count.fetch_add(1, Ordering::Relaxed);
                    }
                    Err(_) => tokio::time::sleep(Duration::from_millis(20)).await,
                }
            }
            acknowledged
        })
    });
    let load: Vec<_> = load.collect();

    let (mut sampler, services) = (Sampler::new(1, "kills", 0), cluster.services());
    for _ in 0..rounds("CITO_KILL_ROUNDS", 8) {
        let before = acknowledged.load(Ordering::Relaxed);
        allowed.store(before + PUTS_A_ROUND, Ordering::Relaxed);
        // Early in the round, so that the kill lands among puts however fast the machine is.
        let moment = before + 1 + sampler.below(PUTS_A_ROUND as usize / 4) as u64;
        let began = Instant::now();
        while acknowledged.load(Ordering::Relaxed) < moment {
            assert!(
                began.elapsed() < Duration::from_secs(60),
                "puts go on after a restart"
            );
            std::thread::sleep(Duration::from_millis(1));
        }
        std::thread::sleep(Duration::from_micros(sampler.below(10_000) as u64));
        let victims = [1, 1, 2, 3, services.len()][sampler.below(5)];
        sampler
            .distinct(victims, services.len())
            .into_iter()
            .for_each(|victim| cluster.kill(&services[victim as usize]));
        cluster.start_all();
    }
    done.store(true, Ordering::Relaxed);
    let acknowledged: Vec<_> = futures_util::future::try_join_all(load)
        .await
        .unwrap()
        .concat();
    services.iter().for_each(|service| cluster.kill(service));
    cluster.start_all();

    let oracle = cito::Oracle::open(cluster.path("cluster")).await.unwrap();
    for &(seed, commitment) in &acknowledged {
        assert!(oracle.get(commitment).await.unwrap() == block(seed, LENGTH));
    }
    // Of every block that was ever sent, a node has its whole share or none, and never none if it signed.
    let network = Network::of(
        &folder::Cluster::open(&cluster.path("cluster")).unwrap(),
        cluster.home(),
    )
    .unwrap();
    let chain = ChainClient::new(&network).unwrap();
    let peers: Vec<_> = (0..4)
        .map(|node| NodeClient::new(&network, node, Meter::default()).unwrap())
        .collect();
    let mut votes = 0;
    for seed in 0..next.load(Ordering::Relaxed) {
        let header = network
            .deployment
            .tree(block(seed, LENGTH))
            .unwrap()
            .header()
            .clone();
        let record = chain.lookup(header.commitment()).await.unwrap().record;
        for (node, peer) in (0..).zip(&peers) {
            let signed = record
                .as_ref()
                .is_some_and(|record| record.certificate.is_signed_by(node));
            let holds = async || {
                peer.status(Some(header.commitment()))
                    .await
                    .unwrap()
                    .held_symbols
                    > 0
            };
            let whole = peer
                .fetch(
                    &header,
                    Batch::group(&network.deployment.plan().share(node, 0).symbols(), false),
                )
                .await
                .is_ok();
            assert!(
                whole || !(signed || holds().await),
                "node {node} lacks its share of block {seed}"
            );
            votes += usize::from(signed);
        }
    }
    println!(
        "{} of {} puts were acknowledged, and {votes} votes have their shares",
        acknowledged.len(),
        next.load(Ordering::Relaxed)
    );
    assert!(votes >= 3 * acknowledged.len());
}

#[test]
fn a_full_disk_gives_no_vote_and_harms_nothing() {
    let mut cluster = Cluster::up(1, "", "");
    let kept = cluster.put(&block(1, LENGTH));
    cluster.stop("node-0");
    // A limit on the size of files makes writes fail as they do on a full disk, and needs no mount.
    let script = "trap '' XFSZ; ulimit -f 8192; exec \"$0\" node --id 0 --cluster cluster";
    cluster.spawn(
        "node-0",
        Command::new("sh")
            .args(["-c", script, BINARY])
            .current_dir(cluster.path("")),
    );
    cluster.await_service("node-0");
    cluster
        .try_put(&block(2, 9_000_000), "")
        .fails(3, &["0 of the 1 votes", "the disk is full"]);
    cluster.assert_holds(&kept, &block(1, LENGTH));
    let small = cluster.put(b"this still fits");

    cluster.kill("node-0");
    cluster.start_all();
    assert_eq!(number(&cluster.status("")["nodes"][0]["shares"]), 2);
    cluster.assert_holds(&kept, &block(1, LENGTH));
    cluster.assert_holds(&small, b"this still fits");
}

#[test]
fn a_spent_quota_gives_no_vote_and_frees_up_as_blocks_commit() {
    let cluster = Cluster::up(1, "", "[limits]\nclient_quota_bytes = 200_000");
    let kept = cluster.put(&block(1, LENGTH));
    cluster
        .try_put(&block(2, 200_000), "")
        .fails(3, &["quota of 200000", "client_quota_bytes"]);
    eventually("the committed share leaves the quota", || {
        (cluster.status("")["nodes"][0]["uncommitted_bytes"] == 0).then_some(())
    });
    cluster.put(&block(3, LENGTH));
    cluster.assert_holds(&kept, &block(1, LENGTH));
}

#[cfg(target_os = "linux")]
#[test]
fn a_nodes_memory_stays_flat_while_its_store_grows() {
    let cluster = Cluster::up(1, "", "");
    let mebibytes = |field: &str| {
        let status = std::fs::read_to_string(format!(
            "/proc/{}/status",
            cluster.processes["node-0"].0.id()
        ))
        .unwrap();
        status
            .lines()
            .find_map(|line| {
                line.strip_prefix(field)?
                    .trim()
                    .strip_suffix(" kB")?
                    .parse::<u64>()
                    .ok()
            })
            .unwrap()
            / 1024
    };
    let readings = [1, 2, 3, 4].map(|_| {
        cluster
            .cito(&format!(
                "bench --blocks {} --block-size 1MB",
                rounds("CITO_PUTS", 160) / 4
            ))
            .exits(0);
        mebibytes("VmRSS:")
    });
    let stored = number(&cluster.status("")["nodes"][0]["stored_bytes"]) >> 20;
    println!(
        "{stored} MiB stored; resident MiB after each quarter: {readings:?}; at most {}",
        mebibytes("VmHWM:")
    );
    assert!(stored > 250 && mebibytes("VmHWM:") < 200 && readings[3] < readings[1] + 50);
}
