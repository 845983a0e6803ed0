//! One node's folder of version 1 with shares of every kind, to migrate in this process.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use cito::internal::base::{Layer, Tier};
use cito::internal::coding::SymbolId;
use cito::internal::store::disk::{Disk, DiskFile, FileName, SegmentName};
use cito::internal::store::node::NodeStore;
use cito::internal::store::node_folder::NodeFolder;
use cito::internal::store::{StoreError, Table};
use cito::internal::transport::Limits;
use tempfile::TempDir;

use super::old_folders::{OLD_DATABASE, OldShare, bytes_in, write_node};
use super::{NODE_0, TestCommittee, at, block};

/// The folder of node 0.
pub struct OldNode {
    pub committee: TestCommittee,
    pub shares: Vec<OldShare>,
    home: TempDir,
}

impl OldNode {
    /// Shares of blocks of `length` bytes. They go through the tiers, and under a fingerprint
    /// scheme through a shard, stand-ins, and both. Share i has the deadline 1000 + i. Every other
    /// one is kept until 5000 + i, and the rest are uncommitted or were renewed.
    pub fn new(committee: TestCommittee, blocks: u64, length: usize) -> Self {
        let deployment = &committee.deployment;
        let coding = deployment.coding();
        let tiers: Vec<Tier> = deployment.votes_needed().keys().collect();
        let mut shares = Vec::new();
        for seed in 0..blocks {
            let coded = deployment.encode(block(seed, length)).unwrap();
            let assigned = |&tier: &Tier| coding.share(coded.header(), NODE_0, tier).symbols();
            let sent = &tiers[..=seed as usize % tiers.len()];
            let mut held: BTreeSet<SymbolId> = sent.iter().flat_map(assigned).collect();
            let stand_ins = stand_ins(&committee, &held);
            if !stand_ins.is_empty() && seed % 3 > 0 {
                held.retain(|_| seed % 3 == 2);
                held.extend(stand_ins);
            }
            let mut share = OldShare::new(deployment, &*coded, held, at(1000 + seed));
            share.kept_until = (seed % 2 == 0).then_some(at(5000 + seed));
            shares.push(share);
        }
        let old = Self {
            committee,
            shares,
            home: TempDir::new().unwrap(),
        };
        old.write();
        old
    }

    /// Makes the folder afresh.
    pub fn write(&self) {
        write_node(
            &self.folder(),
            NODE_0,
            &self.committee.deployment,
            &self.shares,
        );
    }

    pub fn folder(&self) -> PathBuf {
        self.home.path().join("node-0")
    }

    pub fn database(&self) -> PathBuf {
        self.folder().join(OLD_DATABASE)
    }

    /// The format version that release 1 would read from its label.
    pub fn version(&self) -> u64 {
        let label = fs::read(self.folder().join("label.json")).unwrap();
        super::number(&serde_json::from_slice::<serde_json::Value>(&label).unwrap()["version"])
    }

    /// Opens it as a node does.
    pub fn open(&self) -> NodeStore {
        self.open_within(u64::MAX).unwrap()
    }

    /// The same on a disk of this many bytes. An error is given as it would be printed.
    pub fn open_within(&self, capacity: u64) -> Result<NodeStore, String> {
        let digest = self.committee.deployment.digest();
        let files = Arc::new(NodeFolder::open(&self.folder(), NODE_0, digest).unwrap());
        let disk = Arc::new(SmallDisk {
            files: files.clone(),
            path: self.folder(),
            capacity,
        });
        let quotas = Limits::default().quotas();
        let store = NodeStore::open(disk, NODE_0, self.committee.deployments(), quotas).unwrap();
        store.migrate(&files).map_err(|error| error.to_string())?;
        Ok(store)
    }

    /// The places in [`Self::shares`] of those that `store` lacks.
    pub fn missing_from(&self, store: &NodeStore) -> Vec<usize> {
        let places = 0..self.shares.len();
        places.filter(|&at| !self.shares[at].is_in(store)).collect()
    }
}

/// The first shards, apart from `own`, that are enough to stand in for it. The tree has none.
fn stand_ins(committee: &TestCommittee, own: &BTreeSet<SymbolId>) -> Vec<SymbolId> {
    let layer = Layer::new(1);
    let shards = (0..committee.keys.count() as u32).map(|index| SymbolId { layer, index });
    let others: Vec<SymbolId> = shards.filter(|id| !own.contains(id)).collect();
    let mut firsts = (1..=others.len()).map(|count| others[..count].to_vec());
    let enough = firsts.find(|ids| committee.deployment.coding().stands_in(ids));
    enough.unwrap_or_default()
}

/// Changes the bytes of a file at each place where `pattern` starts, since redb may have left old
/// copies. `change` is given the whole file, and the place.
pub fn damage(file: &Path, pattern: &[u8], change: impl Fn(&mut [u8], usize)) {
    let mut bytes = fs::read(file).unwrap();
    let windows = bytes.windows(pattern.len()).enumerate();
    let found = windows.filter(|(_, window)| window[0] == pattern[0] && *window == pattern);
    let places: Vec<usize> = found.map(|(at, _)| at).collect();
    assert!(!places.is_empty());
    for at in places {
        change(&mut bytes, at);
    }
    fs::write(file, bytes).unwrap();
}

/// A folder that has only as much room as its files leave of `capacity`.
struct SmallDisk {
    files: Arc<NodeFolder>,
    path: PathBuf,
    capacity: u64,
}

impl Disk for SmallDisk {
    fn room(&self) -> u64 {
        self.capacity.saturating_sub(bytes_in(&self.path))
    }

    fn segments(&self) -> Result<Vec<SegmentName>, StoreError> {
        self.files.segments()
    }

    fn open(&self, name: FileName) -> Result<Arc<dyn DiskFile>, StoreError> {
        self.files.open(name)
    }

    fn create(&self, name: FileName) -> Result<Arc<dyn DiskFile>, StoreError> {
        self.files.create(name)
    }

    fn remove(&self, name: FileName) -> Result<(), StoreError> {
        self.files.remove(name)
    }

    fn index(&self) -> Arc<dyn Table> {
        self.files.index()
    }

    fn check_index(&self) -> Result<(), StoreError> {
        self.files.check_index()
    }

    fn clear_index(&self) -> Result<(), StoreError> {
        self.files.clear_index()
    }

    fn shrink_index(&self) -> Result<(), StoreError> {
        self.files.shrink_index()
    }
}
