//! What a product is, its portable loop, and the choice of vector code.

use reed_solomon_simd::engine::tables::{self, get_exp_log};

use super::super::layout::{self, Chunk, LANES};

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
        #[cfg(target_arch = "x86_64")]
        if let Some(unit) = super::avx2::Avx2::detect() {
            return unit.add(self, sums, place);
        }
        #[cfg(target_arch = "aarch64")]
        if let Some(unit) = super::neon::Neon::detect() {
            return super::vector::add(unit, self, sums, place);
        }
        self.add_portably(sums, place);
    }

    /// The same on any processor. This is the definition that tests hold vector code to.
    fn add_portably(&self, sums: &mut [Chunk], place: impl Fn(usize, usize) -> usize) {
        let field = get_exp_log();
        for column in 0..self.columns {
            for k in 0..self.depth {
                let term = std::slice::from_ref((self.term)(k, column));
                for (row, factors) in self.factors.iter().enumerate() {
                    let factor = layout::get(factors, k);
                    if factor == 0 {
                        continue;
                    }
                    let log = field.log[usize::from(factor)];
                    let sum = std::slice::from_mut(&mut sums[place(row, column)]);
                    for lane in 0..LANES {
                        let element = layout::get(term, lane);
                        let product = tables::mul(element, log, &field.exp, &field.log);
                        layout::set(sum, lane, layout::get(sum, lane) ^ product);
                    }
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::super::layout::{CHUNK_BYTES, ZEROS};
    use super::super::super::samples::random_shards;
    use super::*;

    fn assert_twins_agree(factors: &[&[Chunk]], depth: usize, terms: &[Chunk]) {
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
        product.add_to(&mut chosen, place);
        product.add_portably(&mut portable, place);
        assert!(chosen == portable, "{} × {depth} × {columns}", factors.len());
    }

    #[test]
    fn vector_code_equals_the_portable_loop_on_every_shape_of_tile() {
        for rows in [1, 2, 3, 5, 8, 9, 14, 27] {
            for depth in [1, 31, 32, 33, 130] {
                for columns in 1..=9 {
                    let factors = random_shards(rows, 5 * CHUNK_BYTES);
                    let factors: Vec<_> = factors.iter().map(|row| row.as_chunks().0).collect();
                    let terms = &random_shards(1, depth * columns * CHUNK_BYTES)[0];
                    assert_twins_agree(&factors, depth, terms.as_chunks().0);
                }
            }
        }
    }

    #[test]
    fn vector_code_equals_the_portable_loop_on_every_element() {
        let mut all = vec![ZEROS; (1 << 16) / LANES];
        for element in 0..=u16::MAX {
            layout::set(&mut all, element.into(), element);
        }
        let some = random_shards(3, CHUNK_BYTES);
        let some: Vec<_> = some.iter().map(|row| row.as_chunks().0).collect();
        assert_twins_agree(&some, 1, &all);
        let rows: Vec<_> = all.chunks(1).collect();
        let terms = &random_shards(1, LANES * CHUNK_BYTES)[0];
        assert_twins_agree(&rows, LANES, terms.as_chunks().0);
    }
}
