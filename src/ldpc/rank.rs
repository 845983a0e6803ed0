//! The rank of a sparse matrix: peeling finds most of it, and dense elimination the rest.
//!
//! Each peeling step is a pivot. Where peeling stalls, an unknown is set aside, and those make up
//! the dense core. A code with a staircase of parity columns has next to no core, and a random one
//! of column weight 3 has a core of a few hundredths of its length.

use super::code::most_urgent_column;
use super::encoder::{express, sum_of};
use super::gf2::Bits;
use super::matrix::Matrix;
use super::peeling::Peeler;
use crate::base::Sampler;

impl Matrix {
    /// The rank over GF(2).
    pub fn rank(&self) -> usize {
        self.rank_within(u64::MAX).expect("no matrix takes so long")
    }

    /// The rank, unless the dense core takes more than `work` products of two bits. A core of g
    /// unknowns takes about g³/2, and never more than columns × rows × the lesser of the two.
    pub fn rank_within(&self, work: u64) -> Option<usize> {
        // With the shorter side as the unknowns, fewest of them are set aside.
        let transposed;
        let system = if self.rows().len() < self.columns().len() {
            transposed = self.transposed();
            &transposed
        } else {
            self
        };
        let mut peeler = Peeler::new(system, []);
        let mut core = Vec::new();
        while let Some(column) = most_urgent_column(system, &peeler) {
            peeler.learn(column);
            core.push(column);
            if (core.len() as u64).pow(3) / 2 > work {
                return None;
            }
        }

        let terms = express(system, peeler.steps(), &core);
        let mut spare_rows = peeler.spare_rows();
        // Neighbouring rows of a structured code are often dependent, and would use up the work.
        Sampler::new(0, "rank", 0).shuffle(&mut spare_rows);
        let equation = |row: u32| sum_of(&terms, &system.rows()[row as usize], core.len());
        let of_core = dense_rank(spare_rows.into_iter().map(equation), core.len(), work)?;
        Some(peeler.steps().len() + of_core)
    }
}

/// The rank of `equations` in `unknowns`, unless it takes more than `work` products of two bits.
///
/// This keeps a basis of the solutions, and not of the equations. It shrinks as the rank grows, so
/// the many dependent equations at the end cost next to nothing.
fn dense_rank(
    equations: impl Iterator<Item = Bits>,
    unknowns: usize,
    mut work: u64,
) -> Option<usize> {
    let unit = |at| Bits::from_ones(unknowns, &[at]);
    let mut solutions: Vec<Bits> = (0..unknowns as u32).map(unit).collect();
    for equation in equations {
        if solutions.is_empty() {
            break;
        }
        work = work.checked_sub(solutions.len() as u64 * unknowns as u64)?;
        let Some(first) = solutions.iter().position(|it| it.dot(&equation)) else {
            continue;
        };
        let broken = solutions.swap_remove(first);
        for solution in &mut solutions[first..] {
            if solution.dot(&equation) {
                solution.add(&broken);
            }
        }
    }
    Some(unknowns - solutions.len())
}
