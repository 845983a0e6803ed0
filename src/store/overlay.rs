//! A view of a database file that keeps every write in memory.
//!
//! redb writes to a file that it opens or repairs. Through this view a damaged file can be examined
//! and left untouched, and a file on a full disk can be read.

use std::collections::HashMap;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::Path;
use std::sync::{Arc, Mutex};

use redb::{BackendError, StorageBackend};

use crate::base::sync::lock;

/// Writes are kept in pages of this size.
const PAGE_BYTES: u64 = 4096;

/// Storage for redb that starts as a file's contents. What is written to it is lost when it drops.
#[derive(Debug, Clone)]
pub struct Overlay(Arc<Mutex<FileView>>);

#[derive(Debug)]
struct FileView {
    file: File,
    /// How much of the file shows through. Past it, what was not written is zero.
    visible: u64,
    /// The length that redb sees.
    length: u64,
    /// Each page that was written to, whole, by its number.
    written: HashMap<u64, Vec<u8>>,
    /// For each page up to the last that redb has read, whether it has read any of it.
    was_read: Vec<bool>,
}

/// The part of a read or a write that falls in one page.
struct PagePart {
    page: u64,
    in_page: Range<usize>,
    in_buffer: Range<usize>,
}

impl Overlay {
    /// Opens the file for reading only. Nobody may change it while this lives.
    pub fn open(path: &Path) -> io::Result<Self> {
        let file = File::open(path)?;
        let length = file.metadata()?.len();
        Ok(Self(Arc::new(Mutex::new(FileView {
            file,
            visible: length,
            length,
            written: HashMap::new(),
            was_read: Vec::new(),
        }))))
    }

    /// The runs of whole pages that redb has not read, ascending, up to the length that it sees.
    pub fn unread(&self) -> Vec<Range<u64>> {
        let view = lock(&self.0);
        let mut unread = Vec::new();
        let mut start = 0;
        for run in view.was_read.chunk_by(bool::eq) {
            let end = start + run.len() as u64 * PAGE_BYTES;
            unread.extend((!run[0]).then_some(start..end));
            start = end;
        }
        unread.extend((start < view.length).then_some(start..view.length));
        unread
    }
}

impl FileView {
    fn check_bounds(&self, offset: u64, length: usize) -> io::Result<()> {
        match offset.checked_add(length as u64) {
            Some(end) if end <= self.length => Ok(()),
            _ => Err(io::ErrorKind::UnexpectedEof.into()),
        }
    }

    fn note_read(&mut self, offset: u64, length: usize) {
        let first = (offset / PAGE_BYTES) as usize;
        let end = (offset + length as u64).div_ceil(PAGE_BYTES) as usize;
        self.was_read.resize(self.was_read.len().max(end), false);
        self.was_read[first..end].fill(true);
    }

    /// The file's bytes, with the written pages laid over them.
    fn read(&mut self, offset: u64, out: &mut [u8]) -> io::Result<()> {
        let from_file = self.visible.saturating_sub(offset).min(out.len() as u64) as usize;
        self.file.seek(SeekFrom::Start(offset))?;
        self.file.read_exact(&mut out[..from_file])?;
        out[from_file..].fill(0);
        for part in page_parts(offset, out.len()) {
            if let Some(page) = self.written.get(&part.page) {
                out[part.in_buffer].copy_from_slice(&page[part.in_page]);
            }
        }
        Ok(())
    }

    fn write(&mut self, offset: u64, data: &[u8]) -> io::Result<()> {
        for part in page_parts(offset, data.len()) {
            let mut page = vec![0; PAGE_BYTES as usize];
            self.read(part.page * PAGE_BYTES, &mut page)?;
            page[part.in_page].copy_from_slice(&data[part.in_buffer]);
            self.written.insert(part.page, page);
        }
        Ok(())
    }

    /// What is cut off reads as zeros if the view grows again, as in a real file.
    fn resize(&mut self, length: u64) {
        self.length = length;
        self.visible = self.visible.min(length);
        self.written.retain(|page, _| page * PAGE_BYTES < length);
        if let Some(last) = self.written.get_mut(&(length / PAGE_BYTES)) {
            last[(length % PAGE_BYTES) as usize..].fill(0);
        }
    }
}

/// Cuts the `length` bytes from `offset` at the pages' borders.
fn page_parts(offset: u64, length: usize) -> impl Iterator<Item = PagePart> {
    let end = offset + length as u64;
    let pages = offset / PAGE_BYTES..end.div_ceil(PAGE_BYTES);
    pages.map(move |page| {
        let page_start = page * PAGE_BYTES;
        let from = offset.max(page_start);
        let to = end.min(page_start + PAGE_BYTES);
        PagePart {
            page,
            in_page: (from - page_start) as usize..(to - page_start) as usize,
            in_buffer: (from - offset) as usize..(to - offset) as usize,
        }
    })
}

impl StorageBackend for Overlay {
    fn len(&self) -> Result<u64, BackendError> {
        Ok(lock(&self.0).length)
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> Result<(), BackendError> {
        let mut view = lock(&self.0);
        view.check_bounds(offset, out.len())
            .map_err(BackendError::Io)?;
        view.note_read(offset, out.len());
        view.read(offset, out).map_err(BackendError::Io)
    }

    fn set_len(&self, length: u64) -> Result<(), BackendError> {
        lock(&self.0).resize(length);
        Ok(())
    }

    fn sync_data(&self) -> Result<(), BackendError> {
        Ok(())
    }

    fn write(&self, offset: u64, data: &[u8]) -> Result<(), BackendError> {
        let mut view = lock(&self.0);
        view.check_bounds(offset, data.len())
            .map_err(BackendError::Io)?;
        view.write(offset, data).map_err(BackendError::Io)
    }
}
