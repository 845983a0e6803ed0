//! Records on a shelf, among holes, damage, torn writes and failed syncs.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use bytes::Bytes;

use super::disk::{Disk, DiskFile, FileName, SegmentName, ShelfName};
use super::memory::MemoryDisk;
use super::record::Unwritten;
use super::shelf::{Extent, Place, Shelf};
use super::table::{StoreError, Table};
use crate::base::Sampler;
use crate::base::v2::store::CHUNK_BYTES;

/// How the syncs of a disk go.
#[derive(Default)]
struct Syncs {
    count: AtomicU64,
    fail: AtomicBool,
}

/// A disk, or one of its files, whose syncs are counted and can fail.
struct Watched<T> {
    inner: T,
    syncs: Arc<Syncs>,
}

impl Disk for Watched<MemoryDisk> {
    fn segments(&self) -> Result<Vec<SegmentName>, StoreError> {
        self.inner.segments()
    }

    fn open(&self, name: FileName) -> Result<Arc<dyn DiskFile>, StoreError> {
        self.inner.open(name)
    }

    fn create(&self, name: FileName) -> Result<Arc<dyn DiskFile>, StoreError> {
        Ok(Arc::new(Watched {
            inner: self.inner.create(name)?,
            syncs: self.syncs.clone(),
        }))
    }

    fn remove(&self, name: FileName) -> Result<(), StoreError> {
        self.inner.remove(name)
    }

    fn room(&self) -> u64 {
        self.inner.room()
    }

    fn index(&self) -> Arc<dyn Table> {
        self.inner.index()
    }

    fn check_index(&self) -> Result<(), StoreError> {
        self.inner.check_index()
    }

    fn clear_index(&self) -> Result<(), StoreError> {
        self.inner.clear_index()
    }

    fn shrink_index(&self) -> Result<(), StoreError> {
        self.inner.shrink_index()
    }
}

impl DiskFile for Watched<Arc<dyn DiskFile>> {
    fn length(&self) -> Result<u64, StoreError> {
        self.inner.length()
    }

    fn read(&self, span: Range<u64>) -> Result<Bytes, StoreError> {
        self.inner.read(span)
    }

    fn write(&self, offset: u64, parts: &[Bytes]) -> Result<(), StoreError> {
        self.inner.write(offset, parts)
    }

    fn sync(&self) -> Result<(), StoreError> {
        self.syncs.count.fetch_add(1, Ordering::Relaxed);
        match self.syncs.fail.load(Ordering::Relaxed) {
            true => Err(StoreError::Failed("the sync failed".into())),
            false => self.inner.sync(),
        }
    }

    fn truncate(&self, length: u64) -> Result<(), StoreError> {
        self.inner.truncate(length)
    }

    fn punch(&self, span: Range<u64>) -> Result<(), StoreError> {
        self.inner.punch(span)
    }
}

struct Rig {
    disk: Arc<Watched<MemoryDisk>>,
    shelf: Shelf,
}

impl Rig {
    fn new() -> Self {
        let disk = Arc::new(Watched {
            inner: MemoryDisk::default(),
            syncs: Arc::default(),
        });
        let shelf = Shelf::open(disk.clone(), ShelfName::Shares).unwrap();
        Self { disk, shelf }
    }

    fn restart(&mut self) {
        self.shelf = Shelf::open(self.disk.clone(), ShelfName::Shares).unwrap();
    }

    /// Stores a record whose description is one letter.
    fn add(&self, letter: u8, body: &[Bytes]) -> Extent {
        let description = [letter];
        let appended = self.shelf.append(&Unwritten::new(&description, body), 0);
        let appended = appended.unwrap();
        appended.sync().unwrap();
        appended.extent
    }

    fn first_file(&self) -> Arc<dyn DiskFile> {
        let name = self.disk.segments().unwrap()[0];
        self.disk.open(FileName::Segment(name)).unwrap()
    }

    fn flip(&self, offset: u64, bit: u64) {
        let file = self.first_file();
        let byte = file.read(offset..offset + 1).unwrap()[0];
        file.write(offset, &[vec![byte ^ 1 << bit].into()]).unwrap();
    }

    /// The letters of the records that a replay finds, and whose bodies are whole.
    fn letters(&self) -> String {
        let mut letters = String::new();
        let mut place = Place::default();
        while let Some((extent, record)) = self.shelf.find(place).unwrap() {
            place = extent.end();
            letters.extend(record.check().ok().map(|()| record.description[0] as char));
        }
        letters
    }
}

