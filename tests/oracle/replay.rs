//! What a node makes of the records that its index does not have: it deletes nothing that it could
//! not read, and says when it may have lost a vote.

use std::fs;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use cito::internal::base::{Sampler, Tier, Time};
use cito::internal::coding::cit::Tree;
use cito::internal::protocol::Policy;
use cito::internal::store::StoreError;
use cito::internal::store::disk::{Disk, DiskFile, FileName, ShelfName};
use cito::internal::store::node::{Holding, NodeStore};
use cito::internal::store::quota::Account;
use cito::internal::transport::Limits;
use tempfile::TempDir;

use crate::common::faulty_disk::{FaultyDisk, Trouble};
use crate::common::feed::tell;
use crate::common::{NODE_0, TIER_0, TestCommittee, at};

const HORIZON: Duration = Duration::from_secs(5);

struct Rig {
    committee: TestCommittee,
    disk: FaultyDisk,
}

impl Rig {
    fn new() -> Self {
        let policy = Policy {
            retention_seconds: Some(10),
            ..Policy::default()
        };
        Self {
            committee: TestCommittee::tiered(policy),
            disk: FaultyDisk::new(Sampler::new(1, "replay", 0)),
        }
    }

    fn try_start(&self) -> Result<NodeStore, StoreError> {
        let disk = Arc::new(self.disk.clone());
        let quotas = Limits::default().quotas();
        NodeStore::open(disk, NODE_0, self.committee.deployments(), quotas)
    }

    /// Starts the store, and tells it whether its node has followed the log before.
    fn start(&self, is_returning: bool) -> NodeStore {
        let store = self.try_start().unwrap();
        tell(&store, &[], at(1));
        store.note_past(is_returning, at(1), HORIZON);
        store
    }

    fn vote(&self, store: &NodeStore, seed: u64, tier: Tier) -> Tree {
        let tree = self.committee.tree(seed);
        let share = self.committee.share(&tree, NODE_0, tier);
        store.keep(&share, at(1000), &Account::default()).unwrap();
        tree
    }

    /// The one segment of shares.
    fn segment(&self) -> Arc<dyn DiskFile> {
        let mut names = self.disk.segments().unwrap();
        names.retain(|name| name.shelf == ShelfName::Shares);
        assert_eq!(names.len(), 1);
        self.disk.open(FileName::Segment(names[0])).unwrap()
    }

    fn zero(&self, span: Range<u64>) {
        let zeros = vec![0; (span.end - span.start) as usize];
        self.segment().write(span.start, &[zeros.into()]).unwrap();
    }

    fn serves(&self, store: &NodeStore, tree: &Tree) -> bool {
        let symbols = self.committee.tree_plan().share(NODE_0, TIER_0).symbols();
        let record = store.record(tree.header().commitment()).unwrap();
        record.is_some_and(|record| store.symbols(&record, &symbols).is_ok())
    }
}

#[test]
fn a_segment_that_could_not_be_read_is_kept_and_found_again() {
    let rig = Rig::new();
    let tree = rig.vote(&rig.start(false), 1, TIER_0);

    rig.disk.set_trouble(Some(Trouble::Reads));
    let store = rig.start(true);
    rig.disk.set_trouble(None);
    assert_eq!(store.exposed_until(), Some(at(1) + HORIZON));
    store.reclaim().unwrap();
    drop(store);

    rig.disk.clear_index().unwrap();
    assert!(rig.serves(&rig.start(true), &tree));
}

#[test]
fn a_disk_that_gives_no_segment_is_an_error_and_no_empty_store() {
    let rig = Rig::new();
    // Each start begins a segment.
    let trees = [1, 2, 3, 4, 5].map(|seed| rig.vote(&rig.start(false), seed, TIER_0));

    rig.disk.set_trouble(Some(Trouble::Reads));
    assert!(matches!(rig.try_start(), Err(StoreError::Unreadable(_))));
    rig.disk.set_trouble(None);
    let store = rig.start(true);
    assert!(trees.iter().all(|tree| rig.serves(&store, tree)));
}

#[test]
fn a_damaged_description_exposes_the_node_and_an_unfinished_write_does_not() {
    for is_damaged in [false, true] {
        let rig = Rig::new();
        let store = rig.start(false);
        let first = rig.vote(&store, 1, TIER_0);
        let second_starts = rig.segment().length().unwrap();
        let second = rig.vote(&store, 2, TIER_0);
        drop(store);
        match is_damaged {
            true => rig.zero(second_starts + 100..second_starts + 132),
            false => rig.segment().truncate(second_starts + 2000).unwrap(),
        }

        let store = rig.start(true);
        assert!(rig.serves(&store, &first) && !rig.serves(&store, &second));
        assert_eq!(store.exposed_until().is_some(), is_damaged);
    }
}

#[test]
fn a_torn_addition_leaves_the_share_under_it_whole() {
    let rig = Rig::new();
    let store = rig.start(false);
    let tree = rig.vote(&store, 1, TIER_0);
    rig.vote(&store, 1, Tier::new(2));
    drop(store);
    let end = rig.segment().length().unwrap();
    rig.zero(end - 500..end);
    assert!(rig.serves(&rig.start(true), &tree));
}

#[test]
fn a_finding_that_a_block_has_expired_does_not_outlast_its_renewal() {
    let rig = Rig::new();
    let store = rig.start(false);
    let tree = rig.committee.tree(1);
    let commitment = tree.header().commitment();
    let renewal = rig.committee.certify(&tree, TIER_0, at(9000), 1);
    tell(&store, std::slice::from_ref(&renewal), at(2));

    store.excuse(commitment, at(11_000)).unwrap();
    assert_eq!(store.next_wanted(Time::NEVER), Ok(Some(commitment)));
    store.excuse(commitment, at(19_000)).unwrap();
    assert_eq!(store.check(&renewal, at(2)), Ok(Holding::Excused));
}

#[test]
fn a_running_node_that_loses_every_file_says_that_it_may_have_lost_votes_and_starts_again() {
    let rig = Rig::new();
    let folder = TempDir::new().unwrap();
    let quotas = Limits::default().quotas();
    let start =
        || NodeStore::open_folder(folder.path(), NODE_0, rig.committee.deployments(), quotas);
    let store = start().unwrap();
    tell(&store, &[], at(1));
    store.note_past(false, at(1), HORIZON);
    rig.vote(&store, 1, TIER_0);
    store.checkpoint().unwrap();

    for entry in fs::read_dir(folder.path()).unwrap() {
        let path = entry.unwrap().path();
        fs::remove_dir_all(&path)
            .or_else(|_| fs::remove_file(&path))
            .unwrap();
    }
    assert_eq!(store.scrub_index(), Ok(true));
    store.note_past(true, at(1), HORIZON);
    assert_eq!(store.exposed_until(), Some(at(1) + HORIZON));
    drop(store);
    assert_eq!(start().unwrap().exposed_until(), Some(at(1) + HORIZON));
}
