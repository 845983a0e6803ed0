//! A systematic encoder in near-triangular form, after Richardson and Urbanke.
//!
//! Given the data and a few parity symbols, the *core*, peeling yields every other parity symbol.
//! The encoder peels once with the core taken as zero, reads the core off the checks that peeling
//! left over by one dense multiplication, and peels again.

use super::gf2::Bits;
use super::matrix::Matrix;
use super::peeling::{Peeler, Step};
use super::xor::Program;

/// Compiles the encoder of a matrix whose first `data` columns are data. `None` if the data and the
/// core do not determine the other columns.
pub(super) fn compile(matrix: &Matrix, data: usize, core: &[u32]) -> Option<Program> {
    let columns = matrix.columns().len();
    let peeler = Peeler::new(matrix, (0..data as u32).chain(core.iter().copied()));
    if !peeler.is_complete() {
        return None;
    }
    let terms = express(matrix, peeler.steps(), core);
    let spare = peeler.spare_rows();
    let equations = spare
        .iter()
        .map(|&row| sum_of(&terms, &matrix.rows()[row as usize], core.len()));
    let solution = solve(equations, core.len())?;
    let core_rows: Vec<&[u32]> = solution
        .equations
        .iter()
        .map(|&at| &matrix.rows()[spare[at] as usize][..])
        .collect();
    let needed = needed_for(matrix, peeler.steps(), &core_rows);
    let mut in_core = vec![false; columns];
    for &column in core {
        in_core[column as usize] = true;
    }
    let outside_core = |column: &u32| !in_core[*column as usize];

    let mut program = Program::new(columns);
    program.inputs = (0..data as u32).collect();
    program.outputs = (data as u32..columns as u32).collect();

    // The first peeling, with the core taken as zero.
    for &step in peeler.steps() {
        if needed[step.column as usize] {
            program.push(step.column, others(matrix, step).filter(outside_core));
        }
    }

    // The core is whatever cancels the sums that this leaves in its rows.
    let syndromes = program.scratch(core.len());
    for (slot, row) in (syndromes..).zip(core_rows) {
        program.push(slot, row.iter().copied().filter(outside_core));
    }
    multiply(&mut program, &solution.inverse, syndromes, core);

    // The second peeling. A symbol is already right if it was computed and its core terms cancel.
    for &step in peeler.steps() {
        let column = step.column as usize;
        let settled = needed[column] && terms[column].first_one().is_none();
        if !settled {
            program.push(step.column, others(matrix, step));
        }
    }
    Some(program)
}

/// For each column, whether `rows` hold it, or the `steps` that recover their columns read it.
fn needed_for(matrix: &Matrix, steps: &[Step], rows: &[&[u32]]) -> Vec<bool> {
    let mut needed = vec![false; matrix.columns().len()];
    for &column in rows.iter().copied().flatten() {
        needed[column as usize] = true;
    }
    for &step in steps.iter().rev() {
        if needed[step.column as usize] {
            for column in others(matrix, step) {
                needed[column as usize] = true;
            }
        }
    }
    needed
}

/// The columns whose sum a step recovers.
pub fn others(matrix: &Matrix, step: Step) -> impl Iterator<Item = u32> {
    matrix.rows()[step.row as usize]
        .iter()
        .copied()
        .filter(move |&column| column != step.column)
}

/// Every column as a sum of the `unknowns`, with the other supplied columns taken as zero.
pub(super) fn express(matrix: &Matrix, steps: &[Step], unknowns: &[u32]) -> Vec<Bits> {
    let mut terms = vec![Bits::zero(unknowns.len()); matrix.columns().len()];
    for (at, &column) in unknowns.iter().enumerate() {
        terms[column as usize].flip(at);
    }
    for step in steps {
        // The recovered column's own term is still zero, so the whole row may be summed.
        let row = &matrix.rows()[step.row as usize];
        terms[step.column as usize] = sum_of(&terms, row, unknowns.len());
    }
    terms
}

/// The sum of the `terms` of some `columns`. Each term has `length` bits.
pub(super) fn sum_of(terms: &[Bits], columns: &[u32], length: usize) -> Bits {
    let mut sum = Bits::zero(length);
    for &column in columns {
        sum.add(&terms[column as usize]);
    }
    sum
}

/// How to find some unknowns from as many independent equations.
struct Solution {
    /// The positions of the equations that were picked.
    equations: Vec<usize>,
    /// Each unknown, as a sum of the right-hand sides of those.
    inverse: Vec<Bits>,
}

