//! A node keeps all that it has voted for, for as long as it must, and a data folder is never harmed.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;
use std::sync::Arc;

use crate::common::{Committee, block, request};
use cito::internal::coding::cit::Tree;
use cito::internal::planner::PlanRequest;
use cito::internal::protocol::chain_rules::{Lookup, Record};
use cito::internal::protocol::node_rules::{Fate, Refusal};
use cito::internal::protocol::provenance::Scheme;
use cito::internal::protocol::{Policy, Time};
use cito::internal::store::Table;
use cito::internal::store::disk::DiskTable;
use cito::internal::store::memory::MemoryTable;
use cito::internal::store::shares::{Cursor, PutError, ShareStore, Usage};
use cito::internal::transport::limits::Limits;
use tempfile::TempDir;

fn tiered(policy: Policy) -> Committee {
    Committee::new(
        &PlanRequest {
            scheme: Scheme::KDispersal,
            optimistic: true,
            ..request(20, 8)
        },
        policy,
    )
}

fn on_disk(committee: &Committee, folder: &Path) -> ShareStore {
    let table = DiskTable::open(folder, "node-0", committee.deployment.digest()).unwrap();
    ShareStore::new(
        committee.deployment.clone(),
        Arc::new(table),
        Limits::default(),
    )
}

fn unknown(now: Time) -> Lookup {
    Lookup { now, record: None }
}

fn committed(committee: &Committee, tree: &Tree, deadline: Time, now: Time) -> Lookup {
    Lookup {
        now,
        record: Some(Record {
            height: 1,
            certificate: committee.certify(tree, 0, deadline, 0..1),
            invalid_at: None,
        }),
    }
}

#[test]
fn a_share_only_grows_and_its_deadline_only_moves_later_across_restarts() {
    let (committee, folder) = (tiered(Policy::default()), TempDir::new().unwrap());
    let (tree, plan) = (committee.tree(1), committee.deployment.plan());
    let (commitment, full) = (tree.header().commitment(), plan.share(0, 2).symbols());
    let restarted = || on_disk(&committee, folder.path());
    let top_up = committee
        .deliver(
            &tree,
            0,
            2,
            &plan.share(0, 2).beyond(&plan.share(0, 0)).symbols(),
        )
        .unwrap();

    assert!(matches!(
        restarted().put(&top_up, 100, "a"),
        Err(PutError::Refused(Refusal::Incomplete(_)))
    ));
    restarted()
        .put(&committee.share(&tree, 0, 0), 100, "a")
        .unwrap();
    restarted().put(&top_up, 900, "a").unwrap();
    restarted()
        .put(&committee.share(&tree, 0, 0), 200, "b")
        .unwrap();

    let store = restarted();
    assert_eq!(store.settle(commitment, &unknown(900)), Ok(Fate::Wait));
    let record = store.record(commitment).unwrap().unwrap();
    assert_eq!(
        (
            record.deadline,
            record.held.iter().copied().collect::<Vec<_>>()
        ),
        (900, full.clone())
    );
    let expected: BTreeMap<_, _> = committee
        .share(&tree, 0, 2)
        .bundles()
        .iter()
        .flat_map(|bundle| bundle.symbols())
        .collect();
    assert_eq!(store.symbols(record, &full), Ok(expected));
}

#[test]
fn a_delete_checks_the_deadline_again_and_leaves_nothing_behind() {
    let (committee, table) = (tiered(Policy::default()), Arc::new(MemoryTable::default()));
    let store = ShareStore::new(
        committee.deployment.clone(),
        table.clone(),
        Limits::default(),
    );
    let tree = committee.tree(1);
    let (commitment, share) = (tree.header().commitment(), committee.share(&tree, 0, 0));
    store.put(&share, 100, "a").unwrap();
    let answered = unknown(101);
    store.put(&share, 500, "b").unwrap();
    assert_eq!(store.settle(commitment, &answered), Ok(Fate::Wait));
    assert_eq!(store.settle(commitment, &unknown(501)), Ok(Fate::Drop));
    assert_eq!(
        (store.usage(), table.keys(&[], &[0xff], 10)),
        (Ok(Usage::default()), Ok(Vec::new()))
    );
}

#[test]
fn a_committed_share_is_kept_until_retention_ends_and_through_a_renewal() {
    let committee = tiered(Policy {
        retention_seconds: Some(10),
        ..Policy::default()
    });
    let store = ShareStore::new(
        committee.deployment.clone(),
        Arc::new(MemoryTable::default()),
        Limits::default(),
    );
    let tree = committee.tree(1);
    let (commitment, due) = (tree.header().commitment(), |now| {
        store.due(&mut Cursor::default(), now, 10).unwrap().len()
    });
    store.put(&committee.share(&tree, 0, 0), 1000, "a").unwrap();
    assert_eq!(due(0), 1);
    assert_eq!(
        store.settle(commitment, &committed(&committee, &tree, 1000, 2000)),
        Ok(Fate::Keep(11_000))
    );
    assert_eq!(
        (
            due(11_000),
            due(11_001),
            store.usage().unwrap().uncommitted_bytes
        ),
        (0, 1, 0)
    );

    // It votes again just before the end, and that vote outlives the first certificate.
    store
        .put(&committee.share(&tree, 0, 0), 12_000, "a")
        .unwrap();
    assert_eq!(
        store.settle(commitment, &committed(&committee, &tree, 1000, 11_500)),
        Ok(Fate::Wait)
    );
    assert_eq!(
        store.settle(commitment, &committed(&committee, &tree, 12_000, 22_000)),
        Ok(Fate::Keep(22_000))
    );
    assert_eq!(
        store.settle(commitment, &committed(&committee, &tree, 12_000, 22_001)),
        Ok(Fate::Drop)
    );
}

