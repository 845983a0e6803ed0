//! The peeling decoder, on indices alone: it says which check recovers which symbol, in order.

use super::gf2;
use super::matrix::Matrix;

/// One use of a check whose other symbols are all known.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Step {
    /// The check that is used.
    pub row: u32,
    /// The symbol that it recovers, as the sum of the check's others.
    pub column: u32,
}

/// The state of a peeling decoder that has gone as far as it can. Its methods panic on a column or
/// a row that the matrix does not have.
#[derive(Debug, Clone)]
pub struct Peeler<'a> {
    matrix: &'a Matrix,
    known: Vec<bool>,
    /// How many columns are not known.
    missing: usize,
    /// For each row, its unknown columns.
    unknown: Vec<Unknowns>,
    /// The rows that were left with one unknown column, and have not been looked at since.
    ripe: Vec<u32>,
    steps: Vec<Step>,
}

/// The unknown columns of one row.
#[derive(Debug, Clone, Copy)]
struct Unknowns {
    count: u32,
    /// The XOR of their indices. Once only one is left, this names it.
    xor: u32,
}

impl<'a> Peeler<'a> {
    /// Takes all the `known` columns first and then peels, so that none of them is a step.
    pub fn new(matrix: &'a Matrix, known: impl IntoIterator<Item = u32>) -> Self {
        let rows = matrix.rows();
        let unknown = rows.iter().map(|row| Unknowns {
            count: row.len() as u32,
            xor: row.iter().fold(0, |xor, column| xor ^ column),
        });
        let ripe = (0..rows.len() as u32).filter(|&row| rows[row as usize].len() == 1);
        let mut peeler = Self {
            matrix,
            known: vec![false; matrix.columns().len()],
            missing: matrix.columns().len(),
            unknown: unknown.collect(),
            ripe: ripe.collect(),
            steps: Vec::new(),
        };
        for column in known {
            peeler.mark(column);
        }
        peeler.peel();
        peeler
    }

    /// Takes one more column and peels on. Says whether the column was news.
    pub fn learn(&mut self, column: u32) -> bool {
        let news = !self.knows(column);
        self.mark(column);
        self.peel();
        news
    }

    /// Whether `column` was supplied or has been recovered.
    pub fn knows(&self, column: u32) -> bool {
        self.known[column as usize]
    }

    /// Whether every column is known.
    pub fn is_complete(&self) -> bool {
        self.missing == 0
    }

    /// How many columns of `row` are unknown.
    pub fn unknown_in(&self, row: u32) -> u32 {
        self.unknown[row as usize].count
    }

    /// The recoveries so far. Each needs only supplied columns and the steps before it.
    pub fn steps(&self) -> &[Step] {
        &self.steps
    }

    /// The rows that are fully known and recovered nothing: peeling says nothing of their sums.
    pub fn spare_rows(&self) -> Vec<u32> {
        let mut used = vec![false; self.unknown.len()];
        for step in &self.steps {
            used[step.row as usize] = true;
        }
        (0..used.len() as u32)
            .filter(|&row| !used[row as usize] && self.unknown_in(row) == 0)
            .collect()
    }

    /// The unknown columns: the largest stopping set among those that were never supplied.
    pub fn stuck(&self) -> Vec<u32> {
        (0..self.known.len() as u32)
            .filter(|&column| !self.knows(column))
            .collect()
    }

    /// Notes that `column` is known, and which rows that makes ripe.
    fn mark(&mut self, column: u32) {
        if self.knows(column) {
            return;
        }
        self.known[column as usize] = true;
        self.missing -= 1;
        for &row in &self.matrix.columns()[column as usize] {
            let unknown = &mut self.unknown[row as usize];
            unknown.count -= 1;
            unknown.xor ^= column;
            if unknown.count == 1 {
                self.ripe.push(row);
            }
        }
    }

    /// Uses ripe rows until there are none.
    fn peel(&mut self) {
        while let Some(row) = self.ripe.pop() {
            let unknown = self.unknown[row as usize];
            // Another row may have recovered the column since this one became ripe.
            if unknown.count == 1 {
                let column = unknown.xor;
                self.steps.push(Step { row, column });
                self.mark(column);
            }
        }
    }
}

/// The erasure patterns that [`peel_lanes`] takes at once.
pub const LANES: usize = 64;

/// Peels 64 erasure patterns side by side: bit i of `unknown[column]` says whether pattern i lacks
/// that column. What is left of each is its largest stopping set.
///
/// # Panics
/// If `unknown` lacks a word for a column that some row holds.
pub fn peel_lanes(matrix: &Matrix, unknown: &mut [u64]) {
    // A chain-like code could take a sweep for each column, so slow patterns finish one by one.
    const SWEEPS: usize = 48;
    let mut moving = u64::MAX;
    for _ in 0..SWEEPS {
        let unfinished = unknown.iter().fold(0, |any, lanes| any | lanes);
        if moving & unfinished == 0 {
            return;
        }
        moving = sweep(matrix, unknown);
    }
    for lane in gf2::ones(moving) {
        finish_lane(matrix, unknown, lane);
    }
}

/// Uses each row once, in every lane where it lacks one column. Returns the lanes that gained any.
fn sweep(matrix: &Matrix, unknown: &mut [u64]) -> u64 {
    let mut moved = 0;
    for row in matrix.rows() {
        let mut lack_one_or_more = 0;
        let mut lack_two_or_more = 0;
        for &column in row {
            lack_two_or_more |= lack_one_or_more & unknown[column as usize];
            lack_one_or_more |= unknown[column as usize];
        }
        let ripe = lack_one_or_more & !lack_two_or_more;
        if ripe != 0 {
            moved |= ripe;
            for &column in row {
                unknown[column as usize] &= !ripe;
            }
        }
    }
    moved
}

/// Peels one lane to its end.
fn finish_lane(matrix: &Matrix, unknown: &mut [u64], lane: usize) {
    let bit = 1 << lane;
    let known = (0..unknown.len() as u32).filter(|&column| unknown[column as usize] & bit == 0);
    let peeler = Peeler::new(matrix, known);
    for step in peeler.steps() {
        unknown[step.column as usize] &= !bit;
    }
}
