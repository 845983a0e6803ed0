//! The product on any vector unit that looks up nibbles.
//!
//! Multiplying a chunk directly takes eight lookups. In [the tower](super::tower) it takes seven,
//! and each serves two rows at once, since it returns a byte. Terms are moved there once for all
//! rows, and sums are moved back once for the whole depth.
//!
//! Everything is inlined into a function that enables the unit's instructions. A closure would not
//! inherit those, so none here does vector work.

use super::super::layout::{Chunk, LANES, ZEROS};
use super::matrices::Product;
use super::tower::{POINTS, TOWER, Table, Tower};

/// Half of a chunk, or one nibble or byte for each of its elements.
pub type Lanes = [u8; LANES];

/// The most columns that are summed side by side in registers.
const TILE: usize = 4;
/// Terms are moved to the tower this many deep, which stays in the nearest cache.
const BATCH: usize = LANES;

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
}

/// A table from a nibble to the same one in the high half of a byte.
const RAISE: Table = *b"\x00\x10\x20\x30\x40\x50\x60\x70\x80\x90\xa0\xb0\xc0\xd0\xe0\xf0";

/// Lanes that never straddle two cache lines.
#[derive(Clone, Copy)]
#[repr(align(32))]
struct Slot(Lanes);

const EMPTY: Slot = Slot([0; LANES]);

/// Does what [`Product::add_to`] promises.
#[inline(always)]
pub fn add<'a, U: Unit>(
    unit: U,
    product: &Product<'a, impl Fn(usize, usize) -> &'a Chunk>,
    sums: &mut [Chunk],
    place: impl Fn(usize, usize) -> usize,
) {
    let kernel = Kernel {
        unit,
        tower: &TOWER,
    };
    let rows = product.factors.len();
    let pairs = rows.div_ceil(2);
    let factors = kernel.pair_factors(product.factors, product.depth);
    let mut terms = vec![[[EMPTY; TILE]; BATCH]; POINTS];
    // By point, and then by pair of rows.
    let mut totals = vec![[EMPTY; TILE]; POINTS * pairs];

    for first in (0..product.columns).step_by(TILE) {
        let width = TILE.min(product.columns - first);
        for (batch, factors) in factors.chunks(POINTS * pairs).enumerate() {
            let depth = BATCH.min(product.depth - batch * BATCH);
            for k in 0..depth {
                for column in 0..width {
                    let values = kernel.values((product.term)(batch * BATCH + k, first + column));
                    for (terms, values) in terms[..POINTS].iter_mut().zip(values) {
                        unit.store(values, &mut terms[k][column].0);
                    }
                }
            }
            let by_point = factors.chunks(pairs).zip(totals.chunks_mut(pairs));
            for ((factors, totals), terms) in by_point.zip(&terms) {
                let terms = &terms[..depth];
                match width {
                    1 => kernel.multiply::<4, 1>(factors, terms, totals),
                    2 => kernel.multiply::<4, 2>(factors, terms, totals),
                    3 => kernel.multiply::<3, 3>(factors, terms, totals),
                    _ => kernel.multiply::<2, 4>(factors, terms, totals),
                }
            }
        }
        for pair in 0..pairs {
            for column in 0..width {
                let mut values = [&EMPTY; POINTS];
                for (point, values) in values.iter_mut().enumerate() {
                    *values = &totals[point * pairs + pair][column];
                }
                for (row, sum) in (2 * pair..rows).zip(kernel.interpolate(values)) {
                    kernel.add_chunk(sum, &mut sums[place(row, first + column)]);
                }
            }
        }
        totals.fill([EMPTY; TILE]);
    }
}

#[derive(Clone, Copy)]
struct Kernel<U> {
    unit: U,
    tower: &'static Tower,
}

impl<U: Unit> Kernel<U> {
    /// The values of a chunk's elements at each point.
    #[inline(always)]
    fn values(self, chunk: &Chunk) -> [U::Vector; POINTS] {
        let Self { unit, tower } = self;
        let halves = chunk.as_chunks().0;
        let [first, second] = unit.split(unit.load(&halves[0]));
        let [third, fourth] = unit.split(unit.load(&halves[1]));
        let mut values = [first; POINTS];
        for (i, tables) in tower.values.iter().enumerate() {
            let mut both = unit.look_up(&tables[0], first);
            both = unit.xor(both, unit.look_up(&tables[1], second));
            both = unit.xor(both, unit.look_up(&tables[2], third));
            both = unit.xor(both, unit.look_up(&tables[3], fourth));
            if 2 * i + 1 < POINTS {
                [values[2 * i], values[2 * i + 1]] = unit.split(both);
            } else {
                values[2 * i] = both;
            }
        }
        values
    }

