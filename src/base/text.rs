//! Numbers and tables, for people to read.

use std::fmt::Display;

/// With three or four digits, in powers of ten: a GB is 10⁹ bytes.
pub fn bytes(count: u64) -> String {
    let units = [(1e12, "TB"), (1e9, "GB"), (1e6, "MB"), (1e3, "kB")];
    match units.into_iter().find(|(unit, _)| count as f64 >= *unit) {
        Some((unit, name)) => {
            let scaled = count as f64 / unit;
            format!(
                "{scaled:.*} {name}",
                if scaled < 10.0 {
                    3
                } else if scaled < 100.0 {
                    2
                } else {
                    1
                }
            )
        }
        None => format!("{count} B"),
    }
}

/// Joined by commas, and cut off after `most`.
pub fn list<T: Display>(items: &[T], most: usize) -> String {
    let shown: Vec<String> = items.iter().take(most).map(T::to_string).collect();
    let rest = items.len() - shown.len();
    shown.join(", ")
        + &if rest > 0 {
            format!(" and {rest} more")
        } else {
            String::new()
        }
}

/// Aligned columns. Those from `numbers.start` to `numbers.end` are aligned right.
pub fn table(rows: &[Vec<String>], numbers: std::ops::Range<usize>) -> String {
    let width = |column: usize| {
        rows.iter()
            .filter_map(|row| row.get(column))
            .map(|cell| cell.chars().count())
            .max()
            .unwrap_or(0)
    };
    let widths: Vec<usize> = (0..rows.iter().map(Vec::len).max().unwrap_or(0))
        .map(width)
        .collect();
    let line = |row: &Vec<String>| {
        let cells =
            row.iter()
                .zip(&widths)
                .enumerate()
                .map(|(column, (cell, &width))| match numbers.contains(&column) {
                    true => format!("{cell:>width$}"),
                    false => format!("{cell:<width$}"),
                });
        cells.collect::<Vec<_>>().join("  ").trim_end().to_owned() + "\n"
    };
    rows.iter().map(line).collect()
}

/// A row from its cells.
pub fn row<T: ToString>(cells: impl IntoIterator<Item = T>) -> Vec<String> {
    cells.into_iter().map(|cell| cell.to_string()).collect()
}

/// A table of labels and their values.
pub fn facts(facts: Vec<(&str, String)>) -> String {
    table(
        &facts
            .into_iter()
            .map(|(label, value)| vec![label.into(), value])
            .collect::<Vec<_>>(),
        0..0,
    )
}
