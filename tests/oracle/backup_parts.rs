//! A backup's parts, one at a time: what the store does meanwhile, and what a sender can get wrong.

use std::sync::Arc;

use bytes::Bytes;
use cito::internal::base::{Height, Time};
use cito::internal::protocol::Policy;
use cito::internal::protocol::pages::{Fact, LogEntry, Mark, SealKey};
use cito::internal::store::backup::{Part, Sink, Source, WriteError};
use cito::internal::store::log::ChainSink;
use cito::internal::store::memory::{MemoryDisk, MemoryTable};
use cito::internal::store::node::{NodeSink, NodeSource, NodeStore};
use cito::internal::store::quota::Account;
use cito::internal::transport::Limits;
use tempfile::TempDir;

use crate::common::feed::tell;
use crate::common::{NODE_0, TIER_0, TestCommittee, at};

/// A store with a share that is kept until 100, and after it one that is committed.
fn store_of_two(committee: &TestCommittee) -> Arc<NodeStore> {
    let store = committee.store(NODE_0);
    for seed in [1, 2] {
        let share = committee.share(&committee.tree(seed), NODE_0, TIER_0);
        store.keep(&share, at(100), &Account::default()).unwrap();
    }
    let certificate = committee.certify(&committee.tree(2), TIER_0, at(100), 1);
    tell(&store, &[certificate], at(50));
    store
}

/// The parts up to the first that `is_last`.
fn read_until(source: &mut NodeSource, is_last: impl Fn(&Part) -> bool) -> Vec<Part> {
    let mut parts = Vec::new();
    while !parts.last().is_some_and(&is_last) {
        parts.push(source.next_part().unwrap());
    }
    parts.retain(|part| *part != Part::Pause);
    parts
}

fn is_end(part: &Part) -> bool {
    matches!(part, Part::End { .. })
}

fn write(sink: &mut dyn Sink, parts: &[Part]) -> Result<(), WriteError> {
    parts.iter().try_for_each(|part| sink.take(part.clone()))
}

#[track_caller]
fn assert_unfit(sink: &mut dyn Sink, parts: &[Part], phrase: &str) {
    match write(sink, parts) {
        Err(WriteError::Unfit(reason)) => assert!(reason.contains(phrase), "{reason}"),
        other => panic!("{other:?}, and not {phrase:?}"),
    }
}

#[test]
fn a_share_that_expires_while_it_is_sent_is_dropped_and_is_no_damage() {
    let committee = TestCommittee::tiered(Policy::default());
    let store = store_of_two(&committee);
    let mut source = NodeSource::new(store.clone()).unwrap();
    let mut parts = read_until(&mut source, |part| matches!(part, Part::Share { .. }));
    assert_eq!(tell(&store, &[], at(101)), 1);
    store.reclaim().unwrap();
    let later = committee.share(&committee.tree(3), NODE_0, TIER_0);
    store.keep(&later, at(900), &Account::default()).unwrap();
    parts.extend(read_until(&mut source, is_end));
    assert!(parts.contains(&Part::Dropped));

    let disk = Arc::new(MemoryDisk::default());
    let mut sink = NodeSink::new(disk.clone());
    write(&mut sink, &parts).unwrap();
    assert_eq!([sink.contents().shares, sink.contents().damaged], [1, 0]);
    let quotas = Limits::default().quotas();
    let copy = NodeStore::open(disk, NODE_0, committee.deployments(), quotas).unwrap();
    assert_eq!(copy.usage().unwrap().shares, 1);
    assert_eq!(copy.latest_head().unwrap().time, at(101));
    let commitment = committee.tree(2).header().commitment();
    let read = |store: &NodeStore| {
        let record = store.record(commitment).unwrap().unwrap();
        let held = Vec::from_iter(record.held.iter().copied());
        store.symbols(&record, &held).unwrap()
    };
    assert_eq!(read(&copy), read(&store));
}

#[test]
fn a_nodes_backup_takes_no_part_that_is_altered_or_out_of_place_and_has_no_label_until_its_end() {
    let committee = TestCommittee::tiered(Policy::default());
    let mut source = NodeSource::new(store_of_two(&committee)).unwrap();
    let parts = read_until(&mut source, is_end);
    let [page, share, Part::Data(data), .., end] = &parts[..] else {
        panic!("{} parts of other kinds", parts.len());
    };
    let Part::Share { description, .. } = share else {
        panic!("a share follows the log");
    };
    let vast = Part::Share {
        description: description.clone(),
        body_bytes: u64::MAX,
        checksum: 0,
    };
    let mut altered = parts.clone();
    altered[2] = Part::Data([&[!data[0]], &data[1..]].concat().into());
    let cases = [
        (altered, "checksum"),
        (vec![vast], "longer than any"),
        (vec![share.clone(), end.clone()], "out of order"),
        (vec![Part::Data(data.clone())], "out of order"),
        (
            vec![share.clone(), Part::Data(Bytes::new())],
            "wrong length",
        ),
        (vec![Part::Page(Bytes::new())], "no known kind"),
        (
            vec![share.clone(), Part::Dropped, page.clone()],
            "after a share",
        ),
    ];
    for (parts, phrase) in cases {
        let mut sink = NodeSink::new(Arc::new(MemoryDisk::default()));
        assert_unfit(&mut sink, &parts, phrase);
    }

    // As `kill -9` leaves it.
    let folder = TempDir::new().unwrap();
    let digest = committee.deployment.digest();
    let mut sink = NodeSink::create(folder.path(), NODE_0.into(), digest).unwrap();
    write(&mut sink, &parts[..parts.len() - 1]).unwrap();
    drop(sink);
    let quotas = Limits::default().quotas();
    let opened = NodeStore::open_folder(folder.path(), NODE_0, committee.deployments(), quotas);
    let refusal = opened.err().unwrap().to_string();
    assert!(refusal.contains("label.json is missing"), "{refusal}");
}

#[test]
fn a_chains_backup_takes_only_a_log_that_leads_to_its_head() {
    let committee = TestCommittee::tiered(Policy::default());
    let key = SealKey::new(&[0; 32], committee.deployment.digest());
    let page_after = |start: Mark| {
        let height = start.height.number() + 1;
        let certificate = committee.certify(&committee.tree(height), TIER_0, at(100), 1);
        let entry = LogEntry {
            height: Height::new(height),
            fact: Fact::Committed(certificate),
        };
        key.seal(start, vec![entry], at(50))
    };
    let first = page_after(Mark::start());
    let second = page_after(first.end());
    let end = Part::End {
        head: Some(*second.head()),
        wall: Time::START,
    };
    let [first, second] = [first, second].map(|page| Part::Page(page.encode().into()));
    let fresh = || ChainSink::new(Arc::new(MemoryTable::default()), committee.deployments());
    let cases = [
        (vec![second.clone()], "does not lead on"),
        (vec![first.clone(), first.clone()], "does not lead on"),
        (vec![first.clone(), end.clone()], "does not end at its head"),
        (vec![Part::Proof(u64::MAX)], "longer than any"),
        (
            vec![Part::Proof(1), Part::Data("no".into())],
            "out of order",
        ),
    ];
    for (parts, phrase) in cases {
        assert_unfit(&mut fresh(), &parts, phrase);
    }

    let mut sink = fresh();
    let junk = Part::Data("junk".into());
    write(&mut sink, &[first, second, Part::Proof(4), junk, end]).unwrap();
    assert_eq!(sink.contents().height, Height::new(2));
    assert_eq!([sink.contents().proofs, sink.contents().damaged], [0, 1]);
}
