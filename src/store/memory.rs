//! A table and a disk that last as long as the process.

use std::collections::BTreeMap;
use std::ops::{Bound, Range};
use std::sync::{Arc, Mutex};

use bytes::Bytes;

use super::disk::{Disk, DiskFile, FileName, SegmentName};
use super::table::{Change, Row, StoreError, Table};
use crate::base::codec::FormatError;
use crate::base::sync::lock;

/// A table in memory. It starts empty, and is never full.
#[derive(Default)]
pub struct MemoryTable(Mutex<BTreeMap<Vec<u8>, Bytes>>);

impl Table for MemoryTable {
    fn get(&self, key: &[u8]) -> Result<Option<Bytes>, StoreError> {
        Ok(lock(&self.0).get(key).cloned())
    }

    fn scan(&self, from: &[u8], to: &[u8], limit: usize) -> Result<Vec<Row>, StoreError> {
        let map = lock(&self.0);
        let rows = map
            .range::<[u8], _>((Bound::Included(from), Bound::Unbounded))
            .take_while(|(key, _)| &key[..] < to)
            .take(limit);
        Ok(rows
            .map(|(key, value)| (key.clone(), value.clone()))
            .collect())
    }

    fn write(&self, changes: Vec<Change>) -> Result<(), StoreError> {
        let mut map = lock(&self.0);
        for (key, value) in changes {
            match value {
                Some(value) => map.insert(key, value),
                None => map.remove(&key),
            };
        }
        Ok(())
    }
}

/// A node's disk in memory. It starts empty, and is never full.
#[derive(Default)]
pub struct MemoryDisk {
    files: Mutex<BTreeMap<FileName, Arc<MemoryFile>>>,
    index: Arc<MemoryTable>,
}

#[derive(Default)]
struct MemoryFile(Mutex<Vec<u8>>);

impl Disk for MemoryDisk {
    fn segments(&self) -> Result<Vec<SegmentName>, StoreError> {
        let of_segment = |name: &FileName| match name {
            FileName::Segment(segment) => Some(*segment),
            FileName::Notes | FileName::Epochs(_) | FileName::Probe => None,
        };
        Ok(lock(&self.files).keys().filter_map(of_segment).collect())
    }

    fn open(&self, name: FileName) -> Result<Arc<dyn DiskFile>, StoreError> {
        match lock(&self.files).get(&name) {
            Some(file) => Ok(file.clone()),
            None => Err(StoreError::Damaged("its file is missing".into())),
        }
    }

    fn create(&self, name: FileName) -> Result<Arc<dyn DiskFile>, StoreError> {
        Ok(lock(&self.files).entry(name).or_default().clone())
    }

    fn remove(&self, name: FileName) -> Result<(), StoreError> {
        lock(&self.files).remove(&name);
        Ok(())
    }

    fn room(&self) -> u64 {
        u64::MAX
    }

    fn index(&self) -> Arc<dyn Table> {
        self.index.clone()
    }

    fn check_index(&self) -> Result<(), StoreError> {
        Ok(())
    }

    fn clear_index(&self) -> Result<(), StoreError> {
        lock(&self.index.0).clear();
        Ok(())
    }

    fn shrink_index(&self) -> Result<(), StoreError> {
        Ok(())
    }
}

impl DiskFile for MemoryFile {
    fn length(&self) -> Result<u64, StoreError> {
        Ok(lock(&self.0).len() as u64)
    }

    fn read(&self, span: Range<u64>) -> Result<Bytes, StoreError> {
        let bytes = lock(&self.0);
        let found = bytes.get(span.start as usize..span.end as usize);
        Ok(Bytes::copy_from_slice(found.ok_or(FormatError::Truncated)?))
    }

    fn write(&self, offset: u64, parts: &[Bytes]) -> Result<(), StoreError> {
        let mut bytes = lock(&self.0);
        let mut at = offset as usize;
        let end = at + parts.iter().map(Bytes::len).sum::<usize>();
        if end > bytes.len() {
            bytes.resize(end, 0);
        }
        for part in parts {
            bytes[at..at + part.len()].copy_from_slice(part);
            at += part.len();
        }
        Ok(())
    }

    fn sync(&self) -> Result<(), StoreError> {
        Ok(())
    }

    fn truncate(&self, length: u64) -> Result<(), StoreError> {
        lock(&self.0).truncate(length as usize);
        Ok(())
    }

    fn punch(&self, span: Range<u64>) -> Result<(), StoreError> {
        let mut bytes = lock(&self.0);
        let end = bytes.len().min(span.end as usize);
        if let Some(hole) = bytes.get_mut(span.start as usize..end) {
            hole.fill(0);
        }
        Ok(())
    }
}
