//! A row of segments, to whose end records are appended. Nothing in one is ever written twice.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Mutex};

use super::disk::{Disk, DiskFile, FileName, SegmentName, ShelfName};
use super::place::{Extent, Place};
use super::record::{StoredRecord, Unwritten};
use super::table::{StoreError, unless_damaged};
use crate::base::sync::lock;

/// A segment takes no further record once it is this long.
pub const SEGMENT_BYTES: u64 = 32 << 20;

/// A segment that has been written to since the shelf was opened.
struct OpenSegment {
    name: SegmentName,
    file: Arc<dyn DiskFile>,
    written: AtomicU64,
    /// Locked during a sync, so that all who wait meanwhile share the next one.
    synced: Mutex<u64>,
    /// After a failed sync the system may call pages clean that never reached the disk, so a later
    /// sync that succeeds would prove nothing.
    failure: Mutex<Option<StoreError>>,
}

impl OpenSegment {
    /// Returns once the first `length` bytes survive a crash.
    fn sync_up_to(&self, length: u64) -> Result<(), StoreError> {
        let mut synced = lock(&self.synced);
        if *synced >= length {
            return Ok(());
        }
        if let Some(failure) = &*lock(&self.failure) {
            return Err(failure.clone());
        }
        let written = self.written.load(Ordering::Acquire);
        if let Err(error) = self.file.sync() {
            *lock(&self.failure) = Some(error.clone());
            // Or the next start would find these records in the cache, and trust them.
            _ = self.file.truncate(*synced);
            return Err(error);
        }
        *synced = written;
        Ok(())
    }
}

/// Which segments there are, and which records are on their way.
struct Contents {
    markers: BTreeMap<u32, u64>,
    /// Where the next record goes, unless it starts a new segment.
    end: Place,
    /// The records whose [`Appended`] lives.
    unsettled: BTreeSet<Place>,
}

/// One shelf of a disk, which no other may write to meanwhile.
pub struct Shelf {
    disk: Arc<dyn Disk>,
    name: ShelfName,
    /// Locked during a write. Each start begins a new segment, so nothing is written after a torn
    /// record.
    open: Mutex<Option<Arc<OpenSegment>>>,
    contents: Mutex<Contents>,
    has_passed_damage: AtomicBool,
}

/// A record that has been written, but may not yet survive a crash. It counts as unsettled until
/// this is dropped.
pub struct Appended<'a> {
    /// Where it lies.
    pub extent: Extent,
    shelf: &'a Shelf,
    segment: Arc<OpenSegment>,
}

impl Appended<'_> {
    /// Returns once it survives a crash. Records that wait at the same time share one sync.
    pub fn sync(&self) -> Result<(), StoreError> {
        self.segment.sync_up_to(self.extent.end().offset)
    }
}

impl Drop for Appended<'_> {
    fn drop(&mut self) {
        let mut contents = lock(&self.shelf.contents);
        contents.unsettled.remove(&self.extent.place);
    }
}

impl Shelf {
    /// Lists its segments, and reads none.
    pub fn open(disk: Arc<dyn Disk>, name: ShelfName) -> Result<Self, StoreError> {
        let segments = disk.segments()?.into_iter();
        let markers: BTreeMap<u32, u64> = segments
            .filter(|segment| segment.shelf == name)
            .map(|segment| (segment.number, segment.marker))
            .collect();
        let last = markers.keys().next_back().copied().unwrap_or(0);
        let contents = Contents {
            markers,
            end: Place::start_of(last.saturating_add(1)),
            unsettled: BTreeSet::new(),
        };
        Ok(Self {
            disk,
            name,
            open: Mutex::new(None),
            contents: Mutex::new(contents),
            has_passed_damage: AtomicBool::new(false),
        })
    }

    /// Puts every further record after `place`, which may lie in a segment that is gone.
    pub fn skip_past(&self, place: Place) {
        let mut open = lock(&self.open);
        let mut contents = lock(&self.contents);
        if place > contents.end {
            *open = None;
            contents.end = Place::start_of(place.segment.saturating_add(1));
        }
    }

