//! A disk and a table in memory that fail, tear writes, lose what was not synced, and rot.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard};

use bytes::Bytes;
use cito::internal::base::Sampler;
use cito::internal::store::disk::{Disk, DiskFile, FileName, SegmentName};
use cito::internal::store::{Change, Row, StoreError, Table};

use super::cached_file::{CachedFile, Edit};

/// All that is in a table.
pub type Rows = BTreeMap<Vec<u8>, Bytes>;

/// What is wrong with a disk for a while.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Trouble {
    /// Half of the writes fail, some after a part was written.
    Writes,
    /// Half of the syncs fail.
    Syncs,
    /// It has no room, and half of the writes that are tried all the same fail.
    Full,
    /// It gives no byte of any file.
    Reads,
}

/// How often a disk has let its user down.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Harm {
    pub failed_writes: u64,
    /// A table's commit counts as a sync.
    pub failed_syncs: u64,
    /// Power cuts that cost something which had been written.
    pub lossy_cuts: u64,
}

/// A machine's storage: a node's files, and one table. Clones are handles on the same one.
#[derive(Clone)]
pub struct FaultyDisk(Arc<Mutex<Drive>>);

#[derive(Clone)]
struct Platters {
    /// Every file that there ever was, since one that is open outlives its name.
    files: Vec<CachedFile>,
    names: BTreeMap<FileName, usize>,
    /// Deletes that a power cut may undo.
    removed: Vec<(FileName, usize)>,
    rows: Rows,
    /// The keys whose value has a flipped bit.
    flipped_values: BTreeSet<Vec<u8>>,
    has_flipped_key: bool,
}

impl Platters {
    const BLANK: Self = Self {
        files: Vec::new(),
        names: BTreeMap::new(),
        removed: Vec::new(),
        rows: Rows::new(),
        flipped_values: BTreeSet::new(),
        has_flipped_key: false,
    };
}

struct Drive {
    platters: Platters,
    sampler: Sampler,
    trouble: Option<Trouble>,
    /// How many more changes it takes before its machine halts.
    fuse: Option<usize>,
    is_halted: bool,
    harm: Harm,
}

impl Drive {
    /// Refuses a change once the machine has halted.
    fn burn_fuse(&mut self) -> Result<(), StoreError> {
        self.is_halted |= self.fuse == Some(0);
        self.fuse = self.fuse.and_then(|left| left.checked_sub(1));
        match self.is_halted {
            true => Err(StoreError::Failed("the machine has halted".into())),
            false => Ok(()),
        }
    }

    fn try_write(&mut self) -> Result<(), StoreError> {
        let error = match self.trouble {
            Some(Trouble::Writes) => StoreError::Failed("a write failed".into()),
            Some(Trouble::Full) => StoreError::Full,
            _ => return Ok(()),
        };
        if self.sampler.below(2) == 0 {
            return Ok(());
        }
        self.harm.failed_writes += 1;
        Err(error)
    }

    fn try_sync(&mut self) -> Result<(), StoreError> {
        if self.trouble != Some(Trouble::Syncs) || self.sampler.below(2) == 0 {
            return Ok(());
        }
        self.harm.failed_syncs += 1;
        Err(StoreError::Failed("a sync failed".into()))
    }
}

impl FaultyDisk {
    /// A blank one that works. `sampler` decides what its faults hit.
    pub fn new(sampler: Sampler) -> Self {
        Self(Arc::new(Mutex::new(Drive {
            platters: Platters::BLANK,
            sampler,
            trouble: None,
            fuse: None,
            is_halted: false,
            harm: Harm::default(),
        })))
    }

