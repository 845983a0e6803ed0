//! Running a program's steps on one stripe of columns.
//!
//! In the Cantor basis the elements below 256 are the subfield GF(256), and most of a transform's
//! factors lie in it. So the workspace holds each element as two bytes a and b, for a + b·θ. Such a
//! factor multiplies each by itself, which takes four lookups where any other takes eight.

use std::array::from_fn;
use std::ops::Range;
use std::sync::LazyLock;

use super::super::field::{Element, mul};
use super::super::layout::{CHUNK_BYTES, Chunk, ZEROS};
use super::super::vector::{Job, Table, Unit};
use super::step::{Rule, Step};

/// The high byte of b·θ is b.
const THETA: Element = 256;
/// θ² = θ + this.
const NORM: Element = 128;

/// A linear map of bytes: what the low nibble adds to the result, and what the high one does.
type ByteMap = [Table; 2];

struct Tables {
    /// The multiplication by each element of GF(256).
    times: [ByteMap; 256],
    /// From b to the low byte of b·θ.
    twist: ByteMap,
}

static TABLES: LazyLock<Tables> = LazyLock::new(|| {
    let low_byte_of_product = |factor: Element| {
        from_fn(|nibble| from_fn(|x| mul(factor, (x << (4 * nibble)) as Element) as u8))
    };
    Tables {
        times: from_fn(|factor| low_byte_of_product(factor as Element)),
        twist: low_byte_of_product(THETA),
    }
});

/// Room for rows, in which each chunk is one cache line.
pub struct Workspace(Vec<u8>);

impl Workspace {
    /// Room for so many `chunks`.
    pub fn new(chunks: usize) -> Self {
        Self(vec![0; (chunks + 1) * CHUNK_BYTES])
    }

    fn chunks(&mut self) -> &mut [Chunk] {
        let skipped = self.0.as_ptr().addr().wrapping_neg() % CHUNK_BYTES;
        self.0[skipped..].as_chunks_mut().0
    }
}

/// The job of one stripe.
pub struct Stripe<'a, Write> {
    /// What to do.
    pub steps: &'a [Step],
    /// Whole shards, in the order in which the steps read them.
    pub inputs: &'a [&'a [Chunk]],
    /// The stripe's chunks of each shard.
    pub chunks: Range<usize>,
    /// Room for the stripe's width in every row that the steps name.
    pub workspace: &'a mut Workspace,
    /// Takes each output's number and its part of the stripe, and says where the next part will go.
    pub write: Write,
}

impl<Write: FnMut(usize, &[Chunk]) -> *const u8> Job for Stripe<'_, Write> {
    #[inline(always)]
    fn run_on(mut self, unit: impl Unit) {
        let tables = &*TABLES;
        let twist = Twist(tables.twist);
        let width = self.chunks.len();
        let rows = self.workspace.chunks();
        let mut read = 0;
        let mut written = 0;
        for &step in self.steps {
            match step {
                Step::Read { row } => {
                    let input = &self.inputs[read][self.chunks.clone()];
                    for (chunk, input) in rows[row * width..].iter_mut().zip(input) {
                        // A processor cannot follow this many shards at once by itself.
                        unit.prefetch(input.as_ptr().wrapping_add(width * CHUNK_BYTES));
                        unit.store_chunk(twist.apply(unit, unit.load_chunk(input)), chunk);
                    }
                    read += 1;
                }
                Step::Write { row } => {
                    let row = &mut rows[row * width..][..width];
                    map(unit, twist, row);
                    let next = (self.write)(written, row);
                    for line in 0..width {
                        unit.prefetch(next.wrapping_add(line * CHUNK_BYTES));
                    }
                    written += 1;
                }
                Step::Scale { row, factor } => {
                    let row = &mut rows[row * width..][..width];
                    map(unit, Large::new(tables, factor), row);
                }
                Step::Clear { first, count } => rows[first * width..][..count * width].fill(ZEROS),
                Step::Duplicate { count } => rows.copy_within(..count * width, count * width),
                Step::Combine {
                    first,
                    count,
                    factor,
                    rule,
                } => {
                    let (x, y) = rows[first * width..].split_at_mut(count * width);
                    match factor {
                        0 => combine(unit, Zero, rule, x, y),
                        1 => combine(unit, One, rule, x, y),
                        2..256 => {
                            combine(unit, Small(tables.times[usize::from(factor)]), rule, x, y)
                        }
                        256.. => combine(unit, Large::new(tables, factor), rule, x, y),
                    }
                }
            }
        }
    }
}