#[test]
fn quotas_bound_uncommitted_bytes_for_each_client_and_in_all() {
    let committee = tiered(Policy::default());
    let with = |limits| {
        ShareStore::new(
            committee.deployment.clone(),
            Arc::new(MemoryTable::default()),
            limits,
        )
    };
    let share = |seed| committee.share(&committee.tree(seed), 0, 0);
    let probe = with(Limits::default());
    probe.put(&share(0), 9, "a").unwrap();
    let bytes = probe.usage().unwrap().bytes;

    let store = with(Limits {
        client_quota_bytes: 2 * bytes,
        total_quota_bytes: 3 * bytes,
        ..Limits::default()
    });
    let put = |seed, client| {
        store
            .put(&share(seed), 9, client)
            .map_err(|error| error.to_string())
    };
    assert_eq!(
        [put(1, "a"), put(2, "a"), put(2, "a")],
        [Ok(()), Ok(()), Ok(())]
    );
    assert!(put(3, "a").unwrap_err().contains("client_quota_bytes"));
    assert_eq!(put(3, "b"), Ok(()));
    assert!(put(4, "b").unwrap_err().contains("total_quota_bytes"));
    assert_eq!(
        store.usage(),
        Ok(Usage {
            shares: 3,
            bytes: 3 * bytes,
            uncommitted_bytes: 3 * bytes
        })
    );

    let tree = committee.tree(1);
    assert_eq!(
        store.settle(
            tree.header().commitment(),
            &committed(&committee, &tree, 9, 5)
        ),
        Ok(Fate::Keep(Time::MAX))
    );
    assert_eq!(put(4, "a"), Ok(()));
}

fn snapshot(folder: &Path) -> BTreeMap<String, Vec<u8>> {
    let files = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap());
    files
        .map(|file| {
            (
                file.file_name().to_string_lossy().into(),
                fs::read(file.path()).unwrap(),
            )
        })
        .collect()
}

#[track_caller]
fn assert_refused_untouched(folder: &Path, owner: &str, deployment: [u8; 32], phrase: &str) {
    let before = snapshot(folder);
    let message = DiskTable::open(folder, owner, &deployment)
        .err()
        .expect("it was opened")
        .to_string();
    assert!(
        message.contains(phrase) && message.contains(&*folder.to_string_lossy()),
        "{message}"
    );
    assert!(snapshot(folder) == before, "the folder was changed");
}

#[test]
fn a_folder_that_is_in_use_foreign_newer_or_damaged_is_refused_and_left_untouched() {
    let (home, ours, value) = (TempDir::new().unwrap(), [1; 32], block(1, 20_000));
    let (closed, crashed) = (home.path().join("closed"), home.path().join("crashed"));
    let table = DiskTable::open(&closed, "node-0", &ours).unwrap();
    table
        .write(vec![(b"key".to_vec(), Some(value.clone()))])
        .unwrap();
    assert_refused_untouched(&closed, "node-0", ours, "in use by another process");
    fs::create_dir(&crashed).unwrap();
    snapshot(&closed)
        .into_iter()
        .for_each(|(name, bytes)| fs::write(crashed.join(name), bytes).unwrap());
    drop(table);

    for folder in [closed, crashed] {
        assert_refused_untouched(&folder, "node-1", ours, "belongs to \"node-0\"");
        assert_refused_untouched(&folder, "node-0", [2; 32], "another deployment");
        let good = snapshot(&folder);
        let mut rotten = good["store.redb"].clone();
        let at = rotten
            .windows(16)
            .position(|bytes| bytes == &value[9000..9016])
            .unwrap();
        rotten[at] ^= 1;
        let harms = [
            (
                "label.json",
                Some(br#"{"version":2}"#.to_vec()),
                "format version 2",
            ),
            ("label.json", Some(b"{".to_vec()), "damaged"),
            ("label.json", None, "label.json is missing"),
            ("store.redb", Some(rotten), "damaged"),
            (
                "store.redb",
                Some(good["store.redb"][..5000].to_vec()),
                "damaged",
            ),
            ("store.redb", Some(block(2, 100_000).to_vec()), "damaged"),
            ("store.redb", Some(Vec::new()), "damaged"),
            ("store.redb", None, "damaged"),
        ];
        for (name, harmed, phrase) in harms {
            harmed
                .map_or_else(
                    || fs::remove_file(folder.join(name)),
                    |bytes| fs::write(folder.join(name), bytes),
                )
                .unwrap();
            assert_refused_untouched(&folder, "node-0", ours, phrase);
            fs::write(folder.join(name), &good[name]).unwrap();
        }
        assert_eq!(
            DiskTable::open(&folder, "node-0", &ours)
                .unwrap()
                .get(b"key"),
            Ok(Some(value.clone()))
        );
    }

    let foreign = TempDir::new().unwrap();
    fs::write(foreign.path().join("thesis.tex"), "precious").unwrap();
    assert_refused_untouched(foreign.path(), "node-0", ours, "thesis.tex");
}
