//! Data folders of version 1, written with redb from what docs/formats.md says of them.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::time::{Duration, Instant, SystemTime};

use bytes::{BufMut, Bytes};
use cito::internal::base::{ByNode, Commitment, NodeId, Position, Role, Sampler, Time};
use cito::internal::coding::{CodedBlock, Header, Manifest, SymbolId};
use cito::internal::protocol::{Certificate, Deployment, Statement, Tally, Vote};
use cito::internal::store::node::NodeStore;
use cito::internal::transport::Limits;
use rustix::process::Signal;

use super::processes::Cluster;
use super::{TIER_0, at, block};

pub const OLD_DATABASE: &str = "store.redb";

type Rows = Vec<(Vec<u8>, Vec<u8>)>;

/// A share as release 1 kept it.
#[derive(Clone)]
pub struct OldShare {
    pub header: Header,
    pub deadline: Time,
    /// `None` while the node has not learnt of a commit that covers the deadline.
    pub kept_until: Option<Time>,
    pub held: BTreeSet<SymbolId>,
    /// Those that are held, and those of their proofs.
    pub symbols: BTreeMap<SymbolId, Bytes>,
}

impl OldShare {
    /// These symbols of a block, uncommitted.
    pub fn new(
        deployment: &Deployment,
        coded: &dyn CodedBlock,
        held: BTreeSet<SymbolId>,
        deadline: Time,
    ) -> Self {
        let coding = deployment.coding();
        let mut symbols = BTreeMap::new();
        for manifest in Manifest::fewest(&Vec::from_iter(held.iter().copied())) {
            let bundle = coding.cut(coded, manifest).unwrap();
            symbols.extend(coding.verify(coded.header(), bundle).unwrap().symbols());
        }
        Self {
            header: coded.header().clone(),
            deadline,
            kept_until: None,
            held,
            symbols,
        }
    }

    pub fn commitment(&self) -> Commitment {
        self.header.commitment()
    }

    /// What it counts for in a node's totals.
    pub fn bytes(&self) -> u64 {
        let symbols: usize = self.symbols.values().map(Bytes::len).sum();
        (self.header.root().len() + symbols) as u64
    }

    /// Whether `store` gives back all of it, and nothing else.
    pub fn is_in(&self, store: &NodeStore) -> bool {
        let Some(record) = store.record(self.commitment()).unwrap() else {
            return false;
        };
        let held = Vec::from_iter(self.held.iter().copied());
        assert_eq!(record.held, self.held);
        assert!(store.symbols(&record, &held).unwrap() == self.symbols);
        true
    }

    fn rows(&self, deployment: &Deployment) -> Rows {
        let commitment = self.commitment();
        let coding = deployment.coding();
        let is_bulk = |id| coding.bulk_bytes(id, self.header.length()).is_some();
        let symbols = self.symbols.iter();
        let (bulk, small): (Vec<_>, Vec<_>) = symbols.partition(|&(&id, _)| is_bulk(id));

        let mut record = b"cito/share\x01".to_vec();
        put_counted(&mut record, &self.header.encode());
        record.put_u64(self.deadline.millis());
        record.put_u64(self.kept_until.map_or(0, Time::millis));
        put_counted(&mut record, b"127.0.0.1");
        record.put_u32(self.held.len() as u32);
        for id in &self.held {
            put_place(&mut record, id);
        }
        record.put_u32(small.len() as u32);
        for (id, symbol) in small {
            put_place(&mut record, id);
            put_counted(&mut record, symbol);
        }

        let mut rows = vec![([b"r", &commitment.as_bytes()[..]].concat(), record)];
        for (id, symbol) in bulk {
            let key = [b"s", &commitment.as_bytes()[..], &id.index.to_be_bytes()].concat();
            rows.push((key, symbol.to_vec()));
        }
        rows
    }
}

fn put_counted(record: &mut Vec<u8>, bytes: &[u8]) {
    record.put_u32(bytes.len() as u32);
    record.put_slice(bytes);
}