/// A sum of picked equations, during elimination.
#[derive(Clone)]
struct Combination {
    /// The unknowns that it adds up.
    left: Bits,
    /// The picked equations that it is the sum of.
    right: Bits,
}

/// Picks the first `unknowns` independent equations and inverts them. `None` if there are too few.
fn solve(equations: impl Iterator<Item = Bits>, unknowns: usize) -> Option<Solution> {
    let mut pivots: Vec<Option<Combination>> = vec![None; unknowns];
    let mut picked = Vec::new();
    for (at, mut left) in equations.enumerate() {
        if picked.len() == unknowns {
            break;
        }
        let mut right = Bits::from_ones(unknowns, &[picked.len() as u32]);
        while let Some(pivot) = left.first_one() {
            let Some(other) = &pivots[pivot] else {
                pivots[pivot] = Some(Combination { left, right });
                picked.push(at);
                break;
            };
            left.add(&other.left);
            right.add(&other.right);
        }
    }
    let triangle = pivots.into_iter().collect::<Option<Vec<_>>>()?;
    Some(Solution {
        equations: picked,
        inverse: substitute_back(triangle),
    })
}

/// Solves combinations of which the i-th has the i-th unknown as its first.
fn substitute_back(mut triangle: Vec<Combination>) -> Vec<Bits> {
    for unknown in (0..triangle.len()).rev() {
        let (open, solved) = triangle.split_at_mut(unknown + 1);
        let current = &mut open[unknown];
        for (later, known) in (unknown + 1..).zip(solved) {
            if current.left.get(later) {
                current.right.add(&known.right);
            }
        }
    }
    triangle.into_iter().map(|solved| solved.right).collect()
}

/// `targets = rows × the slots from first`, by the method of Four Russians: tabulate every sum of a
/// few sources once, so that a target takes one table entry for each group of sources.
fn multiply(program: &mut Program, rows: &[Bits], first: u32, targets: &[u32]) {
    const TABLES_AT_ONCE: usize = 8;
    let size = rows.len();
    let group_size = cheapest_group_size(size);
    let table_size = 1 << group_size;
    let group_starts: Vec<usize> = (0..size).step_by(group_size).collect();
    let first_table = program.scratch(group_starts.len().min(TABLES_AT_ONCE) * table_size);
    for (round, starts) in group_starts.chunks(TABLES_AT_ONCE).enumerate() {
        let mut sums = vec![Vec::new(); targets.len()];
        if round > 0 {
            // A later round adds to what the earlier ones have left in the target.
            for (sum, &target) in sums.iter_mut().zip(targets) {
                sum.push(target);
            }
        }
        for (&start, first_entry) in starts.iter().zip((first_table..).step_by(table_size)) {
            let table = SumTable {
                first_source: first + start as u32,
                sources: group_size.min(size - start),
                first_entry,
            };
            table.fill(program);
            for (sum, row) in sums.iter_mut().zip(rows) {
                let bits = (0..table.sources).map(|bit| u32::from(row.get(start + bit)) << bit);
                let pattern: u32 = bits.sum();
                if pattern != 0 {
                    sum.push(table.slot_of(pattern));
                }
            }
        }
        for (&target, sum) in targets.iter().zip(sums) {
            program.push(target, sum);
        }
    }
}

/// How many of `size` sources should share a table. A group costs two reads and a write for each
/// entry of its table, and a read for each of the `size` targets.
fn cheapest_group_size(size: usize) -> usize {
    let cost = |group_size: &usize| size.div_ceil(*group_size) * ((3 << group_size) + size);
    (1..=7).min_by_key(cost).unwrap_or(1)
}

/// Every sum of a few consecutive slots. A *pattern* names a sum, with a bit for each source.
struct SumTable {
    first_source: u32,
    sources: usize,
    first_entry: u32,
}

impl SumTable {
    /// The slot that holds the sum of a `pattern` other than 0. A lone source is not copied.
    fn slot_of(&self, pattern: u32) -> u32 {
        if pattern.is_power_of_two() {
            self.first_source + pattern.trailing_zeros()
        } else {
            self.first_entry + pattern
        }
    }

    /// Appends the operations that compute each entry from an earlier one and a source.
    fn fill(&self, program: &mut Program) {
        for pattern in 1..1u32 << self.sources {
            if pattern.is_power_of_two() {
                continue;
            }
            let lowest = 1 << pattern.trailing_zeros();
            let parts = [self.slot_of(pattern ^ lowest), self.slot_of(lowest)];
            program.push(self.slot_of(pattern), parts);
        }
    }
}
