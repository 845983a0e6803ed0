//! A data folder of release 1 is migrated in place, and no crash, full disk or damage costs more
//! than it must. `formats.rs` opens folders that release 1 really wrote.

use std::fs;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use bytes::Bytes;
use cito::internal::base::{Commitment, Height, Sampler, Time};
use cito::internal::coding::Header;
use cito::internal::protocol::pages::{Fact, LogEntry, Mark, SealKey};
use cito::internal::protocol::{Certificate, Policy, Scheme};
use cito::internal::store::chain_folder::ChainFolder;
use cito::internal::store::log::ChainLog;
use cito::internal::store::node::NodeStore;
use cito::internal::store::{Change, Row, StoreError, Table};
use rustix::process::Signal;
use tempfile::TempDir;

use crate::common::old_folders::{OldCluster, OldShare, bytes_in, write_chain};
use crate::common::old_node::{OldNode, damage};
use crate::common::processes::Cluster;
use crate::common::schemes::committee;
use crate::common::{NODE_0, TIER_0, TestCommittee, at, block, number};

/// What a node's store leaves free of its disk.
const RESERVE: u64 = 4 << 20;
const NO_ROOM: &str = "cannot be migrated, since the disk is full. Nothing is lost";

/// Tells the store that the chain's time is `now`, and gives the blocks whose shares it drops.
fn expire(old: &OldNode, store: &NodeStore, now: Time) -> Vec<Commitment> {
    let key = SealKey::new(&[0; 32], old.committee.deployment.digest());
    let page = key.seal(Mark::start(), Vec::new(), now);
    store.follow(&page).unwrap();
    store.expire(page.head()).unwrap()
}

/// Whether the node counts toward f, once a chain has said that it may have voted before.
fn is_exposed(old: &OldNode, store: &NodeStore) -> bool {
    expire(old, store, at(1));
    store.note_past(true, at(1), Duration::from_secs(60));
    store.exposed_until().is_some()
}

#[test]
fn every_kind_of_share_keeps_its_symbols_and_its_terms() {
    let committees = [
        TestCommittee::tiered(Policy::default()),
        committee(Scheme::KSecure, 7, 2),
        committee(Scheme::Fingerprint, 7, 2),
        committee(Scheme::FingerprintTree, 7, 2),
    ];
    for committee in committees {
        let old = OldNode::new(committee, 12, 5000);
        drop(old.open());
        assert!(!old.database().exists());
        assert_eq!(old.version(), 2);
        // The terms must be in the records, and not in the index alone.
        fs::remove_file(old.folder().join("index.redb")).unwrap();
        let store = old.open();
        assert_eq!(old.missing_from(&store), [0; 0]);
        assert!(!is_exposed(&old, &store));

        let usage = store.usage().unwrap();
        let bytes = old.shares.iter().map(OldShare::bytes);
        assert_eq!(usage.bytes, bytes.clone().sum::<u64>());
        assert_eq!(
            usage.uncommitted_bytes,
            bytes.skip(1).step_by(2).sum::<u64>()
        );
        let mut by_end: Vec<&OldShare> = old.shares.iter().collect();
        let end = |share: &OldShare| share.kept_until.unwrap_or(share.deadline);
        by_end.sort_by_key(|share| end(share));
        for share in by_end {
            assert_eq!(expire(&old, &store, end(share)), []);
            let just_after = end(share) + Duration::from_millis(1);
            assert_eq!(expire(&old, &store, just_after), [share.commitment()]);
        }
    }
}

#[test]
fn kills_and_stops_during_the_migration_lose_nothing_and_it_ends() {
    let mut sampler = Sampler::new(1, "migration", 0);
    let mut cluster = Cluster::init(1, "--scheme fingerprint", "");
    let old = OldCluster::write(&cluster, 100, 100_000);
    for signal in [Signal::KILL, Signal::TERM].repeat(5) {
        let mut tries = 0..50;
        let came_in_time =
            tries.any(|_| old.interrupt_node(&mut cluster, NODE_0, signal, &mut sampler));
        assert!(came_in_time, "the migration always ended before the signal");
    }
    old.interrupt_chain(&mut cluster, &mut sampler);

    cluster.start_all();
    let status = cluster.status("");
    assert_eq!(number(&status["height"]), 100);
    assert_eq!(number(&status["nodes"][0]["shares"]), 100);
    for (seed, certificate) in (0..).zip(&old.log).step_by(10) {
        let commitment = certificate.header.commitment().to_string();
        cluster.assert_holds(&commitment, &block(seed, 100_000));
    }
    let repaired = cluster.cito("repair 0 --json").exits(0).json();
    assert_eq!(number(&repaired["intact"]), 100);
}

#[test]
fn a_disk_without_room_for_a_second_copy_is_enough() {
    let old = OldNode::new(committee(Scheme::Fingerprint, 4, 1), 90, 200_000);
    let share_bytes: u64 = old.shares.iter().map(OldShare::bytes).sum();
    let capacity = bytes_in(&old.folder()) + RESERVE + share_bytes / 8;
    let store = old.open_within(capacity).unwrap();
    assert_eq!(old.missing_from(&store), [0; 0]);
    assert!(!old.database().exists());
    assert!(!is_exposed(&old, &store));
}

