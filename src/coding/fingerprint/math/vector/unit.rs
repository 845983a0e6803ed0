//! What a vector unit can do, and what runs on one.

use super::super::layout::{Chunk, LANES};

/// Half of a chunk: one byte for each of its elements.
pub type Lanes = [u8; LANES];
/// A byte for each value of a nibble.
pub type Table = [u8; 16];

/// Operations on 32 bytes at once. A value of the type is proof that the processor has them.
pub trait Unit: Copy {
    /// 32 bytes in registers.
    type Vector: Copy;
    /// Reads a vector.
    fn load(self, lanes: &Lanes) -> Self::Vector;
    /// Writes a vector.
    fn store(self, vector: Self::Vector, lanes: &mut Lanes);
    /// The sum of two vectors.
    fn xor(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    /// The low nibble of each byte, and then the high one.
    fn split(self, bytes: Self::Vector) -> [Self::Vector; 2];
    /// The entry of `table` for each of `nibbles`, which are below 16.
    fn look_up(self, table: &Table, nibbles: Self::Vector) -> Self::Vector;

    /// Hints that the cache line at `address`, which may be any at all, will soon be used.
    #[inline(always)]
    fn prefetch(self, _address: *const u8) {}

    /// Reads a chunk's low bytes and its high bytes.
    #[inline(always)]
    fn load_chunk(self, chunk: &Chunk) -> [Self::Vector; 2] {
        let halves = chunk.as_chunks().0;
        [self.load(&halves[0]), self.load(&halves[1])]
    }

    /// Writes a chunk's low bytes and its high bytes.
    #[inline(always)]
    fn store_chunk(self, [low, high]: [Self::Vector; 2], chunk: &mut Chunk) {
        let halves = chunk.as_chunks_mut().0;
        self.store(low, &mut halves[0]);
        self.store(high, &mut halves[1]);
    }

    /// The sum of two chunks.
    #[inline(always)]
    fn xor_chunks(self, a: [Self::Vector; 2], b: [Self::Vector; 2]) -> [Self::Vector; 2] {
        [self.xor(a[0], b[0]), self.xor(a[1], b[1])]
    }
}

/// Work that gives the same result on every unit.
///
/// `run_on` and all that it calls must be `#[inline(always)]`, to be compiled inside the function
/// that enables the unit's instructions. A closure is not, so none may do vector work.
pub trait Job {
    /// Does the work.
    fn run_on(self, unit: impl Unit);
}
