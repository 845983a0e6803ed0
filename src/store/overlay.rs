//! A view of a database file that keeps every write in memory.
//!
//! redb writes to a file that it opens or repairs. Through this view a damaged file can be examined
//! and left untouched, and a file on a full disk can be read.

use std::collections::HashMap;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::Path;
use std::sync::Mutex;

use redb::{BackendError, StorageBackend};

use crate::base::sync::lock;

const PAGE: u64 = 4096;

#[derive(Debug)]
pub struct Overlay(Mutex<View>);

#[derive(Debug)]
struct View {
    file: File,
    /// How much of the file shows through. Past it, what was not written is zero.
    visible: u64,
    length: u64,
    written: HashMap<u64, Vec<u8>>,
}

impl Overlay {
    pub fn open(path: &Path) -> io::Result<Self> {
        let file = File::open(path)?;
        let length = file.metadata()?.len();
        Ok(Self(Mutex::new(View {
            file,
            visible: length,
            length,
            written: HashMap::new(),
        })))
    }
}

impl View {
    fn read(&mut self, offset: u64, out: &mut [u8]) -> io::Result<()> {
        let shown = self.visible.saturating_sub(offset).min(out.len() as u64) as usize;
        self.file.seek(SeekFrom::Start(offset))?;
        self.file.read_exact(&mut out[..shown])?;
        out[shown..].fill(0);
        for (page, within, part) in pages(offset, out.len()) {
            if let Some(written) = self.written.get(&page) {
                out[part.clone()].copy_from_slice(&written[within..within + part.len()]);
            }
        }
        Ok(())
    }

    fn check(&self, offset: u64, length: usize) -> io::Result<()> {
        let inside = offset
            .checked_add(length as u64)
            .is_some_and(|end| end <= self.length);
        if inside {
            Ok(())
        } else {
            Err(io::ErrorKind::UnexpectedEof.into())
        }
    }
}

/// Each page that a range touches, where in the page it starts, and which part of the range that is.
fn pages(offset: u64, length: usize) -> impl Iterator<Item = (u64, usize, std::ops::Range<usize>)> {
    let end = offset + length as u64;
    (offset / PAGE..end.div_ceil(PAGE)).map(move |page| {
        let (from, to) = (offset.max(page * PAGE), end.min((page + 1) * PAGE));
        (
            page,
            (from % PAGE) as usize,
            (from - offset) as usize..(to - offset) as usize,
        )
    })
}

impl StorageBackend for Overlay {
    fn len(&self) -> Result<u64, BackendError> {
        Ok(lock(&self.0).length)
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> Result<(), BackendError> {
        let mut view = lock(&self.0);
        view.check(offset, out.len())
            .and_then(|()| view.read(offset, out))
            .map_err(BackendError::Io)
    }

    fn set_len(&self, length: u64) -> Result<(), BackendError> {
        let mut view = lock(&self.0);
        (view.length, view.visible) = (length, view.visible.min(length));
        view.written.retain(|page, _| page * PAGE < length);
        if let Some(last) = view.written.get_mut(&(length / PAGE)) {
            last[(length % PAGE) as usize..].fill(0);
        }
        Ok(())
    }

    fn sync_data(&self) -> Result<(), BackendError> {
        Ok(())
    }

    fn write(&self, offset: u64, data: &[u8]) -> Result<(), BackendError> {
        let mut view = lock(&self.0);
        view.check(offset, data.len()).map_err(BackendError::Io)?;
        for (page, within, part) in pages(offset, data.len()) {
            let mut bytes = vec![0; PAGE as usize];
            view.read(page * PAGE, &mut bytes)
                .map_err(BackendError::Io)?;
            bytes[within..within + part.len()].copy_from_slice(&data[part]);
            view.written.insert(page, bytes);
        }
        Ok(())
    }
}
