//! How field elements lie in bytes.
//!
//! Each whole chunk of 64 bytes holds 32 elements: their low bytes, then their high bytes. A ragged
//! tail of 2t bytes holds t elements in the same way.

use std::borrow::Cow;

use super::field::Element;

/// The bytes of one chunk. A shard of a block is a whole number of chunks.
pub const CHUNK_BYTES: usize = 64;
/// The elements of one chunk.
pub const LANES: usize = CHUNK_BYTES / 2;

/// 32 elements, as vector code wants them.
pub type Chunk = [u8; CHUNK_BYTES];
/// The chunk of 32 zeros.
pub const ZEROS: Chunk = [0; CHUNK_BYTES];

/// Element `at` of `chunks`.
#[cfg(test)]
pub fn get(chunks: &[Chunk], at: usize) -> Element {
    let chunk = &chunks[at / LANES];
    Element::from_le_bytes([chunk[at % LANES], chunk[LANES + at % LANES]])
}

/// Replaces element `at` of `chunks`.
pub fn set(chunks: &mut [Chunk], at: usize, element: Element) {
    let chunk = &mut chunks[at / LANES];
    [chunk[at % LANES], chunk[LANES + at % LANES]] = element.to_le_bytes();
}

/// The elements of `bytes` as whole chunks, which takes a copy only if their tail is ragged.
pub fn padded(bytes: &[u8]) -> Cow<'_, [Chunk]> {
    let (whole, tail) = bytes.as_chunks();
    if tail.is_empty() {
        return Cow::Borrowed(whole);
    }
    let (low, high) = tail.split_at(tail.len() / 2);
    let mut last = ZEROS;
    last[..low.len()].copy_from_slice(low);
    last[LANES..][..high.len()].copy_from_slice(high);
    Cow::Owned([whole, &[last]].concat())
}

/// The first `length` / 2 elements of `chunks`, as the pieces that make up their `length` bytes.
pub fn unpadded(chunks: &[Chunk], length: usize) -> [&[u8]; 3] {
    let (whole, rest) = chunks.split_at(length / CHUNK_BYTES);
    let last = rest.first().unwrap_or(&ZEROS);
    let ragged = length % CHUNK_BYTES / 2;
    [
        whole.as_flattened(),
        &last[..ragged],
        &last[LANES..][..ragged],
    ]
}