fn put_place(record: &mut Vec<u8>, id: &SymbolId) {
    record.put_u8(id.layer.number() as u8);
    record.put_u32(id.index);
}

fn counters(values: &[u64]) -> Vec<u8> {
    values.iter().flat_map(|one| one.to_be_bytes()).collect()
}

/// Replaces whatever is at `folder`.
fn write_folder(folder: &Path, owner: Role, deployment: &Deployment, rows: Rows) {
    _ = fs::remove_dir_all(folder);
    fs::create_dir_all(folder).unwrap();
    let digest = deployment.digest();
    let label = format!(r#"{{"version":1,"owner":"{owner}","deployment":"{digest}"}}"#);
    fs::write(folder.join("label.json"), label + "\n").unwrap();

    let database = redb::Database::create(folder.join(OLD_DATABASE)).unwrap();
    let transaction = database.begin_write().unwrap();
    let definition = redb::TableDefinition::<&[u8], &[u8]>::new("cito");
    let mut table = transaction.open_table(definition).unwrap();
    for (key, value) in rows {
        table.insert(&key[..], &value[..]).unwrap();
    }
    drop(table);
    transaction.commit().unwrap();
}

/// The folder of a node with these shares. It has only the keys that the format's page names.
pub fn write_node(folder: &Path, node: NodeId, deployment: &Deployment, shares: &[OldShare]) {
    let rows = shares.iter().flat_map(|share| share.rows(deployment));
    let mut rows: Rows = rows.collect();
    let uncommitted = shares.iter().filter(|share| share.kept_until.is_none());
    let totals = [
        shares.len() as u64,
        shares.iter().map(OldShare::bytes).sum(),
        uncommitted.map(OldShare::bytes).sum(),
    ];
    rows.push((b"t".into(), counters(&totals)));
    write_folder(folder, Role::Node(node), deployment, rows);
}

/// The folder of a chain that took these certificates, of distinct blocks, and stopped at `now`.
pub fn write_chain(folder: &Path, deployment: &Deployment, log: &[Certificate], now: Time) {
    let mut rows = vec![(b"t".into(), counters(&[log.len() as u64, now.millis()]))];
    for (height, certificate) in (1u64..).zip(log) {
        let commitment = certificate.header.commitment().as_bytes().to_vec();
        let at_height = |kind: &[u8]| [kind, &height.to_be_bytes()].concat();
        rows.push((at_height(b"e"), certificate.encode()));
        rows.push(([b"i", &commitment[..]].concat(), counters(&[height, 0])));
        rows.push((at_height(b"h"), commitment));
    }
    write_folder(folder, Role::Chain, deployment, rows);
}

/// The bytes of the files in a folder and below it, without their holes. They may change meanwhile.
pub fn bytes_in(folder: &Path) -> u64 {
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    let bytes_of = |entry: fs::DirEntry| match entry.path().is_dir() {
        true => bytes_in(&entry.path()),
        false => entry
            .metadata()
            .map_or(0, |file| file.len().min(file.blocks() * 512)),
    };
    entries.map(bytes_of).sum()
}

/// What release 1 would have left of a cluster in which every node voted for some blocks.
pub struct OldCluster {
    pub log: Vec<Certificate>,
    shares: ByNode<Vec<OldShare>>,
    now: Time,
}

impl OldCluster {
    /// The blocks have `length` bytes, and the seeds from 0 up. The nodes had yet to learn of every
    /// fourth one's commit. Every data folder of `cluster` is written.
    pub fn write(cluster: &Cluster, blocks: u64, length: usize) -> Self {
        let files = cluster.files();
        let deployment = files.deployment();
        let since_1970 = SystemTime::UNIX_EPOCH.elapsed().unwrap();
        let now = at(since_1970.as_millis() as u64);
        let deadline = now + Duration::from_secs(60);
        let retained_until = deployment.policy().retained_until(deadline);
        let mut old = Self {
            log: Vec::new(),
            shares: ByNode::filled(cluster.nodes, Vec::new()),
            now,
        };
        for seed in 0..blocks {
            let coded = deployment.encode(block(seed, length)).unwrap();
            let header = coded.header();
            let statement = Statement::new(header, TIER_0, deadline);
            let mut votes = Vec::new();
            for node in NodeId::first(cluster.nodes) {
                let held = deployment.coding().share(header, node, TIER_0).symbols();
                let mut share =
                    OldShare::new(deployment, &*coded, BTreeSet::from_iter(held), deadline);
                share.kept_until = (seed % 4 != 0).then_some(retained_until);
                old.shares[node].push(share);
                let key = files.node_key(node, &Role::Node(node).keys(&files.folder));
                let signature = statement.sign(&key.unwrap());
                votes.push(Vote { node, signature });
            }
            let mut tally = Tally::new(header.clone(), TIER_0, deadline);
            tally.check(deployment.committee().unwrap(), votes);
            old.log.push(tally.certificate(cluster.nodes).unwrap());
        }
        old.rewrite_chain(cluster);
        for node in NodeId::first(cluster.nodes) {
            old.rewrite_node(cluster, node);
        }
        old
    }

    fn rewrite_chain(&self, cluster: &Cluster) {
        let files = cluster.files();
        let folder = Role::Chain.data(&files.folder);
        write_chain(&folder, files.deployment(), &self.log, self.now);
    }

    fn rewrite_node(&self, cluster: &Cluster, node: NodeId) {
        let files = cluster.files();
        let folder = Role::Node(node).data(&files.folder);
        write_node(&folder, node, files.deployment(), &self.shares[node]);
    }

    /// Starts a node, and signals it at a seeded point of its migration. Returns whether that came
    /// before the end. If not, the store must be whole, and is made one of version 1 again.
    pub fn interrupt_node(
        &self,
        cluster: &mut Cluster,
        node: NodeId,
        signal: Signal,
        sampler: &mut Sampler,
    ) -> bool {
        let service = Role::Node(node).to_string();
        let folder = Role::Node(node).data(&cluster.path("cluster"));
        let has_ended = || !folder.join(OLD_DATABASE).exists();
        let moved_bytes = || bytes_in(&folder.join("shares"));
        let all_bytes: u64 = self.shares[node].iter().map(OldShare::bytes).sum();
        let goal = moved_bytes() + 1 + sampler.below(all_bytes as usize / 2) as u64;

        cluster.start(&service);
        spin_until(cluster, &service, || moved_bytes() >= goal || has_ended());
        match signal {
            Signal::TERM => cluster.stop(&service),
            _ => cluster.kill(&service),
        }
        if !has_ended() {
            return true;
        }
        let deployments = cluster.files().deployment().clone().into();
        let store = NodeStore::open_folder(&folder, node, deployments, Limits::default().quotas());
        let store = store.unwrap();
        assert!(self.shares[node].iter().all(|share| share.is_in(&store)));
        drop(store);
        self.rewrite_node(cluster, node);
        false
    }

    /// Starts the chain on its folder of version 1, and kills it just after it has changed the
    /// label, which is when it links the entries.
    pub fn interrupt_chain(&self, cluster: &mut Cluster, sampler: &mut Sampler) {
        self.rewrite_chain(cluster);
        let spare_label = cluster.path("cluster/data/chain/label.spare.json");
        cluster.start("chain");
        spin_until(cluster, "chain", || spare_label.exists());
        std::thread::sleep(Duration::from_micros(sampler.below(10_000) as u64));
        cluster.kill("chain");
    }
}

/// Polls often, since a migration here is over in some milliseconds.
fn spin_until(cluster: &mut Cluster, service: &str, is_due: impl Fn() -> bool) {
    let give_up = Instant::now() + Duration::from_secs(120);
    while !is_due() {
        let exit = cluster.processes.get_mut(service).unwrap().0.try_wait();
        let is_running = exit.unwrap().is_none() && Instant::now() < give_up;
        assert!(is_running, "{}", cluster.log(service));
        std::thread::sleep(Duration::from_micros(200));
    }
}
