//! A node keeps all that it has voted for, for as long as it must, and never harms a data folder.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;
use std::sync::Arc;

use cito::internal::base::{DeploymentDigest, NodeId, Tier};
use cito::internal::protocol::Policy;
use cito::internal::protocol::node_rules::{Delivery, Refusal};
use cito::internal::store::Table;
use cito::internal::store::chain_folder::ChainFolder;
use cito::internal::store::disk::{Disk, ShelfName};
use cito::internal::store::memory::MemoryDisk;
use cito::internal::store::node::{KeepError, NodeStore, Usage};
use cito::internal::store::quota::Account;
use cito::internal::transport::Limits;
use tempfile::TempDir;

use crate::common::feed::tell;
use crate::common::{NODE_0, TIER_0, TestCommittee, at, block};

fn keep(store: &NodeStore, share: &Delivery, deadline: u64, by: &str) -> Result<(), KeepError> {
    store.keep(share, at(deadline), &Account::new(by))
}

fn open(committee: &TestCommittee, folder: &Path, node: NodeId) -> Result<NodeStore, String> {
    let quotas = Limits::default().quotas();
    NodeStore::open_folder(folder, node, committee.deployments(), quotas)
        .map_err(|error| error.to_string())
}

/// Each file's name, with its bytes.
fn snapshot(folder: &Path) -> BTreeMap<String, Vec<u8>> {
    let mut files = BTreeMap::new();
    for file in fs::read_dir(folder).unwrap().map(Result::unwrap) {
        let name = file.file_name().to_string_lossy().into();
        files.insert(name, fs::read(file.path()).unwrap());
    }
    files
}

#[track_caller]
fn assert_refused_untouched<T, E: ToString>(
    folder: &Path,
    open: impl FnOnce(&Path) -> Result<T, E>,
    phrase: &str,
) {
    let before = snapshot(folder);
    let message = open(folder).err().expect("it was opened").to_string();
    assert!(message.contains(phrase), "{message}");
    assert!(message.contains(&*folder.to_string_lossy()), "{message}");
    assert!(snapshot(folder) == before, "the folder was changed");
}

#[test]
fn a_share_only_grows_and_its_deadline_only_moves_later_across_restarts() {
    let committee = TestCommittee::tiered(Policy::default());
    let folder = TempDir::new().unwrap();
    let restarted = || open(&committee, folder.path(), NODE_0).unwrap();
    let tree = committee.tree(1);
    let commitment = tree.header().commitment();
    let last_tier = Tier::new(2);
    let share_in = |tier| committee.tree_plan().share(NODE_0, tier);
    let cheap = committee.share(&tree, NODE_0, TIER_0);
    let lacking = share_in(last_tier).beyond(&share_in(TIER_0)).symbols();
    let rest = committee
        .deliver(&tree, NODE_0, last_tier, &lacking)
        .unwrap();

    assert!(matches!(
        keep(&restarted(), &rest, 100, "a"),
        Err(KeepError::Refused(Refusal::Incomplete(_)))
    ));
    keep(&restarted(), &cheap, 100, "a").unwrap();
    keep(&restarted(), &rest, 900, "a").unwrap();
    keep(&restarted(), &cheap, 200, "b").unwrap();

    let store = restarted();
    assert_eq!(tell(&store, &[], at(900)), 0);
    let record = store.record(commitment).unwrap().unwrap();
    let full = share_in(last_tier).symbols();
    assert_eq!(Vec::from_iter(record.held.iter().copied()), full);
    let whole = committee.share(&tree, NODE_0, last_tier);
    let expected = whole.bundles().iter().flat_map(|bundle| bundle.symbols());
    assert_eq!(store.symbols(&record, &full), Ok(expected.collect()));
    assert_eq!(tell(&store, &[], at(901)), 1);
}

