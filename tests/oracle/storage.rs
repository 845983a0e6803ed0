//! A node keeps all that it has voted for, for as long as it must, and never harms a data folder.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;
use std::sync::Arc;

use cito::internal::base::{DeploymentDigest, Height, NodeId, Role, Tier, Time};
use cito::internal::coding::cit::Tree;
use cito::internal::protocol::Policy;
use cito::internal::protocol::chain_rules::{Lookup, Record};
use cito::internal::protocol::node_rules::{Delivery, Fate, Refusal};
use cito::internal::store::Table;
use cito::internal::store::disk::DiskTable;
use cito::internal::store::memory::MemoryTable;
use cito::internal::store::quota::Account;
use cito::internal::store::shares::{Cursor, KeepError, ShareStore, Usage};
use cito::internal::transport::Limits;
use tempfile::TempDir;

use crate::common::{NODE_0, TIER_0, TestCommittee, at, block};

const OWNER: Role = Role::Node(NODE_0);

fn keep(store: &ShareStore, share: &Delivery, deadline: u64, by: &str) -> Result<(), KeepError> {
    store.keep(share, at(deadline), &Account::new(by))
}

/// The chain's answer about a block that it does not know.
fn unknown(now: u64) -> Lookup {
    Lookup {
        now: at(now),
        record: None,
    }
}

/// Its answer about one that was certified with `deadline`.
fn committed(committee: &TestCommittee, tree: &Tree, deadline: u64, now: u64) -> Lookup {
    Lookup {
        now: at(now),
        record: Some(Record {
            height: Height::new(1),
            certificate: committee.certify(tree, TIER_0, at(deadline), 1),
            invalid_at: None,
        }),
    }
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
fn assert_refused_untouched(folder: &Path, owner: Role, digest: DeploymentDigest, phrase: &str) {
    let before = snapshot(folder);
    let opened = DiskTable::open(folder, owner, digest);
    let message = opened.err().expect("it was opened").to_string();
    assert!(message.contains(phrase), "{message}");
    assert!(message.contains(&*folder.to_string_lossy()), "{message}");
    assert!(snapshot(folder) == before, "the folder was changed");
}

#[test]
fn a_share_only_grows_and_its_deadline_only_moves_later_across_restarts() {
    let committee = TestCommittee::tiered(Policy::default());
    let folder = TempDir::new().unwrap();
    let restarted = || {
        let table = DiskTable::open(folder.path(), OWNER, committee.deployment.digest());
        committee.store(Arc::new(table.unwrap()))
    };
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
    assert_eq!(store.settle(commitment, &unknown(900)), Ok(Fate::Wait));
    let record = store.record(commitment).unwrap().unwrap();
    let full = share_in(last_tier).symbols();
    assert_eq!(record.deadline, at(900));
    assert_eq!(Vec::from_iter(record.held.iter().copied()), full);
    let whole = committee.share(&tree, NODE_0, last_tier);
    let expected = whole.bundles().iter().flat_map(|bundle| bundle.symbols());
    assert_eq!(store.symbols(record, &full), Ok(expected.collect()));
}

#[test]
fn a_delete_checks_the_deadline_again_and_leaves_nothing_behind() {
    let committee = TestCommittee::tiered(Policy::default());
    let table = Arc::new(MemoryTable::default());
    let store = committee.store(table.clone());
    let tree = committee.tree(1);
    let commitment = tree.header().commitment();
    let share = committee.share(&tree, NODE_0, TIER_0);

    keep(&store, &share, 100, "a").unwrap();
    let answered = unknown(101);
    keep(&store, &share, 500, "b").unwrap();
    assert_eq!(store.settle(commitment, &answered), Ok(Fate::Wait));
    assert_eq!(store.settle(commitment, &unknown(501)), Ok(Fate::Drop));
    assert_eq!(store.usage(), Ok(Usage::default()));
    assert_eq!(table.keys(&[], &[0xff], 10), Ok(Vec::new()));
}

#[test]
fn a_committed_share_is_kept_until_retention_ends_and_through_a_renewal() {
    let committee = TestCommittee::tiered(Policy {
        retention_seconds: Some(10),
        ..Policy::default()
    });
    let store = committee.store(Arc::new(MemoryTable::default()));
    let tree = committee.tree(1);
    let share = committee.share(&tree, NODE_0, TIER_0);
    let due = |now| store.due(&mut Cursor::default(), at(now), 10).unwrap();
    let settle = |deadline, now| {
        let lookup = committed(&committee, &tree, deadline, now);
        store.settle(tree.header().commitment(), &lookup)
    };

    keep(&store, &share, 1000, "a").unwrap();
    assert_eq!(due(0).len(), 1);
    assert_eq!(settle(1000, 2000), Ok(Fate::Keep(at(11_000))));
    assert_eq!(due(11_000).len(), 0);
    assert_eq!(due(11_001).len(), 1);
    assert_eq!(store.usage().unwrap().uncommitted_bytes, 0);

    // It votes again just before the end, and that vote outlives the first certificate.
    keep(&store, &share, 12_000, "a").unwrap();
    assert_eq!(settle(1000, 11_500), Ok(Fate::Wait));
    assert_eq!(settle(12_000, 22_000), Ok(Fate::Keep(at(22_000))));
    assert_eq!(settle(12_000, 22_001), Ok(Fate::Drop));
}

#[test]
fn quotas_bound_uncommitted_bytes_for_each_client_and_in_all() {
    let committee = TestCommittee::tiered(Policy::default());
    let share = |seed| committee.share(&committee.tree(seed), NODE_0, TIER_0);
    let probe = committee.store(Arc::new(MemoryTable::default()));
    keep(&probe, &share(0), 9, "a").unwrap();
    let bytes = probe.usage().unwrap().bytes;

    let limits = Limits {
        client_quota_bytes: 2 * bytes,
        total_quota_bytes: 3 * bytes,
        ..Limits::default()
    };
    let table = Arc::new(MemoryTable::default());
    let store = ShareStore::new(committee.deployments(), table, limits.quotas());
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
    };
    assert_eq!(store.usage(), Ok(three_shares));

    let tree = committee.tree(1);
    let lookup = committed(&committee, &tree, 9, 5);
    let fate = store.settle(tree.header().commitment(), &lookup);
    assert_eq!(fate, Ok(Fate::Keep(Time::NEVER)));
    assert_eq!(put(4, "a"), Ok(()));
}

