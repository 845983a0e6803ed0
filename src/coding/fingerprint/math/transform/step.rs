//! The steps that a transform is made of.

use super::super::field::Element;

/// One operation on the rows of a workspace.
#[derive(Debug, Clone, Copy)]
pub enum Step {
    /// Fills a row from the next input.
    Read { row: usize },
    /// Gives a row as the next output, and leaves junk in it.
    Write { row: usize },
    /// Multiplies a row.
    Scale { row: usize, factor: Element },
    /// Fills `count` rows from `first` with zeros.
    Clear { first: usize, count: usize },
    /// Copies the first `count` rows to the next `count`.
    Duplicate { count: usize },
    /// Combines x, the `count` rows from `first`, with y, the next `count`.
    Combine {
        first: usize,
        count: usize,
        factor: Element,
        rule: Rule,
    },
}

/// How two runs of rows, x and y, are combined with a factor c.
#[derive(Debug, Clone, Copy)]
pub enum Rule {
    /// x += c·y.
    Fold,
    /// x += c·y, and then y += x.
    Forward,
    /// y += x, and then x += c·y.
    Inverse,
}