    /// Indices of [`Tower::products`]: by batch, then by point, and then by pair of rows.
    #[inline(always)]
    fn pair_factors(self, rows: &[&[Chunk]], depth: usize) -> Vec<Slot> {
        let unit = self.unit;
        let pairs = rows.len().div_ceil(2);
        let mut paired = vec![EMPTY; depth.div_ceil(BATCH) * POINTS * pairs];
        for (batch, paired) in paired.chunks_mut(POINTS * pairs).enumerate() {
            for (pair, rows) in rows.chunks(2).enumerate() {
                let even = self.values(&rows[0][batch]);
                let odd = self.values(rows.get(1).map_or(&ZEROS, |row| &row[batch]));
                for point in 0..POINTS {
                    let both = unit.xor(even[point], unit.look_up(&RAISE, odd[point]));
                    unit.store(both, &mut paired[point * pairs + pair].0);
                }
            }
        }
        paired
    }

    /// Adds one batch's products at one point to `totals`, `PAIRS` at a time while they last.
    #[inline(always)]
    fn multiply<const PAIRS: usize, const WIDTH: usize>(
        self,
        factors: &[Slot],
        terms: &[[Slot; TILE]],
        totals: &mut [[Slot; TILE]],
    ) {
        let (factors, last_factors) = factors.as_chunks();
        let (totals, last_totals) = totals.as_chunks_mut();
        for (factors, totals) in factors.iter().zip(totals) {
            self.tile::<PAIRS, WIDTH>(factors, terms, totals);
        }
        for (factors, totals) in last_factors.iter().zip(last_totals) {
            let totals = std::array::from_mut(totals);
            self.tile::<1, WIDTH>(std::array::from_ref(factors), terms, totals);
        }
    }

    /// The hot loop, whose `PAIRS` × `WIDTH` totals stay in registers.
    #[inline(always)]
    fn tile<const PAIRS: usize, const WIDTH: usize>(
        self,
        factors: &[Slot; PAIRS],
        terms: &[[Slot; TILE]],
        totals: &mut [[Slot; TILE]; PAIRS],
    ) {
        let Self { unit, tower } = self;
        let mut held = [[unit.load(&EMPTY.0); WIDTH]; PAIRS];
        for pair in 0..PAIRS {
            for column in 0..WIDTH {
                held[pair][column] = unit.load(&totals[pair][column].0);
            }
        }
        for (k, terms) in (0..BATCH).zip(terms) {
            for pair in 0..PAIRS {
                let table = &tower.products[usize::from(factors[pair].0[k])];
                for column in 0..WIDTH {
                    let products = unit.look_up(table, unit.load(&terms[column].0));
                    held[pair][column] = unit.xor(held[pair][column], products);
                }
            }
        }
        for pair in 0..PAIRS {
            for column in 0..WIDTH {
                unit.store(held[pair][column], &mut totals[pair][column].0);
            }
        }
    }

    /// The low and the high bytes of two rows' elements, from their paired values at each point.
    #[inline(always)]
    fn interpolate(self, values: [&Slot; POINTS]) -> [[U::Vector; 2]; 2] {
        let Self { unit, tower } = self;
        let mut rows = [[unit.load(&EMPTY.0); 2]; 2];
        for (values, tables) in values.iter().zip(&tower.elements) {
            let values = unit.split(unit.load(&values.0));
            for (row, values) in rows.iter_mut().zip(values) {
                for (half, table) in row.iter_mut().zip(tables) {
                    *half = unit.xor(*half, unit.look_up(table, values));
                }
            }
        }
        rows
    }

    #[inline(always)]
    fn add_chunk(self, halves: [U::Vector; 2], sum: &mut Chunk) {
        let unit = self.unit;
        for (sum, half) in sum.as_chunks_mut().0.iter_mut().zip(halves) {
            unit.store(unit.xor(unit.load(sum), half), sum);
        }
    }
}
