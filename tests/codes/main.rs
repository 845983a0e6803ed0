//! Codes: their files, their construction, their stopping sets, and the ones that cito ships.

mod alist;
mod commands;
mod construction;
mod folder;
mod formats;
mod orientation;
mod own_trees;
mod rank;
mod search;
mod shipped;

use cito::internal::base::Sampler;
use cito::internal::ldpc::Matrix;

/// The Hamming code of `checks` checks: every non-zero column once.
fn hamming(checks: u32) -> Matrix {
    let column = |bits: u32| (0..checks).filter(|row| bits >> row & 1 == 1).collect();
    Matrix::from_columns(checks as usize, (1..1 << checks).map(column).collect()).unwrap()
}

/// Tanner's (155, 64) code: 3 × 5 circulants of size 31, block (i, j) shifted by 5^i · 2^j.
fn tanner() -> Matrix {
    let row = |i: u32, column: u32| 31 * i + (column + 5u32.pow(i) * 2u32.pow(column / 31)) % 31;
    let columns = (0..155).map(|column| (0..3).map(|i| row(i, column)).collect());
    Matrix::from_columns(93, columns.collect()).unwrap()
}

/// An irregular matrix of up to `most_columns`, which may have empty or equal columns and rows.
fn random_matrix(seed: u64, most_columns: usize) -> Matrix {
    let mut sampler = Sampler::new(seed, "test matrix", 0);
    let columns = 1 + sampler.below(most_columns);
    let rows = 1 + sampler.below(columns);
    let lightest = sampler.below(4);
    let spread = 1 + sampler.below(3);
    let mut column = |_| {
        let weight = lightest + sampler.below(spread);
        sampler.distinct(weight.min(rows), rows)
    };
    Matrix::from_columns(rows, (0..columns).map(&mut column).collect()).unwrap()
}