#[test]
fn a_folder_that_is_in_use_foreign_newer_or_damaged_is_refused_and_left_untouched() {
    let ours = DeploymentDigest::from_bytes([1; 32]);
    let theirs = DeploymentDigest::from_bytes([2; 32]);
    let value = block(1, 20_000);
    let home = TempDir::new().unwrap();
    let closed = home.path().join("closed");
    let table = DiskTable::open(&closed, OWNER, ours).unwrap();
    let change = (b"key".to_vec(), Some(value.clone()));
    table.write(vec![change]).unwrap();
    assert_refused_untouched(&closed, OWNER, ours, "in use by another process");

    // A copy of a folder that is open is what a crash leaves.
    let crashed = home.path().join("crashed");
    fs::create_dir(&crashed).unwrap();
    for (name, bytes) in snapshot(&closed) {
        fs::write(crashed.join(name), bytes).unwrap();
    }
    drop(table);

    for folder in [closed, crashed] {
        let other_node = Role::Node(NodeId::new(1));
        assert_refused_untouched(&folder, other_node, ours, "belongs to \"node-0\"");
        assert_refused_untouched(&folder, OWNER, theirs, "another deployment");

        let good = snapshot(&folder);
        let assert_refused_with = |name: &str, harmed: Option<&[u8]>, phrase: &str| {
            let path = folder.join(name);
            match harmed {
                Some(bytes) => fs::write(&path, bytes).unwrap(),
                None => fs::remove_file(&path).unwrap(),
            }
            assert_refused_untouched(&folder, OWNER, ours, phrase);
            fs::write(&path, &good[name]).unwrap();
        };
        assert_refused_with("label.json", Some(br#"{"version":2}"#), "format version 2");
        assert_refused_with("label.json", Some(b"{"), "damaged");
        assert_refused_with("label.json", None, "label.json is missing");

        let database = &good["store.redb"];
        let in_value = database
            .windows(16)
            .position(|bytes| bytes == &value[9000..9016]);
        let mut rotten = database.clone();
        rotten[in_value.unwrap()] ^= 1;
        assert_refused_with("store.redb", Some(&rotten), "damaged");
        assert_refused_with("store.redb", Some(&database[..5000]), "damaged");
        assert_refused_with("store.redb", Some(&block(2, 100_000)), "damaged");
        assert_refused_with("store.redb", Some(b""), "damaged");
        assert_refused_with("store.redb", None, "damaged");

        let restored = DiskTable::open(&folder, OWNER, ours).unwrap();
        assert_eq!(restored.get(b"key"), Ok(Some(value.clone())));
    }

    let foreign = TempDir::new().unwrap();
    fs::write(foreign.path().join("thesis.tex"), "precious").unwrap();
    assert_refused_untouched(foreign.path(), OWNER, ours, "thesis.tex");
}