    fn drive(&self) -> MutexGuard<'_, Drive> {
        self.0.lock().unwrap()
    }

    /// Another disk, which works, with all that this one reads as. Looking into a store through it
    /// does not help the store to find its damage.
    pub fn copy(&self) -> Self {
        let copy = Self::new(Sampler::new(0, "copy of a disk", 0));
        copy.drive().platters = self.drive().platters.clone();
        copy
    }

    pub fn harm(&self) -> Harm {
        self.drive().harm
    }

    pub fn set_trouble(&self, trouble: Option<Trouble>) {
        self.drive().trouble = trouble;
    }

    /// Has its machine halt in the middle of some work: after `changes` more, it takes none.
    pub fn halt_after(&self, changes: Option<usize>) {
        self.drive().fuse = changes;
    }

    pub fn is_halted(&self) -> bool {
        self.drive().is_halted
    }

    /// Its process is gone, and the system's cache stays.
    pub fn end_process(&self) {
        let mut drive = self.drive();
        drive.fuse = None;
        drive.is_halted = false;
    }

    /// The same, and any part of what was not synced is lost.
    pub fn cut_power(&self) {
        self.end_process();
        let drive = &mut *self.drive();
        let platters = &mut drive.platters;
        for (name, file) in std::mem::take(&mut platters.removed) {
            if drive.sampler.below(2) == 0 {
                platters.names.entry(name).or_insert(file);
            }
        }
        let mut is_lossy = false;
        for &file in platters.names.values() {
            is_lossy |= platters.files[file].cut_power(&mut drive.sampler);
        }
        drive.harm.lossy_cuts += u64::from(is_lossy);
    }

    pub fn rows(&self) -> Rows {
        self.drive().platters.rows.clone()
    }

    /// Leaves it with no file, and with these rows. Its process must be gone.
    pub fn replace(&self, rows: Rows) {
        self.drive().platters = Platters {
            rows,
            ..Platters::BLANK
        };
    }

    /// Flips a bit in one of the files that are `wanted`, if any has one.
    pub fn flip_in_file(&self, wanted: impl Fn(FileName) -> bool) -> bool {
        let drive = &mut *self.drive();
        let Platters { names, files, .. } = &mut drive.platters;
        let named = names.iter().filter(|&(&name, _)| wanted(name));
        let mut candidates: Vec<usize> = named.map(|(_, &file)| file).collect();
        drive.sampler.shuffle(&mut candidates);
        let flip = |file: usize| files[file].flip(&mut drive.sampler);
        candidates.into_iter().any(flip)
    }

    /// Whether a bit that was flipped in this file has not been written over.
    pub fn is_flipped(&self, name: FileName) -> bool {
        let Platters { names, files, .. } = &self.drive().platters;
        names.get(&name).is_some_and(|&at| files[at].is_flipped())
    }

    /// Flips a bit in a row's value, or in its key if `may_hit_key`. Returns whether there is one.
    pub fn flip_in_row(&self, may_hit_key: bool) -> bool {
        let drive = &mut *self.drive();
        let platters = &mut drive.platters;
        let chosen = drive.sampler.below(platters.rows.len().max(1));
        let Some((key, value)) = platters.rows.iter().nth(chosen) else {
            return false;
        };
        let mut key = key.clone();
        let mut value = value.to_vec();
        platters.rows.remove(&key);
        let key_bytes = if may_hit_key { key.len() } else { 0 };
        let at = drive.sampler.below(value.len() + key_bytes);
        let bit = 1 << drive.sampler.below(8);
        if at < value.len() {
            value[at] ^= bit;
            platters.flipped_values.insert(key.clone());
        } else {
            key[at - value.len()] ^= bit;
            platters.has_flipped_key = true;
        }
        platters.rows.insert(key, value.into());
        true
    }

    /// The disk as a data folder gives it at a start, which empties an index that is damaged.
    pub fn mount(&self) -> Arc<dyn Disk> {
        if self.check_index().is_err() {
            _ = self.clear_index();
        }
        Arc::new(self.clone())
    }

    fn handle(&self, file: usize) -> Arc<dyn DiskFile> {
        let disk = self.clone();
        Arc::new(Handle { disk, file })
    }
}

impl Disk for FaultyDisk {
    fn segments(&self) -> Result<Vec<SegmentName>, StoreError> {
        let of_segment = |name: &FileName| match name {
            FileName::Segment(segment) => Some(*segment),
            _ => None,
        };
        let names = &self.drive().platters.names;
        Ok(names.keys().filter_map(of_segment).collect())
    }

    fn open(&self, name: FileName) -> Result<Arc<dyn DiskFile>, StoreError> {
        match self.drive().platters.names.get(&name) {
            Some(&file) => Ok(self.handle(file)),
            None => Err(StoreError::Damaged("its file is missing".into())),
        }
    }

    fn create(&self, name: FileName) -> Result<Arc<dyn DiskFile>, StoreError> {
        let drive = &mut *self.drive();
        drive.burn_fuse()?;
        let platters = &mut drive.platters;
        let file = *platters.names.entry(name).or_insert(platters.files.len());
        if file == platters.files.len() {
            platters.files.push(CachedFile::default());
            drive.try_write()?;
        }
        // The folder is synced, and with it every delete.
        drive.platters.removed.clear();
        Ok(self.handle(file))
    }

