//! Making many shards at once, a few columns at a time. A code treats each column by itself.

use std::mem::MaybeUninit;
use std::ops::Range;

use bytes::Bytes;
use rayon::prelude::*;

use super::layout::{self, CHUNK_BYTES, Chunk};
use crate::ldpc::xor::PARALLEL_BYTES;

/// A workspace of this size stays in a core's own cache.
const CACHED_BYTES: usize = 256 << 10;

/// The same columns of every shard that is being made, each written from left to right.
pub struct Columns<'a> {
    /// The bytes of each shard that these columns are.
    pub range: Range<usize>,
    unwritten: Vec<&'a mut [MaybeUninit<u8>]>,
}

impl Columns<'_> {
    /// The width of even stripes that keep a workspace of so many `rows` in cache, if any do.
    pub fn stripe_chunks(&self, rows: usize) -> usize {
        // Narrower stripes would spend their time between loops, and wider ones gain nothing.
        let most = (CACHED_BYTES / CHUNK_BYTES / rows).clamp(4, 16);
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
            if !piece.is_empty() {
                let place = self.unwritten[shard].split_off_mut(..piece.len());
                place.expect("a piece fits").write_copy_of_slice(piece);
            }
        }
    }

    /// Where a shard's next bytes will go, for a prefetch.
    pub fn next_address(&self, shard: usize) -> *const u8 {
        self.unwritten[shard].as_ptr().cast()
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
    // Zeroing these first would be one more pass over memory, on one thread.
    let mut bytes = Vec::with_capacity(count * length);
    let room = &mut bytes.spare_capacity_mut()[..count * length];
    #[cfg(target_os = "linux")]
    ask_for_huge_pages(room);
    let mut parts: Vec<Columns> = (0..length)
        .step_by(width)
        .map(|start| Columns {
            range: start..length.min(start + width),
            unwritten: Vec::with_capacity(count),
        })
        .collect();
    for shard in room.chunks_mut(length) {
        for (part, piece) in parts.iter_mut().zip(shard.chunks_mut(width)) {
            part.unwritten.push(piece);
        }
    }
    match &mut parts[..] {
        [only] => fill(only),
        parts => parts.par_iter_mut().for_each(&fill),
    }
    let mut rests = parts.iter().flat_map(|part| &part.unwritten);
    assert!(rests.all(|rest| rest.is_empty()), "a column was left out");
    // SAFETY: the parts' pieces covered these bytes, and a piece shrinks only as it is written.
    unsafe { bytes.set_len(count * length) };
    let bytes = Bytes::from(bytes);
    let shards = bytes.chunks(length);
    shards.map(|shard| bytes.slice_ref(shard)).collect()
}

/// Fresh memory in small pages takes longer to fault in than to code: the parity of 16 MiB took
/// over twice as long without this. It is only advice, and nothing changes if the kernel declines.
#[cfg(target_os = "linux")]
fn ask_for_huge_pages(room: &mut [MaybeUninit<u8>]) {
    use rustix::mm::{Advice, madvise};

    const HUGE_PAGE: usize = 2 << 20;
    let skipped = room.as_ptr().addr().wrapping_neg() % HUGE_PAGE;
    let length = room.len().saturating_sub(skipped) / HUGE_PAGE * HUGE_PAGE;
    if length > 0 {
        let start = room[skipped..].as_mut_ptr().cast();
        // SAFETY: these are whole pages of `room`, and this advice leaves their contents alone.
        let _ = unsafe { madvise(start, length, Advice::LinuxHugepage) };
    }
}

#[cfg(test)]
mod tests {
    use super::super::samples::random_shards;
    use super::*;

    #[test]
    fn shards_made_on_any_number_of_threads_are_what_was_appended() {
        for threads in [1, 2, 7] {
            let pool = rayon::ThreadPoolBuilder::new().num_threads(threads);
            let pool = pool.build().unwrap();
            for length in [2, 64, 130, 1026, 1_500_000] {
                let shards = random_shards(3, length);
                let copy = |columns: &mut Columns| {
                    for stripe in columns.stripes(5) {
                        for (at, shard) in shards.iter().enumerate() {
                            let chunks = layout::padded(&shard[stripe.clone()]);
                            columns.append(at, &chunks, stripe.len());
                        }
                    }
                };
                assert!(pool.install(|| make(3, length, PARALLEL_BYTES, copy)) == shards);
            }
        }
    }

    #[test]
    #[should_panic = "a column was left out"]
    fn unwritten_bytes_are_never_returned() {
        make(2, 64, 0, |columns| columns.append(0, &[layout::ZEROS], 64));
    }
}
