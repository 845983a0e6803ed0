//! A systematic encoder in near-triangular form, after Richardson and Urbanke.
//!
//! Given the data and a few parity symbols, the *core*, peeling yields every other parity symbol.
//! The encoder peels once with the core taken as zero, reads the core off the checks that peeling
//! left over by one dense multiplication, and peels again.

use super::Matrix;
use super::gf2::Bits;
use super::peeling::{Peeler, Step};
use super::xor::Program;

/// Compiles the encoder of a matrix whose first `data` columns are data. `None` if the data and the
/// core do not determine the other columns.
pub fn compile(matrix: &Matrix, data: usize, core: &[u32]) -> Option<Program> {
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
    let (chosen, inverse) = invert(equations, core.len())?;
    let chosen: Vec<&[u32]> = chosen
        .iter()
        .map(|&at| &matrix.rows()[spare[at] as usize][..])
        .collect();

    let mut in_core = vec![false; columns];
    core.iter()
        .for_each(|&column| in_core[column as usize] = true);
    let mut needed = vec![false; columns];
    chosen
        .iter()
        .copied()
        .flatten()
        .for_each(|&column| needed[column as usize] = true);
    for step in peeler.steps().iter().rev() {
        if needed[step.column as usize] {
            others(matrix, *step).for_each(|column| needed[column as usize] = true);
        }
    }

    let mut program = Program::new(columns);
    program.inputs = (0..data as u32).collect();
    program.outputs = (data as u32..columns as u32).collect();
    let outside_core = |column: &u32| !in_core[*column as usize];
    for step in peeler
        .steps()
        .iter()
        .filter(|step| needed[step.column as usize])
    {
        program.push(step.column, others(matrix, *step).filter(outside_core));
    }
    let syndromes = program.scratch(core.len());
    for (slot, row) in (syndromes..).zip(chosen) {
        program.push(slot, row.iter().copied().filter(outside_core));
    }
    multiply(&mut program, &inverse, syndromes, core);
    // A symbol is already right if it was computed and its core terms cancel.
    let settled =
        |column: u32| needed[column as usize] && terms[column as usize].first_one().is_none();
    for step in peeler.steps().iter().filter(|step| !settled(step.column)) {
        program.push(step.column, others(matrix, *step));
    }
    Some(program)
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
    unknowns
        .iter()
        .enumerate()
        .for_each(|(at, &column)| terms[column as usize].flip(at));
    for step in steps {
        terms[step.column as usize] =
            sum_of(&terms, &matrix.rows()[step.row as usize], unknowns.len());
    }
    terms
}

pub(super) fn sum_of(terms: &[Bits], columns: &[u32], length: usize) -> Bits {
    let mut sum = Bits::zero(length);
    columns
        .iter()
        .for_each(|&column| sum.add(&terms[column as usize]));
    sum
}

/// Picks `unknowns` independent equations. Returns their positions, and each unknown as a sum of
/// their right-hand sides.
fn invert(
    equations: impl Iterator<Item = Bits>,
    unknowns: usize,
) -> Option<(Vec<usize>, Vec<Bits>)> {
    let mut pivots: Vec<Option<(Bits, Bits)>> = vec![None; unknowns];
    let mut chosen = Vec::new();
    for (at, mut left) in equations.enumerate() {
        if chosen.len() == unknowns {
            break;
        }
        let mut right = Bits::from_ones(unknowns, &[chosen.len() as u32]);
        while let Some(pivot) = left.first_one() {
            let Some((other_left, other_right)) = &pivots[pivot] else {
                pivots[pivot] = Some((left, right));
                chosen.push(at);
                break;
            };
            left.add(other_left);
            right.add(other_right);
        }
    }
    let (lefts, mut rights): (Vec<Bits>, Vec<Bits>) = pivots
        .into_iter()
        .collect::<Option<Vec<_>>>()?
        .into_iter()
        .unzip();
    for unknown in (0..unknowns).rev() {
        let (open, solved) = rights.split_at_mut(unknown + 1);
        for (later, right) in (unknown + 1..).zip(solved) {
            if lefts[unknown].get(later) {
                open[unknown].add(right);
            }
        }
    }
    Some((chosen, rights))
}

/// `targets = rows × the slots from first`, by the method of Four Russians: tabulate every sum of a
/// few sources once, so that a target takes one table entry for each group of sources.
fn multiply(program: &mut Program, rows: &[Bits], first: u32, targets: &[u32]) {
    const TABLES_AT_ONCE: usize = 8;
    let size = rows.len();
    let bits = (1..=7usize)
        .min_by_key(|bits| size.div_ceil(*bits) * ((3 << bits) + size))
        .unwrap_or(1);
    let groups: Vec<usize> = (0..size).step_by(bits).collect();
    let tables = program.scratch(groups.len().min(TABLES_AT_ONCE) << bits);
    for (round, groups) in groups.chunks(TABLES_AT_ONCE).enumerate() {
        let mut sums: Vec<Vec<u32>> = targets
            .iter()
            .map(|&target| vec![target; usize::from(round > 0)])
            .collect();
        for (&start, table) in groups.iter().zip((tables..).step_by(1 << bits)) {
            let width = bits.min(size - start);
            let entry = |pattern: u32| match pattern.is_power_of_two() {
                true => first + start as u32 + pattern.trailing_zeros(),
                false => table + pattern,
            };
            for pattern in (1..1u32 << width).filter(|pattern| !pattern.is_power_of_two()) {
                let rest = pattern & (pattern - 1);
                program.push(table + pattern, [entry(rest), entry(pattern ^ rest)]);
            }
            for (sum, row) in sums.iter_mut().zip(rows) {
                let pattern: u32 = (0..width)
                    .map(|bit| u32::from(row.get(start + bit)) << bit)
                    .sum();
                sum.extend((pattern != 0).then(|| entry(pattern)));
            }
        }
        targets
            .iter()
            .zip(sums)
            .for_each(|(&target, sum)| program.push(target, sum));
    }
}
