//! What is acknowledged survives: `kill -9`, a full disk, a spent quota, and a long load.
//!
//! `CITO_KILL_ROUNDS` and `CITO_PUTS` make the soak tests longer, and `CITO_SCHEMES` picks the
//! schemes of the kill rounds. Those start from folders of version 1, with as many kills during
//! their migration as under load.

use std::process::Command;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::{Duration, Instant};

use cito::Oracle;
use cito::internal::base::{Commitment, NodeId, Position, Sampler};
use cito::internal::coding::Manifest;
use cito::internal::protocol::Scheme;
use futures_util::future::try_join_all;
use rustix::process::Signal;

use crate::common::old_folders::OldCluster;
use crate::common::processes::Cluster;
use crate::common::schemes::soaked_schemes;
use crate::common::{BINARY, TIER_0, block, eventually, number, rounds};

const LENGTH: usize = 60_000;
/// The blocks that release 1 left.
const OLD_BLOCKS: u64 = 24;
/// Every put is checked in the end, so a slow restart must not let their number grow.
const PUTS_A_ROUND: u64 = 20;

/// Puts that go on through restarts, of the blocks with the seeds after the old ones.
#[derive(Default)]
struct Load {
    /// How many puts have been started.
    started: AtomicU64,
    /// How many have been acknowledged.
    acknowledged: AtomicU64,
    /// None is started while this many have been acknowledged.
    allowed: AtomicU64,
    done: AtomicBool,
}

impl Load {
    /// Puts one block after another. Gives the seed and the commitment of each acknowledged one.
    async fn work(self: Arc<Self>, oracle: Arc<Oracle>) -> Vec<(u64, Commitment)> {
        let mut puts = Vec::new();
        while !self.done.load(Ordering::Relaxed) {
            if self.acknowledged() >= self.allowed.load(Ordering::Relaxed) {
                tokio::time::sleep(Duration::from_millis(2)).await;
                continue;
            }
            let seed = OLD_BLOCKS + self.started.fetch_add(1, Ordering::Relaxed);
            match oracle.put(block(seed, LENGTH)).await {
                Ok(commitment) => {
                    puts.push((seed, commitment));
                    self.acknowledged.fetch_add(1, Ordering::Relaxed);
                }
                Err(_) => tokio::time::sleep(Duration::from_millis(20)).await,
            }
        }
        puts
    }

    fn acknowledged(&self) -> u64 {
        self.acknowledged.load(Ordering::Relaxed)
    }

    /// Allows a round of puts, and returns once `early` of them have been acknowledged.
    fn start_round(&self, early: u64) {
        let before = self.acknowledged();
        self.allowed.store(before + PUTS_A_ROUND, Ordering::Relaxed);
        let give_up = Instant::now() + Duration::from_secs(60);
        while self.acknowledged() < before + early {
            assert!(Instant::now() < give_up, "puts go on after a restart");
            std::thread::sleep(Duration::from_millis(1));
        }
    }
}

/// Kills some services in the middle of a round of puts, and starts them again.
fn kill_among_puts(cluster: &mut Cluster, load: &Load, sampler: &mut Sampler) {
    // Early in the round, so that the kill lands among puts however fast the machine is.
    load.start_round(1 + sampler.below(PUTS_A_ROUND as usize / 4) as u64);
    std::thread::sleep(Duration::from_micros(sampler.below(10_000) as u64));
    let services = cluster.services();
    let victims = [1, 1, 2, 3, services.len()][sampler.below(5)];
    for victim in sampler.distinct(victims, services.len()) {
        cluster.kill(&services[victim as usize]);
    }
    cluster.start_all_without_healing();
}

/// Kills one service after another while it migrates its folder. Gives the number of kills that
/// found a node's migration unfinished.
fn kill_migrations(cluster: &mut Cluster, old: &OldCluster, sampler: &mut Sampler) -> usize {
    let mut unfinished = 0;
    for _ in 0..kill_rounds() {
        match NodeId::first(cluster.nodes).nth(sampler.below(cluster.nodes + 1)) {
            Some(node) => {
                unfinished += usize::from(old.interrupt_node(cluster, node, Signal::KILL, sampler))
            }
            None => old.interrupt_chain(cluster, sampler),
        }
    }
    unfinished
}

fn kill_rounds() -> u64 {
    rounds("CITO_KILL_ROUNDS", 4)
}

