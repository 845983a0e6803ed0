//! Coding as a list of steps, which is worked out once and then run on every stripe of columns.
//!
//! A transform turns 2ʲ rows of coefficients into the values at 2ʲ consecutive points, or back. It
//! combines its two halves with one factor, and transforms each. Steps come depth first, so most
//! work on rows that are in the nearest cache, and none is spent on zeros or on unwanted values.

use std::ops::Range;

use bytes::Bytes;

use super::super::columns;
use super::super::field::Element;
use super::super::layout::{self, CHUNK_BYTES, Chunk};
use super::super::vector;
use super::kernel::{Stripe, Workspace};
use super::step::{Rule, Step};

/// The steps from some shards to others.
#[derive(Debug)]
pub struct Program {
    steps: Vec<Step>,
    rows: usize,
    outputs: usize,
}

/// A point, with a factor for the shard that is read or written there.
pub type Scaled = (usize, Element);

impl Program {
    /// From the values at the first `data` points to those at `parity` points from K on. K is `data`
    /// rounded up to a power of two, and the values from `data` up to K are zero.
    pub fn extension(data: usize, parity: usize) -> Self {
        let size = data.next_power_of_two();
        let unscaled = |points: Range<usize>| points.map(|point| (point, 1)).collect::<Vec<_>>();
        let mut program = Self {
            steps: Vec::new(),
            rows: if parity > size { 2 * size } else { size },
            outputs: parity,
        };
        program.interpolate(0..size, &unscaled(0..data));
        let end = size + parity;
        for first in (size..end).step_by(size) {
            let points = first..first + size;
            if points.end < end {
                program.steps.push(Step::Duplicate { count: size });
                program.evaluate(size, points.clone(), &unscaled(points));
            } else {
                // Only the last may use up the coefficients themselves.
                program.evaluate(0, points, &unscaled(first..end));
            }
        }
        program
    }

    /// Takes the polynomial of degree below `size` that has the scaled inputs at the `known` points
    /// and is zero at all others, and gives its scaled derivative at the `wanted` ones among those.
    pub fn derivative(size: usize, known: &[Scaled], wanted: &[Scaled]) -> Self {
        let mut program = Self {
            steps: Vec::new(),
            rows: size,
            outputs: wanted.len(),
        };
        program.interpolate(0..size, known);
        // This adds the derivative to the polynomial, which is itself zero at each wanted point.
        for row in 1..size {
            let count = 1 << row.trailing_zeros();
            program.combine(row - count, count, 1, Rule::Fold);
        }
        program.evaluate(0, 0..size, wanted);
        program
    }

    /// The outputs for equally long `inputs`.
    pub fn run(&self, inputs: &[&Bytes]) -> Vec<Bytes> {
        let length = inputs[0].len();
        let inputs: Vec<_> = inputs.iter().map(|shard| layout::padded(shard)).collect();
        let inputs: Vec<&[Chunk]> = inputs.iter().map(|shard| &shard[..]).collect();
        let work = self.rows.max(inputs.len() + self.outputs) * length;
        columns::make(self.outputs, length, work, |columns| {
            let width = columns.stripe_chunks(self.rows);
            let mut workspace = Workspace::new(self.rows * width);
            for bytes in columns.stripes(width) {
                vector::run(Stripe {
                    steps: &self.steps,
                    inputs: &inputs,
                    chunks: bytes.start / CHUNK_BYTES..bytes.end.div_ceil(CHUNK_BYTES),
                    workspace: &mut workspace,
                    write: |shard, row: &[Chunk]| {
                        columns.append(shard, row, bytes.len());
                        columns.next_address(shard)
                    },
                });
            }
        })
    }

    /// Reads the values at the `known` ones of `points`, and leaves coefficients in the same rows.
    fn interpolate(&mut self, points: Range<usize>, known: &[Scaled]) {
        let first = points.start;
        if known.is_empty() {
            let count = points.len();
            self.steps.push(Step::Clear { first, count });
        } else if points.len() == 1 {
            self.steps.push(Step::Read { row: first });
            self.scale(first, known[0].1);
        } else {
            let half = points.len() / 2;
            let (left, right) = split(known, first + half);
            self.interpolate(first..first + half, left);
            self.interpolate(first + half..points.end, right);
            self.combine(first, half, factor_of(&points), Rule::Inverse);
        }
    }

    /// Writes the values at the `wanted` ones of `points`, from the coefficients at `first_row`.
    fn evaluate(&mut self, first_row: usize, points: Range<usize>, wanted: &[Scaled]) {
        if wanted.is_empty() {
            return;
        }
        if points.len() == 1 {
            self.scale(first_row, wanted[0].1);
            return self.steps.push(Step::Write { row: first_row });
        }
        let half = points.len() / 2;
        let middle = points.start + half;
        let (left, right) = split(wanted, middle);
        let rule = if right.is_empty() {
            Rule::Fold
        } else {
            Rule::Forward
        };
        self.combine(first_row, half, factor_of(&points), rule);
        self.evaluate(first_row, points.start..middle, left);
        self.evaluate(first_row + half, middle..points.end, right);
    }

    fn scale(&mut self, row: usize, factor: Element) {
        if factor != 1 {
            self.steps.push(Step::Scale { row, factor });
        }
    }

    fn combine(&mut self, first: usize, count: usize, factor: Element, rule: Rule) {
        self.steps.push(Step::Combine {
            first,
            count,
            factor,
            rule,
        });
    }
}

/// The points below `middle`, and the rest.
fn split(points: &[Scaled], middle: usize) -> (&[Scaled], &[Scaled]) {
    points.split_at(points.partition_point(|&(point, _)| point < middle))
}

/// The value, on the first half of `points`, of the polynomial that vanishes on as many points
/// from zero. In the Cantor basis that polynomial is a shift.
fn factor_of(points: &Range<usize>) -> Element {
    (points.start / (points.len() / 2)) as Element
}

#[cfg(test)]
mod tests {
    use super::super::super::samples::random_shards;
    use super::super::super::vector::{Job, Portable};
    use super::*;

    #[test]
    fn vector_code_equals_the_portable_twin() {
        let scaled = |point: usize| (point, (point * point) as Element);
        let known: Vec<_> = (1..1024).step_by(3).map(scaled).collect();
        let wanted: Vec<_> = (2..700).step_by(6).map(scaled).collect();
        for (program, inputs) in [
            (Program::extension(6, 10), 6),
            (Program::extension(90, 900), 90),
            (Program::derivative(1024, &known, &wanted), known.len()),
        ] {
            let shards = random_shards(inputs, 3 * CHUNK_BYTES);
            let inputs: Vec<_> = shards.iter().map(|shard| shard.as_chunks().0).collect();
            let mut portable = Vec::new();
            let stripe = Stripe {
                steps: &program.steps,
                inputs: &inputs,
                chunks: 0..3,
                workspace: &mut Workspace::new(3 * program.rows),
                write: |_, row: &[Chunk]| {
                    portable.push(row.concat());
                    std::ptr::null()
                },
            };
            stripe.run_on(Portable);
            assert!(program.run(&shards.iter().collect::<Vec<_>>()) == portable);
        }
    }
}