#[inline(always)]
fn map(unit: impl Unit, linear: impl Linear, chunks: &mut [Chunk]) {
    for chunk in chunks {
        unit.store_chunk(linear.apply(unit, unit.load_chunk(chunk)), chunk);
    }
}

#[inline(always)]
fn combine(unit: impl Unit, times: impl Linear, rule: Rule, xs: &mut [Chunk], ys: &mut [Chunk]) {
    let pairs = xs.iter_mut().zip(ys);
    match rule {
        Rule::Fold => {
            for (x, y) in pairs {
                let product = times.apply(unit, unit.load_chunk(y));
                unit.store_chunk(unit.xor_chunks(unit.load_chunk(x), product), x);
            }
        }
        Rule::Forward => {
            for (x, y) in pairs {
                let old_y = unit.load_chunk(y);
                let new_x = unit.xor_chunks(unit.load_chunk(x), times.apply(unit, old_y));
                unit.store_chunk(new_x, x);
                unit.store_chunk(unit.xor_chunks(old_y, new_x), y);
            }
        }
        Rule::Inverse => {
            for (x, y) in pairs {
                let old_x = unit.load_chunk(x);
                let new_y = unit.xor_chunks(unit.load_chunk(y), old_x);
                unit.store_chunk(unit.xor_chunks(old_x, times.apply(unit, new_y)), x);
                unit.store_chunk(new_y, y);
            }
        }
    }
}

/// A linear map of elements. Each kind gets loops of its own, with its tables in registers.
trait Linear: Copy {
    fn apply<U: Unit>(self, unit: U, chunk: [U::Vector; 2]) -> [U::Vector; 2];
}

#[inline(always)]
fn map_bytes<U: Unit>(unit: U, tables: &ByteMap, [low, high]: [U::Vector; 2]) -> U::Vector {
    unit.xor(
        unit.look_up(&tables[0], low),
        unit.look_up(&tables[1], high),
    )
}

/// From a shard's form of an element to the workspace's, and equally back.
#[derive(Clone, Copy)]
struct Twist(ByteMap);

impl Linear for Twist {
    #[inline(always)]
    fn apply<U: Unit>(self, unit: U, [low, high]: [U::Vector; 2]) -> [U::Vector; 2] {
        [
            unit.xor(low, map_bytes(unit, &self.0, unit.split(high))),
            high,
        ]
    }
}

#[derive(Clone, Copy)]
struct Zero;

impl Linear for Zero {
    #[inline(always)]
    fn apply<U: Unit>(self, unit: U, _: [U::Vector; 2]) -> [U::Vector; 2] {
        unit.load_chunk(&ZEROS)
    }
}

#[derive(Clone, Copy)]
struct One;

impl Linear for One {
    #[inline(always)]
    fn apply<U: Unit>(self, _: U, chunk: [U::Vector; 2]) -> [U::Vector; 2] {
        chunk
    }
}

/// The multiplication by an element of GF(256).
#[derive(Clone, Copy)]
struct Small(ByteMap);

impl Linear for Small {
    #[inline(always)]
    fn apply<U: Unit>(self, unit: U, [a, b]: [U::Vector; 2]) -> [U::Vector; 2] {
        [
            map_bytes(unit, &self.0, unit.split(a)),
            map_bytes(unit, &self.0, unit.split(b)),
        ]
    }
}

/// The multiplication by any element c + d·θ, as what a and b each add to the new a and the new b.
#[derive(Clone, Copy)]
struct Large([[ByteMap; 2]; 2]);

impl Large {
    /// (a + b·θ)(c + d·θ) = a·c + b·d·NORM + (a·d + b·(c + d))·θ.
    #[inline(always)]
    fn new(tables: &Tables, factor: Element) -> Self {
        let [low, d] = factor.to_le_bytes();
        let of_d = |map: &ByteMap| map[0][usize::from(d & 15)] ^ map[1][usize::from(d >> 4)];
        let c = low ^ of_d(&tables.twist);
        let d_norm = of_d(&tables.times[usize::from(NORM)]);
        let times = |factor: u8| tables.times[usize::from(factor)];
        Self([[times(c), times(d_norm)], [times(d), times(c ^ d)]])
    }
}

impl Linear for Large {
    #[inline(always)]
    fn apply<U: Unit>(self, unit: U, [a, b]: [U::Vector; 2]) -> [U::Vector; 2] {
        let [to_a, to_b] = &self.0;
        let a = unit.split(a);
        let b = unit.split(b);
        [
            unit.xor(map_bytes(unit, &to_a[0], a), map_bytes(unit, &to_a[1], b)),
            unit.xor(map_bytes(unit, &to_b[0], a), map_bytes(unit, &to_b[1], b)),
        ]
    }
}