#[test]
fn a_delete_goes_by_the_latest_deadline_and_leaves_nothing_behind() {
    let committee = TestCommittee::tiered(Policy::default());
    let disk = Arc::new(MemoryDisk::default());
    let quotas = Limits::default().quotas();
    let store = NodeStore::open(disk.clone(), NODE_0, committee.deployments(), quotas).unwrap();
    let share = committee.share(&committee.tree(1), NODE_0, TIER_0);

    keep(&store, &share, 100, "a").unwrap();
    keep(&store, &share, 500, "b").unwrap();
    assert_eq!(tell(&store, &[], at(101)), 0);
    assert_eq!(tell(&store, &[], at(501)), 1);
    assert_eq!(store.usage(), Ok(Usage::default()));

    store.reclaim().unwrap();
    store.checkpoint().unwrap();
    let segments = disk.segments().unwrap();
    assert!(segments.iter().all(|name| name.shelf == ShelfName::Log));
    let rows = disk.index().scan(&[], &[0xff], 10).unwrap();
    assert_eq!(rows.len(), 1, "only the place up to which it is indexed");
}

#[test]
fn a_committed_share_is_kept_until_retention_ends_and_through_a_renewal() {
    let committee = TestCommittee::tiered(Policy {
        retention_seconds: Some(10),
        ..Policy::default()
    });
    let store = committee.store(NODE_0);
    let tree = committee.tree(1);
    let share = committee.share(&tree, NODE_0, TIER_0);
    let certified = |deadline| [committee.certify(&tree, TIER_0, at(deadline), 1)];
    let uncommitted = || store.usage().unwrap().uncommitted_bytes;

    keep(&store, &share, 1000, "a").unwrap();
    assert!(uncommitted() > 0);
    assert_eq!(tell(&store, &certified(1000), at(2000)), 0);
    assert_eq!(uncommitted(), 0);
    assert_eq!(tell(&store, &[], at(11_000)), 0);

    // It votes again just before the end, and that vote outlives the first certificate.
    keep(&store, &share, 12_000, "a").unwrap();
    assert!(uncommitted() > 0);
    assert_eq!(tell(&store, &[], at(11_500)), 0);
    assert_eq!(tell(&store, &certified(12_000), at(22_000)), 0);
    assert_eq!(tell(&store, &[], at(22_001)), 1);
}

#[test]
fn quotas_bound_uncommitted_bytes_for_each_client_and_in_all() {
    let committee = TestCommittee::tiered(Policy::default());
    let share = |seed| committee.share(&committee.tree(seed), NODE_0, TIER_0);
    let probe = committee.store(NODE_0);
    keep(&probe, &share(0), 9, "a").unwrap();
    let bytes = probe.usage().unwrap().bytes;

    let limits = Limits {
        client_quota_bytes: 2 * bytes,
        total_quota_bytes: 3 * bytes,
        ..Limits::default()
    };
    let disk = Arc::new(MemoryDisk::default());
    let store = NodeStore::open(disk, NODE_0, committee.deployments(), limits.quotas()).unwrap();
    let put = |seed, by| keep(&store, &share(seed), 9, by).map_err(|error| error.to_string());
    assert_eq!(put(1, "a"), Ok(()));
    assert_eq!(put(2, "a"), Ok(()));
    assert_eq!(put(2, "a"), Ok(()));
    assert!(put(3, "a").unwrap_err().contains("client_quota_bytes"));
    assert_eq!(put(3, "b"), Ok(()));
    assert!(put(4, "b").unwrap_err().contains("total_quota_bytes"));
    let three_shares = Usage {
        shares: 3,
        bytes: 3 * bytes,
        uncommitted_bytes: 3 * bytes,
        lacking: 0,
    };
    assert_eq!(store.usage(), Ok(three_shares));

    let certificate = committee.certify(&committee.tree(1), TIER_0, at(9), 1);
    assert_eq!(tell(&store, &[certificate], at(5)), 0);
    assert_eq!(put(4, "a"), Ok(()));
}

