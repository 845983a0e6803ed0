//! Writes a matrix as an alist.

use std::fmt::Write;

use crate::ldpc::Matrix;

/// Writes the full form, padded with zeros, which is the one that every reader takes.
pub fn write(matrix: &Matrix) -> String {
    let columns = matrix.columns();
    let rows = matrix.rows();
    let mut text = String::new();
    write_line(&mut text, [columns.len(), rows.len()]);
    write_line(&mut text, [largest_weight(columns), largest_weight(rows)]);
    write_line(&mut text, columns.iter().map(Vec::len));
    write_line(&mut text, rows.iter().map(Vec::len));
    write_lists(&mut text, columns);
    write_lists(&mut text, rows);
    text
}

fn largest_weight(lists: &[Vec<u32>]) -> usize {
    lists.iter().map(Vec::len).max().unwrap_or(0)
}

/// A line for each list, counted from 1 and padded to the longest. No line is left blank.
fn write_lists(text: &mut String, lists: &[Vec<u32>]) {
    let width = largest_weight(lists).max(1);
    for list in lists {
        let entries = list.iter().map(|&index| index as usize + 1);
        let padding = std::iter::repeat_n(0, width - list.len());
        write_line(text, entries.chain(padding));
    }
}

/// A line of at least one number.
fn write_line(text: &mut String, numbers: impl IntoIterator<Item = usize>) {
    for number in numbers {
        write!(text, "{number} ").expect("a string takes any write");
    }
    text.pop();
    text.push('\n');
}