    /// The numbers of its segments, ascending.
    pub fn segments(&self) -> Vec<u32> {
        lock(&self.contents).markers.keys().copied().collect()
    }

    /// The place before which every record lies.
    pub fn end(&self) -> Place {
        lock(&self.contents).end
    }

    /// The place before which every record is settled.
    pub fn settled(&self) -> Place {
        let contents = lock(&self.contents);
        contents.unsettled.first().copied().unwrap_or(contents.end)
    }

    /// Writes a record, if that leaves `reserve` bytes of the disk free.
    pub fn append(&self, record: &Unwritten, reserve: u64) -> Result<Appended<'_>, StoreError> {
        let bytes = record.bytes();
        let mut open = lock(&self.open);
        if self.disk.room() < bytes + reserve {
            return Err(StoreError::Full);
        }
        let is_usable = |segment: &Arc<OpenSegment>| {
            segment.written.load(Ordering::Acquire) < SEGMENT_BYTES
                && lock(&segment.failure).is_none()
        };
        let segment = match open.clone().filter(is_usable) {
            Some(segment) => segment,
            None => {
                self.close(&mut open)?;
                open.insert(self.start_segment()?).clone()
            }
        };

        let offset = segment.written.load(Ordering::Acquire);
        let parts = record.parts(segment.name.marker);
        if let Err(error) = segment.file.write(offset, &parts) {
            if segment.file.truncate(offset).is_err() {
                _ = self.close(&mut open);
            }
            return Err(error);
        }
        segment.written.store(offset + bytes, Ordering::Release);
        let place = Place {
            segment: segment.name.number,
            offset,
        };
        let extent = Extent { place, bytes };
        let mut contents = lock(&self.contents);
        contents.unsettled.insert(place);
        contents.end = extent.end();
        Ok(Appended {
            extent,
            shelf: self,
            segment,
        })
    }

    /// Makes every record survive a crash. After a failure, those since the last sync are gone.
    pub fn sync(&self) -> Result<(), StoreError> {
        let Some(segment) = lock(&self.open).clone() else {
            return Ok(());
        };
        let synced = segment.sync_up_to(segment.written.load(Ordering::Acquire));
        if synced.is_err() {
            self.retire(segment.name.number);
        }
        synced
    }

    /// Puts no further record in this segment.
    pub fn retire(&self, segment: u32) {
        let mut open = lock(&self.open);
        if lock(&self.contents).end.segment == segment {
            _ = self.close(&mut open);
        }
    }

    fn close(&self, open: &mut Option<Arc<OpenSegment>>) -> Result<(), StoreError> {
        let Some(segment) = open.take() else {
            return Ok(());
        };
        lock(&self.contents).end = Place::start_of(segment.name.number.saturating_add(1));
        if lock(&segment.failure).is_some() {
            return Ok(());
        }
        segment.sync_up_to(segment.written.load(Ordering::Acquire))
    }

    fn start_segment(&self) -> Result<Arc<OpenSegment>, StoreError> {
        let name = SegmentName::fresh(self.name, self.end().segment);
        let file = self.disk.create(FileName::Segment(name));
        let file = file.inspect_err(|_| {
            _ = self.disk.remove(FileName::Segment(name));
            // If the file stays, the next start could take it for another with its number.
            lock(&self.contents).end = Place::start_of(name.number.saturating_add(1));
        })?;
        let mut contents = lock(&self.contents);
        contents.markers.insert(name.number, name.marker);
        Ok(Arc::new(OpenSegment {
            name,
            file,
            written: AtomicU64::new(0),
            synced: Mutex::new(0),
            failure: Mutex::new(None),
        }))
    }

    fn name_of(&self, number: u32) -> Result<SegmentName, StoreError> {
        match lock(&self.contents).markers.get(&number) {
            Some(&marker) => Ok(SegmentName {
                shelf: self.name,
                number,
                marker,
            }),
            None => Err(StoreError::Damaged("its file is missing".into())),
        }
    }

    /// A segment's file and marker.
    fn file(&self, number: u32) -> Result<(Arc<dyn DiskFile>, u64), StoreError> {
        let name = self.name_of(number)?;
        Ok((self.disk.open(FileName::Segment(name))?, name.marker))
    }

    /// The record that starts an extent.
    pub fn read(&self, extent: Extent) -> Result<StoredRecord, StoreError> {
        let (file, marker) = self.file(extent.place.segment)?;
        StoredRecord::read(&file, marker, extent.place.offset)
    }

    /// Every whole record within an extent.
    pub fn read_all(&self, extent: Extent) -> Result<Vec<StoredRecord>, StoreError> {
        let mut records = Vec::new();
        let Some((file, marker)) = unless_damaged(self.file(extent.place.segment))? else {
            return Ok(records);
        };
        let mut rest = extent.place.offset..extent.end().offset;
        let next =
            |rest| StoredRecord::find(&file, marker, rest, || ()).map_err(StoreError::or_damage);
        while let Some(record) = unless_damaged(next(rest.clone()))?.flatten() {
            rest.start = record.span.end;
            records.push(record);
        }
        Ok(records)
    }

    /// The first whole record at or after a place, with where it lies.
    pub fn find(&self, from: Place) -> Result<Option<(Extent, StoredRecord)>, StoreError> {
        let mut from = from;
        loop {
            let contents = lock(&self.contents);
            let Some((&segment, _)) = contents.markers.range(from.segment..).next() else {
                return Ok(None);
            };
            drop(contents);
            from = from.max(Place::start_of(segment));
            let found = unless_damaged(self.find_in_segment(from))?;
            // Its file has been deleted, with whatever was in it.
            self.has_passed_damage
                .fetch_or(found.is_none(), Ordering::Relaxed);
            if let Some(record) = found.flatten() {
                let Range { start, end } = record.span;
                let extent = Extent {
                    place: Place {
                        segment,
                        offset: start,
                    },
                    bytes: end - start,
                };
                return Ok(Some((extent, record)));
            }
            let Some(next) = segment.checked_add(1) else {
                return Ok(None);
            };
            from = Place::start_of(next);
        }
    }

    /// Whether [`Self::find`] has passed a damaged record since this was last asked.
    pub fn take_damage(&self) -> bool {
        self.has_passed_damage.swap(false, Ordering::Relaxed)
    }

    fn find_in_segment(&self, from: Place) -> Result<Option<StoredRecord>, StoreError> {
        let (file, marker) = self.file(from.segment)?;
        let on_damage = || self.has_passed_damage.store(true, Ordering::Relaxed);
        StoredRecord::find(&file, marker, from.offset..file.length()?, on_damage)
    }

    /// Syncs the segments from `place` on. A process that was killed may have left records in the
    /// system's cache only, and they must not be voted for as they are.
    pub fn sync_from(&self, place: Place) -> Result<(), StoreError> {
        let segments = self.segments().into_iter();
        for number in segments.filter(|&number| number >= place.segment) {
            if let Some((file, _)) = unless_damaged(self.file(number))? {
                file.sync()?;
            }
        }
        Ok(())
    }

    /// Gives back the space of all that is not `live` in a segment that lies before
    /// [`Self::settled`]. The extents must be ascending.
    pub fn reclaim(&self, segment: u32, live: &[Extent]) -> Result<(), StoreError> {
        let Some(name) = unless_damaged(self.name_of(segment))?.map(FileName::Segment) else {
            return Ok(());
        };
        if live.is_empty() {
            self.disk.remove(name)?;
            lock(&self.contents).markers.remove(&segment);
            return Ok(());
        }
        let Some(file) = unless_damaged(self.disk.open(name))? else {
            return Ok(());
        };
        let starts = std::iter::once(0).chain(live.iter().map(|extent| extent.end().offset));
        let ends = live.iter().map(|extent| extent.place.offset);
        for (start, end) in starts.zip(ends.chain([file.length()?])) {
            if start < end {
                file.punch(start..end)?;
            }
        }
        Ok(())
    }
}
