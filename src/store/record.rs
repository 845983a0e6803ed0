//! One record of a segment: a description and a body, with checksums that let any part of the body
//! be read and checked by itself.

use std::ops::Range;
use std::sync::Arc;

use bytes::{BufMut, Bytes};

use super::disk::DiskFile;
use super::table::{StoreError, unless_damaged};
use crate::base::codec::FormatError;
use crate::base::v2::store::{CHUNK_BYTES, FrameV2, without_checksum};

/// The most bytes before a body. A damaged length can make a reader take no more than this.
pub const MAX_FRONT_BYTES: u64 = 16 << 20;
/// How much is read at a time where the whole is not needed at once.
const WINDOW_BYTES: u64 = 1 << 20;

/// A record that is ready to be written, but for its segment's marker.
pub struct Unwritten<'a> {
    description: &'a [u8],
    body: &'a [Bytes],
    checksums: Vec<u32>,
}

impl<'a> Unwritten<'a> {
    /// The record whose body is these parts, joined. This takes time that grows with them.
    pub fn new(description: &'a [u8], body: &'a [Bytes]) -> Self {
        let mut checksums = Vec::new();
        let mut chunk = crc32fast::Hasher::new();
        let mut filled = 0;
        for part in body {
            let mut rest = &part[..];
            while !rest.is_empty() {
                let (taken, left) = rest.split_at(rest.len().min(CHUNK_BYTES as usize - filled));
                chunk.update(taken);
                filled = (filled + taken.len()) % CHUNK_BYTES as usize;
                if filled == 0 {
                    checksums.push(std::mem::take(&mut chunk).finalize());
                }
                rest = left;
            }
        }
        if filled > 0 {
            checksums.push(chunk.finalize());
        }
        Self {
            description,
            body,
            checksums,
        }
    }

    /// Its length on the disk.
    pub fn bytes(&self) -> u64 {
        let frame = self.frame(0);
        frame.front_bytes() + frame.body_bytes
    }

    /// What is written, in order, to the segment with this marker.
    pub fn parts(&self, marker: u64) -> Vec<Bytes> {
        let checksums = self.checksums.iter().flat_map(|sum| sum.to_be_bytes());
        let checksums: Vec<u8> = checksums.collect();
        let front = encode_front(&self.frame(marker), self.description, &checksums);
        [&[front], self.body].concat()
    }

    fn frame(&self, marker: u64) -> FrameV2 {
        FrameV2 {
            marker,
            description_bytes: self.description.len() as u32,
            body_bytes: self.body.iter().map(|part| part.len() as u64).sum(),
        }
    }
}

/// All that stands before a record's body, whose chunks have these encoded `checksums`.
pub fn encode_front(frame: &FrameV2, description: &[u8], checksums: &[u8]) -> Bytes {
    let mut front = frame.encode();
    front.put_slice(description);
    front.put_slice(checksums);
    front.put_u32(crc32fast::hash(&front));
    front.into()
}

/// A checksum of a whole record, which is the same in any segment.
pub fn checksum_of(description: &[u8], checksums: &[u8]) -> u32 {
    crc32fast::hash(&[description, checksums].concat())
}

/// A stored record whose description has been read and checked.
pub struct StoredRecord {
    /// What its writer said of it.
    pub description: Bytes,
    /// Where it lies in its file.
    pub span: Range<u64>,
    file: Arc<dyn DiskFile>,
    body_start: u64,
    checksums: Bytes,
}

impl StoredRecord {
    /// The record at the offset `start` of a segment with this marker.
    pub fn read(file: &Arc<dyn DiskFile>, marker: u64, start: u64) -> Result<Self, StoreError> {
        let frame = read_frame(&**file, marker, start)?;
        let body_start = start + frame.front_bytes();
        let end = body_start + frame.body_bytes;
        let mut front = without_checksum(file.read(start..body_start)?)?;
        let mut description = front.split_off(FrameV2::BYTES as usize);
        Ok(Self {
            checksums: description.split_off(frame.description_bytes as usize),
            description,
            span: start..end,
            file: file.clone(),
            body_start,
        })
    }

