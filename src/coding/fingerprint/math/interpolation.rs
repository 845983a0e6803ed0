//! From the values of polynomials at some points to their values at others.
//!
//! Each column of the shards is one polynomial, and a point is the element of the same number.
//! With W(x) as the product of x − b over all known points b but x, Lagrange's formula is
//!
//! ```text
//! p(x) = W(x) · Σ p(a) / (W(a) · (x − a))
//! ```
//!
//! That is a matrix, which is quickest for few points. For many, [transforms](super::transform)
//! give the same sum.

use std::ops::Range;

use bytes::Bytes;
use reed_solomon_simd::engine::GF_MODULUS;
use reed_solomon_simd::engine::tables::get_exp_log;

use super::columns;
use super::layout::{self, CHUNK_BYTES, LANES, ZEROS};
use super::product::Product;
use super::transform::Program;

/// The matrix makes this many chunks of each shard at a time.
const MATRIX_STRIPE: usize = 64;

/// Shards at known points, and the points at which others are wanted.
pub struct Interpolation<'a> {
    /// Equally long shards, by ascending point.
    known: &'a [(usize, &'a Bytes)],
    /// Ascending points, none of them known.
    wanted: &'a [usize],
    /// The logarithm of W at every point below a power of two that exceeds all those.
    weights: Vec<u16>,
}

impl<'a> Interpolation<'a> {
    /// The polynomials are also known to be zero at the points `zeros`. Neither list may be empty.
    pub fn new(known: &'a [(usize, &'a Bytes)], zeros: Range<usize>, wanted: &'a [usize]) -> Self {
        let last = known[known.len() - 1].0.max(wanted[wanted.len() - 1]);
        let size = (last + 1).max(zeros.end).next_power_of_two();
        let points = known.iter().map(|&(point, _)| point).chain(zeros);
        Self {
            known,
            wanted,
            weights: weights(points, size),
        }
    }

    /// The wanted shards, by whichever way should be quicker.
    pub fn run(&self) -> Vec<Bytes> {
        // Rough counts of cycles for each chunk of a shard, as measured with AVX2.
        let entries = self.known.len() * self.wanted.len();
        let shards = self.known.len() + self.wanted.len();
        let by_matrix = 3 * entries + 32 * shards;
        let size = self.weights.len();
        let by_transforms = size.ilog2() as usize * (2 * size + 8 * shards);
        if by_matrix <= by_transforms {
            self.by_matrix()
        } else {
            self.by_transforms()
        }
    }

    /// The wanted shards, in a time that grows with the known points times the wanted ones.
    pub fn by_matrix(&self) -> Vec<Bytes> {
        let field = get_exp_log();
        let row_chunks = self.known.len().div_ceil(LANES);
        let mut matrix = vec![ZEROS; self.wanted.len() * row_chunks];
        for (row, &x) in matrix.chunks_mut(row_chunks).zip(self.wanted) {
            for (at, &(a, _)) in self.known.iter().enumerate() {
                let logs = [
                    self.weights[x],
                    GF_MODULUS - self.weights[a],
                    GF_MODULUS - field.log[x ^ a],
                ];
                let log = logs.map(usize::from).iter().sum::<usize>() % usize::from(GF_MODULUS);
                layout::set(row, at, field.exp[log]);
            }
        }
        let rows: Vec<_> = matrix.chunks(row_chunks).collect();
        let shards: Vec<_> = self
            .known
            .iter()
            .map(|(_, shard)| layout::padded(shard))
            .collect();
        let work = shards.len() * self.length() * rows.len().div_ceil(8);
        columns::make(rows.len(), self.length(), work, |columns| {
            let mut sums = Vec::new();
            for stripe in columns.stripes(MATRIX_STRIPE) {
                let width = stripe.len().div_ceil(CHUNK_BYTES);
                let product = Product {
                    factors: &rows,
                    depth: shards.len(),
                    columns: width,
                    term: |at: usize, column| &shards[at][stripe.start / CHUNK_BYTES + column],
                };
                sums.clear();
                sums.resize(rows.len() * width, ZEROS);
                product.add_to(&mut sums, |row, column| row * width + column);
                for (shard, sums) in sums.chunks(width).enumerate() {
                    columns.append(shard, sums, stripe.len());
                }
            }
        })
    }

    /// The wanted shards, in a time that grows with the highest point.
    ///
    /// Dividing p by W, and taking it as zero at the unknown points, multiplies it by the polynomial
    /// that vanishes there. At those points, the derivative of that product is p / W.
    pub fn by_transforms(&self) -> Vec<Bytes> {
        let power = |log: u16| get_exp_log().exp[usize::from(log)];
        let divided = |&(point, _): &(usize, _)| (point, power(GF_MODULUS - self.weights[point]));
        let multiplied = |&point: &usize| (point, power(self.weights[point]));
        let known: Vec<_> = self.known.iter().map(divided).collect();
        let wanted: Vec<_> = self.wanted.iter().map(multiplied).collect();
        let shards: Vec<_> = self.known.iter().map(|&(_, shard)| shard).collect();
        Program::derivative(self.weights.len(), &known, &wanted).run(&shards)
    }

    fn length(&self) -> usize {
        self.known[0].1.len()
    }
}

/// The logarithm of W at each point below `size`, a power of two.
///
/// Subtraction is XOR, so it is a convolution, which the Walsh-Hadamard transform makes a product.
/// `reed-solomon-simd`'s takes all 65,536 points, however few are in use.
fn weights(known: impl Iterator<Item = usize>, size: usize) -> Vec<u16> {
    let mut sums = vec![0u64; size];
    known.for_each(|point| sums[point] = 1);
    let mut logs: Vec<u64> = get_exp_log().log[..size]
        .iter()
        .map(|&log| log.into())
        .collect();
    // A point's difference from itself is left out.
    logs[0] = 0;
    walsh_hadamard(&mut sums);
    walsh_hadamard(&mut logs);
    for (sum, log) in sums.iter_mut().zip(logs) {
        *sum = sum.wrapping_mul(log);
    }
    walsh_hadamard(&mut sums);
    // Each is now `size` times its sum, below 2⁴⁸, so any wrapping on the way has cancelled.
    let reduce = |sum: u64| ((sum >> size.ilog2()) % u64::from(GF_MODULUS)) as u16;
    sums.into_iter().map(reduce).collect()
}

fn walsh_hadamard(values: &mut [u64]) {
    for level in 0..values.len().ilog2() {
        for block in values.chunks_exact_mut(2 << level) {
            let (left, right) = block.split_at_mut(1 << level);
            for (left, right) in left.iter_mut().zip(right) {
                (*left, *right) = (left.wrapping_add(*right), left.wrapping_sub(*right));
            }
        }
    }
}
