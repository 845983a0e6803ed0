//! Counts and lists of columns, as the reports on a code show them.

use std::collections::BTreeMap;

use crate::base::text::row;

/// How often each value occurs, by ascending value.
pub type Frequencies = BTreeMap<usize, usize>;

/// Counts each of `values`. A value that does not occur has no entry.
pub fn tally(values: impl Iterator<Item = usize>) -> Frequencies {
    let mut counts = Frequencies::new();
    for value in values {
        *counts.entry(value).or_default() += 1;
    }
    counts
}

/// The columns in their order, with a space between each two.
pub fn spaced(columns: &[u32]) -> String {
    row(columns).join(" ")
}
