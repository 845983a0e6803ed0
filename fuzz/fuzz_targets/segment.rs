//! A node's store opens whatever its segments hold, and serves no symbol that was damaged.
//!
//! The first byte of an input says whether the checksums of its records' fronts are made right, so
//! that their descriptions are reached. The rest is a segment of each shelf.
#![no_main]

use std::sync::Arc;

use bytes::Bytes;
use cito::internal::base::{Height, NodeId, Tier, Time};
use cito::internal::coding::Symbols;
use cito::internal::protocol::node_rules::{Delivery, Intake};
use cito::internal::store::disk::{Disk, FileName, SegmentName, ShelfName};
use cito::internal::store::memory::MemoryDisk;
use cito::internal::store::node::NodeStore;
use cito::internal::store::quota::Account;
use cito::internal::transport::Limits;
use cito_fuzz::log::{DEADLINE, PAGES};
use cito_fuzz::{SAMPLE, TREE, seed};

const NODE: NodeId = NodeId::new(0);
const MARKER: u64 = u64::from_be_bytes(*b"\xffmarker!");
const FRAME_BYTES: usize = 20;

fn open(disk: Arc<MemoryDisk>) -> NodeStore {
    let deployments = SAMPLE.file.deployment().clone().into();
    NodeStore::open(disk, NODE, deployments, Limits::default().quotas()).unwrap()
}

fn share() -> Delivery {
    let deployments = SAMPLE.file.deployment().clone().into();
    let intake = Intake::new(&deployments, NODE, TREE.header().clone(), Tier::CHEAPEST);
    intake.unwrap().cut_from(&*TREE).unwrap()
}

/// Gives each record in a row the marker, and the checksum that its front then has.
fn mend_fronts(mut segment: &mut [u8]) -> Option<()> {
    loop {
        let frame = segment.get_mut(..FRAME_BYTES)?;
        frame[..8].copy_from_slice(&MARKER.to_be_bytes());
        let description = u32::from_be_bytes(frame[8..12].try_into().unwrap()) as usize;
        let body = u64::from_be_bytes(frame[12..].try_into().unwrap()) as usize;
        let covered = FRAME_BYTES + description + 4 * body.div_ceil(1 << 16);
        let (front, rest) = segment.split_at_mut_checked(covered)?;
        let (checksum, rest) = rest.split_first_chunk_mut()?;
        *checksum = crc32fast::hash(front).to_be_bytes();
        segment = rest.get_mut(body..)?;
    }
}

/// A renewed share, and the log, each with either first byte.
fn samples() -> Vec<Vec<u8>> {
    let disk = Arc::new(MemoryDisk::default());
    let store = open(disk.clone());
    for deadline in [Time::from_millis(2000), DEADLINE] {
        store.keep(&share(), deadline, &Account::new("a")).unwrap();
    }
    for page in &*PAGES {
        store.follow(page).unwrap();
    }
    let mut samples = Vec::new();
    for name in disk.segments().unwrap() {
        let file = disk.open(FileName::Segment(name)).unwrap();
        let mut segment = file.read(0..file.length().unwrap()).unwrap().to_vec();
        mend_fronts(&mut segment);
        samples.extend([0, 1].map(|first| [&[first], &segment[..]].concat()));
    }
    samples
}

fn disk_with(segment: Bytes) -> Arc<MemoryDisk> {
    let disk = MemoryDisk::default();
    for shelf in [ShelfName::Shares, ShelfName::Log] {
        let name = SegmentName {
            shelf,
            number: 1,
            marker: MARKER,
        };
        let file = disk.create(FileName::Segment(name)).unwrap();
        file.write(0, std::slice::from_ref(&segment)).unwrap();
    }
    disk.into()
}

/// Whether the store serves the share. Unless its description was forged, that must be the true one.
fn serves(store: &NodeStore, may_be_forged: bool) -> bool {
    let Ok(Some(record)) = store.record(TREE.header().commitment()) else {
        return false;
    };
    let held = Vec::from_iter(record.held.iter().copied());
    let Ok(symbols) = store.symbols(&record, &held) else {
        return false;
    };
    for (id, symbol) in symbols {
        assert!(may_be_forged || TREE.symbol(id) == Some(&symbol));
    }
    true
}

libfuzzer_sys::fuzz_target!(init: seed("segment", samples()), |data: &[u8]| {
    let Some((first, segment)) = data.split_first() else {
        return;
    };
    let mut segment = segment.to_vec();
    let is_mended = first % 2 == 1;
    if is_mended {
        mend_fronts(&mut segment);
    }
    let store = open(disk_with(segment.into()));
    serves(&store, is_mended);
    store.marks().unwrap();
    store.pages_after(Height::EMPTY).unwrap();
    store.checkpoint().unwrap();
    store.reclaim().unwrap();
    if !is_mended {
        store.keep(&share(), DEADLINE, &Account::new("a")).unwrap();
        assert!(serves(&store, false));
    }
});
