//! Making many shards at once, a few columns at a time. A code treats each column by itself.

use std::ops::Range;

use bytes::Bytes;
use rayon::prelude::*;
use reed_solomon_simd::engine::ShardsRefMut;

use super::layout::{self, CHUNK_BYTES, Chunk};
use crate::ldpc::xor::PARALLEL_BYTES;

/// A workspace of this size stays in a core's own cache.
const CACHED_BYTES: usize = 256 << 10;

/// The same columns of every shard that is being made, each written from left to right.
pub struct Columns<'a> {
    /// The bytes of each shard that these columns are.
    pub range: Range<usize>,
    unwritten: Vec<&'a mut [u8]>,
}

impl Columns<'_> {
    /// The width of even stripes that keep a workspace of so many `rows` in cache, if any do.
    pub fn stripe_chunks(&self, rows: usize) -> usize {
        let ev=|n:&str,d:usize| std::env::var(n).map_or(d,|v|v.parse().unwrap());
        let most = (ev("CB",CACHED_BYTES) / CHUNK_BYTES / rows).clamp(ev("LO",4), ev("HI",32));
        let chunks = self.range.len().div_ceil(CHUNK_BYTES);
        chunks.div_ceil(chunks.div_ceil(most))
    }

    /// The columns in order, as ranges of at most `chunks` chunks.
    pub fn stripes(&self, chunks: usize) -> impl Iterator<Item = Range<usize>> + use<> {
        let width = chunks * CHUNK_BYTES;
        let end = self.range.end;
        let starts = self.range.clone().step_by(width);
        starts.map(move |start| start..end.min(start + width))
    }

    /// Writes the next `length` bytes of a shard, from the first elements of `chunks`.
    pub fn append(&mut self, shard: usize, chunks: &[Chunk], length: usize) {
        for piece in layout::unpadded(chunks, length) {
            let place = self.unwritten[shard].split_off_mut(..piece.len());
            place.expect("a piece fits").copy_from_slice(piece);
        }
    }
}

/// Rows of chunks for the crate's transforms. Each chunk is one cache line.
pub struct Workspace {
    bytes: Vec<u8>,
    rows: usize,
    width: usize,
}

impl Workspace {
    /// So many `rows` of `width` chunks.
    pub fn new(rows: usize, width: usize) -> Self {
        let bytes = vec![0; (rows * width + 1) * CHUNK_BYTES];
        Self { bytes, rows, width }
    }

    /// The rows, end to end.
    pub fn chunks(&mut self) -> &mut [Chunk] {
        let skipped = self.bytes.as_ptr().addr().wrapping_neg() % CHUNK_BYTES;
        &mut self.bytes[skipped..].as_chunks_mut().0[..self.rows * self.width]
    }

    /// The rows, as the transforms take them.
    pub fn rows(&mut self) -> ShardsRefMut<'_> {
        ShardsRefMut::new(self.rows, self.width, self.chunks())
    }
}

/// `count` shards of `length` bytes. `fill` must write all the columns that it is given.
///
/// It runs on every thread if `work`, in bytes, is enough.
pub fn make(
    count: usize,
    length: usize,
    work: usize,
    fill: impl Fn(&mut Columns) + Sync,
) -> Vec<Bytes> {
    let threads = if work < PARALLEL_BYTES {
        1
    } else {
        rayon::current_num_threads()
    };
    let width = length.div_ceil(threads).next_multiple_of(CHUNK_BYTES);
    let mut bytes = vec![0; count * length];
    let mut parts: Vec<Columns> = (0..length)
        .step_by(width)
        .map(|start| Columns {
            range: start..length.min(start + width),
            unwritten: Vec::with_capacity(count),
        })
        .collect();
    for shard in bytes.chunks_mut(length) {
        for (part, piece) in parts.iter_mut().zip(shard.chunks_mut(width)) {
            part.unwritten.push(piece);
        }
    }
    match &mut parts[..] {
        [only] => fill(only),
        parts => parts.par_iter_mut().for_each(&fill),
    }
    let bytes = Bytes::from(bytes);
    let shards = bytes.chunks(length);
    shards.map(|shard| bytes.slice_ref(shard)).collect()
}