    fn remove(&self, name: FileName) -> Result<(), StoreError> {
        let mut drive = self.drive();
        drive.burn_fuse()?;
        if drive.trouble == Some(Trouble::Writes) {
            drive.try_write()?;
        }
        let Platters { names, removed, .. } = &mut drive.platters;
        removed.extend(names.remove_entry(&name));
        Ok(())
    }

    fn room(&self) -> u64 {
        if self.has_room() { u64::MAX } else { 0 }
    }

    fn index(&self) -> Arc<dyn Table> {
        Arc::new(self.clone())
    }

    fn check_index(&self) -> Result<(), StoreError> {
        let platters = &self.drive().platters;
        if platters.has_flipped_key || !platters.flipped_values.is_empty() {
            return Err(StoreError::Damaged("a page of the index".into()));
        }
        Ok(())
    }

    fn clear_index(&self) -> Result<(), StoreError> {
        let mut drive = self.drive();
        drive.burn_fuse()?;
        drive.platters.rows.clear();
        drive.platters.flipped_values.clear();
        drive.platters.has_flipped_key = false;
        Ok(())
    }

    fn shrink_index(&self) -> Result<(), StoreError> {
        Ok(())
    }
}

impl Table for FaultyDisk {
    fn get(&self, key: &[u8]) -> Result<Option<Bytes>, StoreError> {
        Ok(self.drive().platters.rows.get(key).cloned())
    }

    fn scan(&self, from: &[u8], to: &[u8], limit: usize) -> Result<Vec<Row>, StoreError> {
        let rows = &self.drive().platters.rows;
        let within = rows.range(from.to_vec()..);
        let within = within.take_while(|(key, _)| &key[..] < to).take(limit);
        Ok(within
            .map(|(key, value)| (key.clone(), value.clone()))
            .collect())
    }

    fn write(&self, changes: Vec<Change>) -> Result<(), StoreError> {
        let drive = &mut *self.drive();
        drive.burn_fuse()?;
        drive.try_write()?;
        drive.try_sync()?;
        for (key, value) in changes {
            drive.platters.flipped_values.remove(&key);
            match value {
                Some(value) => drive.platters.rows.insert(key, value),
                None => drive.platters.rows.remove(&key),
            };
        }
        // A machine may also halt between a commit and its answer.
        drive.burn_fuse()
    }

    fn has_room(&self) -> bool {
        self.drive().trouble != Some(Trouble::Full)
    }
}

struct Handle {
    disk: FaultyDisk,
    file: usize,
}

impl Handle {
    fn edit(&self, edit: Edit) -> Result<(), StoreError> {
        let mut drive = self.disk.drive();
        drive.burn_fuse()?;
        drive.platters.files[self.file].edit(edit);
        Ok(())
    }
}

impl DiskFile for Handle {
    fn length(&self) -> Result<u64, StoreError> {
        Ok(self.disk.drive().platters.files[self.file].bytes().len() as u64)
    }

    fn read(&self, span: Range<u64>) -> Result<Bytes, StoreError> {
        let drive = self.disk.drive();
        if drive.trouble == Some(Trouble::Reads) {
            return Err(StoreError::Unreadable("a read failed".into()));
        }
        let file = &drive.platters.files[self.file];
        match file.bytes().get(span.start as usize..span.end as usize) {
            Some(bytes) => Ok(Bytes::copy_from_slice(bytes)),
            None => Err(StoreError::Damaged("its file ends too soon".into())),
        }
    }

    fn write(&self, offset: u64, parts: &[Bytes]) -> Result<(), StoreError> {
        let drive = &mut *self.disk.drive();
        drive.burn_fuse()?;
        let mut bytes = Bytes::from(parts.concat());
        let written = drive.try_write();
        if written.is_err() {
            bytes.truncate(drive.sampler.below(bytes.len() + 1));
        }
        drive.platters.files[self.file].edit(Edit::Write(offset as usize, bytes));
        written
    }

    fn sync(&self) -> Result<(), StoreError> {
        let mut drive = self.disk.drive();
        drive.burn_fuse()?;
        let synced = drive.try_sync();
        drive.platters.files[self.file].sync(synced.is_ok());
        synced
    }

    fn truncate(&self, length: u64) -> Result<(), StoreError> {
        self.edit(Edit::Truncate(length as usize))
    }

    fn punch(&self, span: Range<u64>) -> Result<(), StoreError> {
        self.edit(Edit::Punch(span.start as usize..span.end as usize))
    }
}
