//! A product of matrices, and its loops.
//!
//! Multiplying a chunk directly takes eight lookups. In [the tower](super::tower) it takes seven,
//! and each serves two rows at once, since it returns a byte. Terms are moved there once for all
//! rows, and sums are moved back once for the whole depth.

use super::super::layout::{Chunk, LANES, ZEROS};
use super::super::vector::{self, Job, Lanes, Table, Unit};
use super::tower::{POINTS, TOWER, Tower};

/// The most columns that are summed side by side in registers.
const TILE: usize = 4;
/// Terms are moved to the tower this many deep, which stays in the nearest cache.
const BATCH: usize = LANES;

/// A table from a nibble to the same one in the high half of a byte.
const RAISE: Table = *b"\x00\x10\x20\x30\x40\x50\x60\x70\x80\x90\xa0\xb0\xc0\xd0\xe0\xf0";

/// Lanes that never straddle two cache lines.
#[derive(Clone, Copy)]
#[repr(align(32))]
struct Slot(Lanes);

const EMPTY: Slot = Slot([0; LANES]);

/// A sum for each row and column: that of the row's k-th factor times `term(k, column)`, over all
/// k below `depth`. A factor multiplies each of a chunk's 32 elements.
pub struct Product<'a, Term> {
    /// The rows. Each holds `depth` factors or more.
    pub factors: &'a [&'a [Chunk]],
    /// How many products each sum has.
    pub depth: usize,
    /// How many sums each row has.
    pub columns: usize,
    /// The chunk at a depth and a column.
    pub term: Term,
}

impl<'a, Term: Fn(usize, usize) -> &'a Chunk> Product<'a, Term> {
    /// Adds each sum to the chunk of `sums` at `place(row, column)`.
    pub fn add_to(&self, sums: &mut [Chunk], place: impl Fn(usize, usize) -> usize) {
        vector::run(Addition(self, sums, place));
    }
}

/// The job of [`Product::add_to`], with its arguments.
struct Addition<'a, 'b, Term, Place>(&'b Product<'a, Term>, &'b mut [Chunk], Place);

impl<'a, Term, Place> Job for Addition<'a, '_, Term, Place>
where
    Term: Fn(usize, usize) -> &'a Chunk,
    Place: Fn(usize, usize) -> usize,
{
    #[inline(always)]
    fn run_on(self, unit: impl Unit) {
        let Self(product, sums, place) = self;
        let kernel = Kernel {
            unit,
            tower: &TOWER,
        };
        let rows = product.factors.len();
        let pairs = rows.div_ceil(2);
        let factors = kernel.pair_factors(product.factors, product.depth);
        // One spare place keeps the points from competing for the same cache sets.
        let mut terms = vec![[[EMPTY; TILE]; BATCH + 1]; POINTS];
        // By point, and then by pair of rows.
        let mut totals = vec![[EMPTY; TILE]; POINTS * pairs];

        for first in (0..product.columns).step_by(TILE) {
            let width = TILE.min(product.columns - first);
            for (batch, factors) in factors.chunks(POINTS * pairs).enumerate() {
                let depth = BATCH.min(product.depth - batch * BATCH);
                for k in 0..depth {
                    for column in 0..width {
                        let values =
                            kernel.values((product.term)(batch * BATCH + k, first + column));
                        for (terms, values) in terms[..POINTS].iter_mut().zip(values) {
                            unit.store(values, &mut terms[k][column].0);
                        }
                    }
                }
                let by_point = factors.chunks(pairs).zip(totals.chunks_mut(pairs));
                let mut ahead = (batch + 1) * BATCH..product.depth.min((batch + 2) * BATCH);
                for ((factors, totals), terms) in by_point.zip(&terms) {
                    // The next batch arrives from memory while this one is multiplied.
                    for k in ahead.by_ref().take(BATCH.div_ceil(POINTS)) {
                        for column in first..first + width {
                            unit.prefetch((product.term)(k, column).as_ptr());
                        }
                    }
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
                        let chunk = &mut sums[place(row, first + column)];
                        unit.store_chunk(unit.xor_chunks(unit.load_chunk(chunk), sum), chunk);
                    }
                }
            }
            totals.fill([EMPTY; TILE]);
        }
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
        let [low, high] = unit.load_chunk(chunk);
        let [first, second] = unit.split(low);
        let [third, fourth] = unit.split(high);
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
}

#[cfg(test)]
mod tests {
    use super::super::super::field::mul;
    use super::super::super::layout::{self, CHUNK_BYTES};
    use super::super::super::samples::random_shards;
    use super::super::super::vector::Portable;
    use super::*;

    fn assert_sums_are_right(factors: &[&[Chunk]], depth: usize, terms: &[Chunk]) {
        let columns = terms.len() / depth;
        let product = Product {
            factors,
            depth,
            columns,
            term: |k, column| &terms[k * columns + column],
        };
        let place = |row, column| row * columns + column;
        let mut chosen = vec![[0x5a; CHUNK_BYTES]; factors.len() * columns];
        let mut portable = chosen.clone();
        let mut expected = chosen.clone();
        for (at, sum) in expected.chunks_mut(1).enumerate() {
            for k in 0..depth {
                let factor = layout::get(factors[at / columns], k);
                let term = &terms[k * columns + at % columns..];
                for lane in 0..LANES {
                    let product = mul(factor, layout::get(term, lane));
                    layout::set(sum, lane, layout::get(sum, lane) ^ product);
                }
            }
        }
        product.add_to(&mut chosen, place);
        Addition(&product, &mut portable, place).run_on(Portable);
        let shape = (factors.len(), depth, columns);
        assert!(portable == expected, "{shape:?}");
        assert!(chosen == portable, "{shape:?}");
    }

    #[test]
    fn both_twins_are_right_on_every_shape_of_tile() {
        for rows in [1, 2, 3, 5, 8, 9, 14, 27] {
            for depth in [1, 31, 32, 33, 130] {
                for columns in 1..=9 {
                    let factors = random_shards(rows, 5 * CHUNK_BYTES);
                    let factors: Vec<_> = factors.iter().map(|row| row.as_chunks().0).collect();
                    let terms = &random_shards(1, depth * columns * CHUNK_BYTES)[0];
                    assert_sums_are_right(&factors, depth, terms.as_chunks().0);
                }
            }
        }
    }

    #[test]
    fn both_twins_are_right_on_every_element() {
        let mut all = vec![ZEROS; (1 << 16) / LANES];
        for element in 0..=u16::MAX {
            layout::set(&mut all, element.into(), element);
        }
        let some = random_shards(3, CHUNK_BYTES);
        let some: Vec<_> = some.iter().map(|row| row.as_chunks().0).collect();
        assert_sums_are_right(&some, 1, &all);
        let rows: Vec<_> = all.chunks(1).collect();
        let terms = &random_shards(1, LANES * CHUNK_BYTES)[0];
        assert_sums_are_right(&rows, LANES, terms.as_chunks().0);
    }
}