#[test]
fn a_full_disk_loses_nothing_and_the_migration_goes_on_when_there_is_room() {
    let old = OldNode::new(committee(Scheme::Fingerprint, 4, 1), 30, 200_000);
    let refusal = old.open_within(RESERVE).err().unwrap();
    assert!(refusal.contains(NO_ROOM), "{refusal}");
    assert_eq!(
        old.version(),
        1,
        "nothing was deleted, so release 1 may go on"
    );

    // One share is too large for what is left even when all before it have made room.
    let mut old = old;
    let deployment = old.committee.deployment.clone();
    let blocks = (100..).map(|seed| deployment.encode(block(seed, 16_000_000)).unwrap());
    let mut late = blocks.filter(|coded| coded.header().commitment().as_bytes()[0] >= 0x40);
    let coded = late.next().unwrap();
    let held = deployment.coding().share(coded.header(), NODE_0, TIER_0);
    let held = held.symbols().into_iter().collect();
    old.shares
        .push(OldShare::new(&deployment, &*coded, held, at(1000)));
    old.write();
    // This only shrinks the file, to about the least that it can be.
    assert!(old.open_within(RESERVE).is_err());
    let capacity = bytes_in(&old.folder()) + RESERVE + 1_000_000;
    for _ in 0..2 {
        let refusal = old.open_within(capacity).err().unwrap();
        assert!(refusal.contains(NO_ROOM), "{refusal}");
        assert_eq!(old.version(), 2, "release 1 would find shares missing");
    }
    let store = old.open();
    assert_eq!(old.missing_from(&store), [0; 0]);
    assert!(!is_exposed(&old, &store));
}

#[test]
fn damage_costs_only_the_shares_that_it_touches() {
    const VICTIM: usize = 7;
    let old = OldNode::new(committee(Scheme::KSecure, 4, 1), 24, 30_000);
    let victim = &old.shares[VICTIM];
    let symbol = victim.symbols.values().next_back().unwrap().to_vec();
    let header = victim.header.encode();
    let key = [b"r", &victim.commitment().as_bytes()[..]].concat();
    let flip = |offset: usize, bit: u8| move |file: &mut [u8], at: usize| file[at + offset] ^= bit;
    let wipe_page = |file: &mut [u8], at: usize| file[at / 4096 * 4096..][..4096].fill(0);
    type Harm<'a> = &'a dyn Fn(&mut [u8], usize);
    let cases: [(&str, &[u8], Harm); 6] = [
        ("a symbol", &symbol, &flip(3, 1)),
        ("the root", &header, &flip(100, 1)),
        ("the header's tag", &header, &flip(0, 1)),
        ("the key's kind", &key, &flip(0, 1)),
        ("the key's commitment", &key, &flip(1, 0x80)),
        ("the record's page", &header, &wipe_page),
    ];
    for (what, pattern, harm) in cases {
        old.write();
        damage(&old.database(), pattern, harm);
        let store = old.open();
        let missing = old.missing_from(&store);
        assert_eq!(missing, [VICTIM], "{what}");
        assert!(is_exposed(&old, &store), "{what}");
    }
}

#[test]
fn a_damaged_database_is_never_written_to_for_room() {
    let old = OldNode::new(committee(Scheme::Fingerprint, 4, 1), 30, 200_000);
    let shard = old.shares[0].symbols.values().next().unwrap();
    damage(&old.database(), &shard[..32], |file, at| file[at] ^= 1);
    let before = fs::read(old.database()).unwrap();
    let capacity = bytes_in(&old.folder()) + RESERVE + 2_000_000;
    let refusal = old.open_within(capacity).err().unwrap();
    assert!(refusal.contains(NO_ROOM), "{refusal}");
    assert!(fs::read(old.database()).unwrap() == before);
    assert_eq!(old.missing_from(&old.open()), [0]);
}

/// The chain's folder, on a disk that takes only so many more writes.
struct Filling(ChainFolder, AtomicUsize);

impl Table for Filling {
    fn get(&self, key: &[u8]) -> Result<Option<Bytes>, StoreError> {
        self.0.get(key)
    }

    fn scan(&self, from: &[u8], to: &[u8], limit: usize) -> Result<Vec<Row>, StoreError> {
        self.0.scan(from, to, limit)
    }

    fn write(&self, changes: Vec<Change>) -> Result<(), StoreError> {
        let left = self.1.load(Ordering::Relaxed).checked_sub(1);
        self.1
            .store(left.ok_or(StoreError::Full)?, Ordering::Relaxed);
        self.0.write(changes)
    }
}

#[test]
fn a_long_log_gains_its_running_hash_though_each_start_is_cut_short() {
    let committee = committee(Scheme::KSecure, 4, 1);
    let digest = committee.deployment.digest();
    let sample = committee.certify(&committee.tree(0), TIER_0, at(1000), 3);
    let of_length = |length| Certificate {
        header: Header::new(digest, length, vec![0x22; 32].into()),
        ..sample.clone()
    };
    let certificates: Vec<Certificate> = (0..9000).map(of_length).collect();
    let home = TempDir::new().unwrap();
    write_chain(home.path(), &committee.deployment, &certificates, at(900));

    let open_for_one_write = || {
        let folder = ChainFolder::open(home.path(), digest).unwrap();
        ChainLog::open(Arc::new(Filling(folder, 1.into())))
    };
    for _ in 0..2 {
        assert_eq!(open_for_one_write().err(), Some(StoreError::Full));
    }
    let log = open_for_one_write().unwrap();
    let mut reached = Mark::start();
    for (height, certificate) in (1..).map(Height::new).zip(certificates) {
        let fact = Fact::Committed(certificate);
        reached = reached.after(&LogEntry { height, fact });
        assert_eq!(log.mark(height), Ok(Some(reached)));
    }
    let tip = log.tip().unwrap();
    assert_eq!((tip.mark, tip.now), (reached, at(900)));
}