/// Of each of the first `blocks`, a node has its whole share or none, and never none if it signed.
/// Gives the number of votes on the chain.
async fn assert_shares_are_whole(cluster: &Cluster, blocks: u64) -> usize {
    let caller = cluster.caller();
    let chain = caller.chain();
    let peers: Vec<_> = NodeId::first(cluster.nodes)
        .map(|node| (node, caller.node(node)))
        .collect();
    let mut votes = 0;
    for seed in 0..blocks {
        let coded = caller.deployment.encode(block(seed, LENGTH)).unwrap();
        let header = coded.header();
        let record = chain.lookup(header.commitment()).await.unwrap().record;
        for (node, peer) in &peers {
            let signed = record
                .as_ref()
                .is_some_and(|record| record.certificate.is_signed_by(*node));
            votes += usize::from(signed);
            let share = caller.deployment.coding().share(header, *node, TIER_0);
            let manifests = Manifest::fewest(&share.symbols());
            if peer.fetch(header, &manifests).await.is_err() {
                assert!(!signed, "node {node} lacks its share of block {seed}");
                let status = peer.status(Some(header.commitment())).await.unwrap();
                let held = status.held_symbols;
                assert_eq!(held, 0, "node {node} has a part of its share of {seed}");
            }
        }
    }
    votes
}

/// A figure from /proc about the memory of a service's process.
#[cfg(target_os = "linux")]
fn mebibytes(cluster: &Cluster, service: &str, field: &str) -> u64 {
    let process = cluster.processes[service].0.id();
    let status = std::fs::read_to_string(format!("/proc/{process}/status")).unwrap();
    let figure = status.lines().find_map(|line| line.strip_prefix(field));
    let kibibytes = figure.unwrap().trim().strip_suffix(" kB").unwrap();
    kibibytes.parse::<u64>().unwrap() / 1024
}

/// Kills services as they migrate and under load, and then checks every acknowledged put and every vote.
async fn assert_survives_kills(scheme: Scheme, sampler: &mut Sampler) {
    let mut cluster = Cluster::init(4, &format!("--scheme {scheme}"), "");
    let old = OldCluster::write(&cluster, OLD_BLOCKS, LENGTH);
    let unfinished = kill_migrations(&mut cluster, &old, sampler);
    cluster.start_all_without_healing();
    let oracle = Arc::new(Oracle::open(cluster.path("cluster")).await.unwrap());
    let load = Arc::new(Load::default());
    let workers: Vec<_> = (0..3)
        .map(|_| tokio::spawn(load.clone().work(oracle.clone())))
        .collect();
    for _ in 0..kill_rounds() {
        kill_among_puts(&mut cluster, &load, sampler);
    }
    load.done.store(true, Ordering::Relaxed);
    let acknowledged = try_join_all(workers).await.unwrap().concat();
    for service in cluster.services() {
        cluster.kill(&service);
    }
    cluster.start_all_without_healing();

    let oracle = Oracle::open(cluster.path("cluster")).await.unwrap();
    let old_commitments = old.log.iter().map(|old| old.header.commitment());
    for (seed, commitment) in (0..).zip(old_commitments).chain(acknowledged.clone()) {
        assert!(oracle.get(commitment).await.unwrap() == block(seed, LENGTH));
    }
    let started = load.started.load(Ordering::Relaxed);
    let votes = assert_shares_are_whole(&cluster, OLD_BLOCKS + started).await;
    println!(
        "{scheme}: {unfinished} migrations were cut short, {} of {started} puts were \
         acknowledged, and {votes} votes have their shares",
        acknowledged.len(),
    );
    assert!(votes >= 3 * acknowledged.len() + 4 * old.log.len());
}

#[tokio::test(flavor = "multi_thread")]
async fn every_acknowledged_put_and_every_vote_survives_kill_9() {
    let mut sampler = Sampler::new(1, "kills", 0);
    for scheme in soaked_schemes() {
        assert_survives_kills(scheme, &mut sampler).await;
    }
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
    let blocks = rounds("CITO_PUTS", 160) / 4;
    let put_a_quarter = format!("bench --blocks {blocks} --block-size 1MB");
    let resident = [1, 2, 3, 4].map(|_| {
        cluster.cito(&put_a_quarter).exits(0);
        mebibytes(&cluster, "node-0", "VmRSS:")
    });
    let stored = number(&cluster.status("")["nodes"][0]["stored_bytes"]) >> 20;
    let peak = mebibytes(&cluster, "node-0", "VmHWM:");
    println!("{stored} MiB stored; resident MiB after each quarter: {resident:?}; at most {peak}");
    assert!(stored > 250);
    assert!(peak < 200);
    assert!(resident[3] < resident[1] + 50);
}
