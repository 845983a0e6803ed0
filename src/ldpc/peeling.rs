//! The peeling decoder, on indices alone: it says which check recovers which symbol, in order.

use super::Matrix;

/// One use of a check whose other symbols are all known.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Step {
    pub row: u32,
    pub column: u32,
}

/// The state of a peeling decoder that has gone as far as it can.
#[derive(Debug, Clone)]
pub struct Peeler<'a> {
    matrix: &'a Matrix,
    known: Vec<bool>,
    missing: usize,
    /// For each row, how many of its columns are unknown, and the XOR of their indices.
    unknown: Vec<(u32, u32)>,
    ripe: Vec<u32>,
    steps: Vec<Step>,
}

impl<'a> Peeler<'a> {
    /// Takes all the `known` columns first and then peels, so that none of them is a step.
    pub fn new(matrix: &'a Matrix, known: impl IntoIterator<Item = u32>) -> Self {
        let rows = matrix.rows();
        let mut peeler = Self {
            matrix,
            known: vec![false; matrix.columns().len()],
            missing: matrix.columns().len(),
            unknown: rows
                .iter()
                .map(|row| (row.len() as u32, row.iter().fold(0, |a, b| a ^ b)))
                .collect(),
            ripe: (0..rows.len() as u32)
                .filter(|&row| rows[row as usize].len() == 1)
                .collect(),
            steps: Vec::new(),
        };
        known.into_iter().for_each(|column| peeler.mark(column));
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

    pub fn knows(&self, column: u32) -> bool {
        self.known[column as usize]
    }

    pub fn is_complete(&self) -> bool {
        self.missing == 0
    }

    /// How many columns of `row` are unknown.
    pub fn unknown_in(&self, row: u32) -> u32 {
        self.unknown[row as usize].0
    }

    pub fn steps(&self) -> &[Step] {
        &self.steps
    }

    /// The rows that are fully known and recovered nothing: peeling says nothing of their sums.
    pub fn spare_rows(&self) -> Vec<u32> {
        let mut used = vec![false; self.unknown.len()];
        self.steps
            .iter()
            .for_each(|step| used[step.row as usize] = true);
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

    fn mark(&mut self, column: u32) {
        if std::mem::replace(&mut self.known[column as usize], true) {
            return;
        }
        self.missing -= 1;
        for &row in &self.matrix.columns()[column as usize] {
            let (count, indices) = &mut self.unknown[row as usize];
            *count -= 1;
            *indices ^= column;
            if *count == 1 {
                self.ripe.push(row);
            }
        }
    }

    fn peel(&mut self) {
        while let Some(row) = self.ripe.pop() {
            if let (1, column) = self.unknown[row as usize] {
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
pub fn peel_lanes(matrix: &Matrix, unknown: &mut [u64]) {
    // A chain-like code could take a sweep for each column, so slow patterns finish one by one.
    const SWEEPS: usize = 48;
    let mut moving = u64::MAX;
    for _ in 0..SWEEPS {
        if moving & unknown.iter().fold(0, |any, lanes| any | lanes) == 0 {
            return;
        }
        moving = 0;
        for row in matrix.rows() {
            let (mut once, mut twice) = (0, 0);
            for &column in row {
                twice |= once & unknown[column as usize];
                once |= unknown[column as usize];
            }
            let ripe = once & !twice;
            if ripe != 0 {
                moving |= ripe;
                row.iter()
                    .for_each(|&column| unknown[column as usize] &= !ripe);
            }
        }
    }
    for lane in super::gf2::ones(moving) {
        let known = (0..)
            .zip(&*unknown)
            .filter(|(_, lanes)| *lanes >> lane & 1 == 0);
        let peeler = Peeler::new(matrix, known.map(|(column, _)| column));
        peeler
            .steps()
            .iter()
            .for_each(|step| unknown[step.column as usize] &= !(1 << lane));
    }
}