#[test]
fn a_nodes_folder_that_is_in_use_foreign_or_newer_is_refused_and_left_untouched() {
    let committee = TestCommittee::tiered(Policy::default());
    let stranger = TestCommittee::tiered(Policy {
        horizon_seconds: 7,
        ..Policy::default()
    });
    let folder = TempDir::new().unwrap();
    let folder = folder.path();
    let ours = |folder: &Path| open(&committee, folder, NODE_0);
    let store = ours(folder).unwrap();
    store.save_notes().unwrap();
    assert_refused_untouched(folder, ours, "in use by another process");
    drop(store);

    let as_other_node = |folder: &Path| open(&committee, folder, NodeId::new(1));
    assert_refused_untouched(folder, as_other_node, "belongs to \"node-0\"");
    let as_stranger = |folder: &Path| open(&stranger, folder, NODE_0);
    assert_refused_untouched(folder, as_stranger, "another deployment");
    fs::write(folder.join("label.json"), r#"{"version":3}"#).unwrap();
    assert_refused_untouched(folder, ours, "format version 3");

    let foreign = TempDir::new().unwrap();
    fs::write(foreign.path().join("thesis.tex"), "precious").unwrap();
    assert_refused_untouched(foreign.path(), ours, "thesis.tex");
}

#[test]
fn the_chains_folder_is_refused_and_left_untouched_if_it_is_damaged() {
    let open = |folder: &Path| ChainFolder::open(folder, DeploymentDigest::from_bytes([1; 32]));
    let value = block(1, 20_000);
    let home = TempDir::new().unwrap();
    let closed = home.path().join("closed");
    let table = open(&closed).unwrap();
    let change = (b"key".to_vec(), Some(value.clone()));
    table.write(vec![change]).unwrap();
    assert_refused_untouched(&closed, open, "in use by another process");

    // A copy of a folder that is open is what a crash leaves.
    let crashed = home.path().join("crashed");
    fs::create_dir(&crashed).unwrap();
    for (name, bytes) in snapshot(&closed) {
        fs::write(crashed.join(name), bytes).unwrap();
    }
    drop(table);

    for folder in [closed, crashed] {
        let good = snapshot(&folder);
        let assert_refused_with = |names: &[&str], harmed: Option<&[u8]>, phrase: &str| {
            for name in names {
                match harmed {
                    Some(bytes) => fs::write(folder.join(name), bytes).unwrap(),
                    None => fs::remove_file(folder.join(name)).unwrap(),
                }
            }
            assert_refused_untouched(&folder, open, phrase);
            for &name in names {
                fs::write(folder.join(name), &good[name]).unwrap();
            }
        };
        let labels = ["label.json", "label.spare.json"];
        assert_refused_with(&labels, Some(b"{"), "damaged");
        assert_refused_with(&labels, None, "label.json is missing");

        let database = &good["store.redb"];
        let in_value = database
            .windows(16)
            .position(|bytes| bytes == &value[9000..9016]);
        let mut rotten = database.clone();
        rotten[in_value.unwrap()] ^= 1;
        for harmed in [&rotten, &database[..5000], &block(2, 100_000), b""] {
            assert_refused_with(&["store.redb"], Some(harmed), "damaged");
        }
        assert_refused_with(&["store.redb"], None, "damaged");

        assert_eq!(open(&folder).unwrap().get(b"key"), Ok(Some(value.clone())));
    }
}

#[test]
fn the_chain_takes_no_write_once_its_file_is_deleted() {
    let folder = TempDir::new().unwrap();
    let table = ChainFolder::open(folder.path(), DeploymentDigest::from_bytes([1; 32])).unwrap();
    let write = || table.write(vec![(b"key".to_vec(), Some(block(1, 10)))]);
    assert_eq!(write(), Ok(()));
    fs::remove_file(folder.path().join("store.redb")).unwrap();
    assert!(write().unwrap_err().to_string().contains("is missing"));
}
