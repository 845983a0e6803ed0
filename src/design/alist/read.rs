//! Reads an alist of any form, and holds all that it says against the lists of its columns.

use super::error::{AlistError, Fault, Part};
use super::lines::{Line, LineReader, tokenize};
use crate::ldpc::matrix::{MAX_DIMENSION, Matrix};

/// Reads a full or a short alist. The text need not be trusted.
pub fn parse(text: &str) -> Result<Matrix, AlistError> {
    let lines = tokenize(text)?;
    let mut reader = LineReader::new(&lines);
    let size = reader.exactly(2, Part::Dimensions)?;
    let columns = size.values[0] as usize;
    let rows = size.values[1] as usize;
    let allowed = 1..=MAX_DIMENSION;
    if !allowed.contains(&columns) || !allowed.contains(&rows) {
        return Err(size.error(Fault::Dimensions { columns, rows }));
    }
    let weights = Weights::read(&mut reader, columns, rows)?;

    let mut lists = Vec::with_capacity(columns);
    for column in 0..columns {
        let declared = weights.columns.map(|line| line.values[column] as usize);
        let list = reader.list(Part::Column(column + 1), rows, declared)?;
        lists.push(list.indices);
    }
    // The lists are in range and free of repeats, which leaves one way to fail.
    let matrix = Matrix::from_columns(rows, lists).map_err(|_| size.error(Fault::TooDense))?;

    if let Some(row_weights) = weights.rows {
        if reader.rest().is_empty() {
            check_row_weights(&matrix, row_weights)?;
        } else {
            check_row_lists(&mut reader, &matrix, row_weights)?;
        }
    }
    if let Some(line) = weights.largest {
        let blame = |fault| line.error(fault);
        check_largest(line.values[0], matrix.columns(), Part::Column).map_err(blame)?;
        check_largest(line.values[1], matrix.rows(), Part::Row).map_err(blame)?;
    }
    if let Some(line) = reader.rest().first() {
        return Err(line.error(Fault::Trailing));
    }
    Ok(matrix)
}

/// The lines between the size and the lists. A short form lacks the last two, or all three.
#[derive(Default)]
struct Weights<'a> {
    largest: Option<&'a Line>,
    columns: Option<&'a Line>,
    rows: Option<&'a Line>,
}

impl<'a> Weights<'a> {
    /// Takes those of the lines that the file has, each with its right count of numbers.
    fn read(reader: &mut LineReader<'a>, columns: usize, rows: usize) -> Result<Self, AlistError> {
        let mut weights = Self::default();
        let weighted = has_weights(reader.rest(), columns, rows);
        if weighted || has_largest_weights(reader.rest(), columns) {
            weights.largest = Some(reader.exactly(2, Part::LargestWeights)?);
        }
        if weighted {
            weights.columns = Some(reader.exactly(columns, Part::ColumnWeights)?);
            weights.rows = Some(reader.exactly(rows, Part::RowWeights)?);
        }
        Ok(weights)
    }
}

/// Whether the lines after the size give every column's and row's weight.
fn has_weights(rest: &[Line], columns: usize, rows: usize) -> bool {
    let [largest, third, further @ ..] = rest else {
        return false;
    };
    if rest.len() > columns + 1 {
        // No form without the weights has so many lines.
        return true;
    }
    let heaviest = largest.values[0];
    let could_be_column_weights = largest.values.len() == 2
        && third.values.len() == columns
        && third.values.iter().max() == Some(&heaviest);
    // A file that is cut short shows it by a third line that is too long to be a column's list.
    let too_long_for_a_list = columns > heaviest as usize;
    let row_weights_follow = further
        .first()
        .is_some_and(|line| line.values.len() == rows && line.sum() == third.sum());
    could_be_column_weights && (too_long_for_a_list || row_weights_follow)
}

/// Whether the lines after the size start with the largest weights. A file that has them and has
/// lost its last line is as long as one without, and must not be read as another matrix.
fn has_largest_weights(rest: &[Line], columns: usize) -> bool {
    let Some((first, lists)) = rest.split_first() else {
        return true;
    };
    let heaviest = lists.iter().map(|line| line.entries().count()).max();
    rest.len() > columns || (first.values.len() == 2 && heaviest == Some(first.values[0] as usize))
}

/// Holds the declared row weights against what the columns say.
fn check_row_weights(matrix: &Matrix, weights: &Line) -> Result<(), AlistError> {
    for (at, columns) in matrix.rows().iter().enumerate() {
        let declared = weights.values[at] as usize;
        let found = columns.len();
        if declared != found {
            let part = Part::Row(at + 1);
            return Err(weights.error(Fault::Weight {
                part,
                declared,
                found,
            }));
        }
    }
    Ok(())
}

/// Takes the row lists, and holds them against their weights and against what the columns say.
fn check_row_lists(
    reader: &mut LineReader,
    matrix: &Matrix,
    weights: &Line,
) -> Result<(), AlistError> {
    for (at, expected) in matrix.rows().iter().enumerate() {
        let row = at + 1;
        let declared = weights.values[at] as usize;
        let list = reader.list(Part::Row(row), matrix.columns().len(), Some(declared))?;
        let surplus = first_absent(&list.indices, expected);
        let lacking = first_absent(expected, &list.indices);
        if let Some(column) = surplus.or(lacking) {
            let column = column as usize + 1;
            return Err(AlistError {
                line: list.line,
                fault: Fault::Disagreement { row, column },
            });
        }
    }
    Ok(())
}

/// The first of `indices` that the ascending list `other` does not have.
fn first_absent(indices: &[u32], other: &[u32]) -> Option<u32> {
    indices
        .iter()
        .copied()
        .find(|index| other.binary_search(index).is_err())
}

/// Checks that none of `lists` is longer than `largest`. `part` names a list by its number.
fn check_largest(largest: u32, lists: &[Vec<u32>], part: fn(usize) -> Part) -> Result<(), Fault> {
    let largest = largest as usize;
    match lists.iter().position(|list| list.len() > largest) {
        Some(at) => Err(Fault::Overweight {
            part: part(at + 1),
            largest,
            found: lists[at].len(),
        }),
        None => Ok(()),
    }
}