    /// The first whole record within a span, past any holes, unfinished writes and damage. It calls
    /// `on_damage` for each record that it passes although all of that is there.
    pub fn find(
        file: &Arc<dyn DiskFile>,
        marker: u64,
        mut within: Range<u64>,
        on_damage: impl Fn(),
    ) -> Result<Option<Self>, StoreError> {
        while within.start + FrameV2::BYTES <= within.end {
            if let Some(record) = unless_damaged(Self::read(file, marker, within.start))? {
                // One that was cut short is the last, and its body need not be searched.
                return Ok(Some(record).filter(|record| record.span.end <= within.end));
            }
            let frame = unless_damaged(read_frame(&**file, marker, within.start))?;
            let length = |frame: FrameV2| frame.front_bytes() + frame.body_bytes;
            if frame.is_some_and(|frame| within.start + length(frame) <= within.end) {
                on_damage();
            }
            within.start = find_marker(&**file, marker, within.start + 1..within.end)?;
        }
        Ok(None)
    }

    /// The length of its body.
    pub fn body_bytes(&self) -> u64 {
        self.span.end - self.body_start
    }

    /// Its [`checksum_of`].
    pub fn checksum(&self) -> u32 {
        checksum_of(&self.description, &self.checksums)
    }

    /// These bytes of its body, checked.
    pub fn body(&self, span: Range<u64>) -> Result<Bytes, StoreError> {
        if span.end > self.body_bytes() {
            return Err(FormatError::Truncated.into());
        }
        let first_chunk = span.start / CHUNK_BYTES;
        let from = first_chunk * CHUNK_BYTES;
        let to = span
            .end
            .next_multiple_of(CHUNK_BYTES)
            .min(self.body_bytes());
        let read = self
            .file
            .read(self.body_start + from..self.body_start + to)?;

        let (checksums, _) = self.checksums.as_chunks();
        let chunks = read.chunks(CHUNK_BYTES as usize);
        for (chunk, &checksum) in chunks.zip(&checksums[first_chunk as usize..]) {
            if crc32fast::hash(chunk) != u32::from_be_bytes(checksum) {
                return Err(FormatError::Invalid("checksum").into());
            }
        }
        Ok(read.slice((span.start - from) as usize..(span.end - from) as usize))
    }

    /// Reads its whole body, a little at a time, and fails if any of that is damaged.
    pub fn check(&self) -> Result<(), StoreError> {
        let length = self.body_bytes();
        for start in (0..length).step_by(WINDOW_BYTES as usize) {
            self.body(start..length.min(start + WINDOW_BYTES))?;
        }
        Ok(())
    }
}

/// The frame at `start`, whose lengths are within bounds but not yet checked.
fn read_frame(file: &dyn DiskFile, marker: u64, start: u64) -> Result<FrameV2, StoreError> {
    let frame = FrameV2::decode(file.read(start..start + FrameV2::BYTES)?)?;
    if frame.marker != marker || frame.front_bytes() > MAX_FRONT_BYTES {
        return Err(FormatError::Invalid("frame").into());
    }
    Ok(frame)
}

/// Where the marker next stands within a span, or else the span's end.
fn find_marker(file: &dyn DiskFile, marker: u64, within: Range<u64>) -> Result<u64, StoreError> {
    let marker = marker.to_be_bytes();
    for start in within.clone().step_by(CHUNK_BYTES as usize) {
        let end = within
            .end
            .min(start + CHUNK_BYTES + marker.len() as u64 - 1);
        let window = unless_damaged(file.read(start..end))?.unwrap_or_default();
        if let Some(at) = window.array_windows().position(|bytes| *bytes == marker) {
            return Ok(start + at as u64);
        }
    }
    Ok(within.end)
}
