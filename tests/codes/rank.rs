//! The rank of a matrix, however long.

use cito::internal::base::Sampler;
use cito::internal::design::alist;
use cito::internal::ldpc::Matrix;

use crate::folder::Folder;
use crate::random_matrix;

/// The rank by plain elimination, for up to 128 rows.
fn eliminated(matrix: &Matrix) -> usize {
    let mut basis: Vec<u128> = Vec::new();
    for rows in matrix.columns() {
        let column = rows.iter().map(|row| 1 << row).sum();
        let reduced = basis
            .iter()
            .fold(column, |rest: u128, it| rest.min(rest ^ it));
        basis.extend((reduced != 0).then_some(reduced));
    }
    basis.len()
}

fn random_columns(count: usize, weight: usize, rows: usize) -> Vec<Vec<u32>> {
    let mut sampler = Sampler::new(1, "rank test", 0);
    (0..count).map(|_| sampler.distinct(weight, rows)).collect()
}

#[test]
fn the_rank_is_that_of_plain_elimination() {
    let dense = [(128, 64), (200, 64), (100, 63), (140, 9)]
        .map(|(count, weight)| Matrix::from_columns(128, random_columns(count, weight, 128)));
    let sparse = (0..500).map(|seed| random_matrix(seed, 128));
    for matrix in sparse.chain(dense.map(Result::unwrap)) {
        let expected = eliminated(&matrix);
        assert_eq!(matrix.rank(), expected);
        assert_eq!(matrix.transposed().rank(), expected);
    }
}

#[test]
fn a_rank_that_would_take_too_much_work_is_withheld() {
    let matrix = Matrix::from_columns(128, random_columns(200, 64, 128)).unwrap();
    assert_eq!(matrix.rank_within(1000), None);
    // Every column's weight is even, so the rows add up to zero.
    assert_eq!(matrix.rank_within(200 * 128 * 128), Some(127));
}

#[test]
fn inspect_ranks_a_code_as_long_as_dvb_s2s() {
    const ROWS: u32 = 32_400;
    // Without its last step, the staircase spans just the columns of even weight.
    let staircase = (1..ROWS).map(|row| vec![row - 1, row]);
    let mut columns = random_columns(32_401, 4, ROWS as usize);
    columns.extend(staircase);
    let matrix = Matrix::from_columns(ROWS as usize, columns).unwrap();
    let folder = Folder::new();
    folder.write("long.alist", alist::write(&matrix));
    let facts = folder.json("code inspect long.alist --max-cycle-length 4");
    assert_eq!([&facts["columns"], &facts["rank"]], [64_800, 32_399]);
}