fn body(length: u64) -> [Bytes; 1] {
    [Sampler::new(length, "body", 0)
        .bytes(length as usize)
        .into()]
}

#[test]
fn a_flipped_bit_costs_its_own_record_and_no_other() {
    let rig = Rig::new();
    let [_, middle, _] = [b'a', b'b', b'c'].map(|letter| rig.add(letter, &body(9)));
    for offset in middle.place.offset..middle.end().offset {
        for bit in 0..8 {
            rig.flip(offset, bit);
            assert_eq!(rig.letters(), "ac", "bit {bit} of byte {offset}");
            rig.flip(offset, bit);
        }
    }
    assert_eq!(rig.letters(), "abc");
}

#[test]
fn any_part_of_a_body_is_read_and_checked_by_itself() {
    let rig = Rig::new();
    let [whole] = body(2 * CHUNK_BYTES + 10);
    let parts = [whole.slice(..7), Bytes::new(), whole.slice(7..)];
    let extent = rig.add(b'a', &parts);
    let record = rig.shelf.read(extent).unwrap();
    rig.flip(extent.end().offset - 1, 0);

    let across = CHUNK_BYTES as usize - 5..CHUNK_BYTES as usize + 5;
    let read = record.body(across.start as u64..across.end as u64);
    assert_eq!(read, Ok(whole.slice(across)));
    assert!(record.body(2 * CHUNK_BYTES..2 * CHUNK_BYTES + 1).is_err());
    assert!(record.body(0..3 * CHUNK_BYTES).is_err());
    assert!(record.check().is_err());
}

#[test]
fn a_torn_tail_is_passed_over_and_nothing_is_written_after_it() {
    for kept in 0..Unwritten::new(b"b", &body(9)).bytes() {
        let mut rig = Rig::new();
        rig.add(b'a', &body(9));
        let torn = rig.add(b'b', &body(9)).place;
        rig.first_file().truncate(torn.offset + kept).unwrap();
        rig.restart();
        assert!(rig.add(b'c', &body(9)).place.segment > torn.segment);
        assert_eq!(rig.letters(), "ac");
    }
}

#[test]
fn a_record_is_found_after_a_hole_of_any_length() {
    // The search reads a chunk at a time, and a marker may lie across two.
    for length in CHUNK_BYTES - 40..CHUNK_BYTES - 15 {
        let rig = Rig::new();
        rig.add(b'a', &body(length));
        let live = rig.add(b'b', &body(9));
        rig.add(b'c', &body(9));
        rig.shelf.retire(live.place.segment);
        rig.shelf.reclaim(live.place.segment, &[live]).unwrap();
        assert_eq!(rig.letters(), "b");
        rig.shelf.reclaim(live.place.segment, &[]).unwrap();
        assert_eq!(rig.disk.segments(), Ok(Vec::new()));
    }
}

#[test]
fn a_record_within_a_block_is_not_taken_for_one_of_the_shelf() {
    let other = Rig::new();
    let forged = other.add(b'x', &body(9));
    let forged = other.first_file().read(0..forged.bytes).unwrap();

    let rig = Rig::new();
    rig.add(b'a', &[forged]);
    rig.add(b'b', &body(9));
    rig.flip(0, 0);
    assert_eq!(rig.letters(), "b");
}

#[test]
fn records_that_wait_together_share_a_sync_and_are_unsettled_until_dropped() {
    let rig = Rig::new();
    let append = || rig.shelf.append(&Unwritten::new(b"a", &[]), 0).unwrap();
    let [first, second] = [append(), append()];
    first.sync().unwrap();
    second.sync().unwrap();
    assert_eq!(rig.disk.syncs.count.load(Ordering::Relaxed), 1);

    let end = second.extent.end();
    drop(second);
    assert_eq!(rig.shelf.settled(), first.extent.place);
    drop(first);
    assert_eq!(rig.shelf.settled(), end);
}

#[test]
fn a_failed_sync_fails_all_that_it_covered_for_good() {
    let rig = Rig::new();
    let stored = rig.add(b'a', &body(9));
    let append = || rig.shelf.append(&Unwritten::new(b"x", &[]), 0).unwrap();
    let [first, second] = [append(), append()];
    rig.disk.syncs.fail.store(true, Ordering::Relaxed);
    assert!(first.sync().is_err());
    rig.disk.syncs.fail.store(false, Ordering::Relaxed);
    assert!(second.sync().is_err());

    assert!(rig.add(b'b', &body(9)).place.segment > stored.place.segment);
    assert_eq!(rig.letters(), "ab");
}
