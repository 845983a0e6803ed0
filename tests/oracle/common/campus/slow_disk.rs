//! A disk in memory whose long reads a test can hold up.

use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use cito::internal::store::disk::{Disk, DiskFile, FileName, SegmentName};
use cito::internal::store::memory::MemoryDisk;
use cito::internal::store::{StoreError, Table};
use tokio::sync::{RwLock, watch};

/// A read of this much is of a share's symbols, and not of its description.
const LONG_READ_BYTES: u64 = 100_000;

/// It needs a runtime with several threads.
#[derive(Default)]
pub struct SlowDisk {
    disk: MemoryDisk,
    pub reads: Arc<LongReads>,
}

#[derive(Default)]
pub struct LongReads {
    /// They wait while this is written.
    pub gate: RwLock<()>,
    /// How many wait.
    pub waiting: watch::Sender<usize>,
}

struct SlowFile {
    file: Arc<dyn DiskFile>,
    reads: Arc<LongReads>,
}

impl SlowDisk {
    fn wrap(&self, file: Arc<dyn DiskFile>) -> Arc<dyn DiskFile> {
        let reads = self.reads.clone();
        Arc::new(SlowFile { file, reads })
    }
}

impl Disk for SlowDisk {
    fn segments(&self) -> Result<Vec<SegmentName>, StoreError> {
        self.disk.segments()
    }

    fn open(&self, name: FileName) -> Result<Arc<dyn DiskFile>, StoreError> {
        Ok(self.wrap(self.disk.open(name)?))
    }

    fn create(&self, name: FileName) -> Result<Arc<dyn DiskFile>, StoreError> {
        Ok(self.wrap(self.disk.create(name)?))
    }

    fn remove(&self, name: FileName) -> Result<(), StoreError> {
        self.disk.remove(name)
    }

    fn room(&self) -> u64 {
        self.disk.room()
    }

    fn index(&self) -> Arc<dyn Table> {
        self.disk.index()
    }

    fn check_index(&self) -> Result<(), StoreError> {
        self.disk.check_index()
    }

    fn clear_index(&self) -> Result<(), StoreError> {
        self.disk.clear_index()
    }

    fn shrink_index(&self) -> Result<(), StoreError> {
        self.disk.shrink_index()
    }
}

impl DiskFile for SlowFile {
    fn length(&self) -> Result<u64, StoreError> {
        self.file.length()
    }

    fn read(&self, span: Range<u64>) -> Result<Bytes, StoreError> {
        let LongReads { gate, waiting } = &*self.reads;
        if span.end - span.start >= LONG_READ_BYTES && gate.try_read().is_err() {
            waiting.send_modify(|count| *count += 1);
            drop(gate.blocking_read());
            waiting.send_modify(|count| *count -= 1);
        }
        self.file.read(span)
    }

    fn write(&self, offset: u64, parts: &[Bytes]) -> Result<(), StoreError> {
        self.file.write(offset, parts)
    }

    fn sync(&self) -> Result<(), StoreError> {
        self.file.sync()
    }

    fn truncate(&self, length: u64) -> Result<(), StoreError> {
        self.file.truncate(length)
    }

    fn punch(&self, span: Range<u64>) -> Result<(), StoreError> {
        self.file.punch(span)
    }
}
