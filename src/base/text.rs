//! Numbers and tables, for people to read.

use std::fmt::Display;
use std::ops::Range;
use std::time::{Duration, UNIX_EPOCH};

use super::time::Time;

/// The last second of the year 9999. No later one can be written as a date.
const LAST_SECOND: u64 = 253_402_300_799;

/// A size to four digits, in powers of ten: a GB is 10⁹ bytes. Below a kB it is exact.
pub fn bytes(count: u64) -> String {
    for (unit, name) in [(1e12, "TB"), (1e9, "GB"), (1e6, "MB"), (1e3, "kB")] {
        if count as f64 >= unit {
            let scaled = count as f64 / unit;
            let decimals = match scaled {
                ..10.0 => 3,
                ..100.0 => 2,
                _ => 1,
            };
            return format!("{scaled:.decimals$} {name}");
        }
    }
    format!("{count} B")
}

/// A time that something took, to the millisecond below 10 s, and to a tenth above.
pub fn seconds(seconds: f64) -> String {
    let decimals = if seconds < 10.0 { 3 } else { 1 };
    format!("{seconds:.decimals$} s")
}

/// A time of the chain's as a date in UTC, to the second. The chain's clock leaves out its downtime,
/// so it may be behind the calendar.
pub fn moment(time: Time) -> String {
    let since_epoch = Duration::from_secs((time.millis() / 1000).min(LAST_SECOND));
    humantime::format_rfc3339_seconds(UNIX_EPOCH + since_epoch).to_string()
}

/// A number with a noun whose plural adds an s: `1 share`, `2 shares`.
pub fn count(number: u64, noun: &str) -> String {
    let ending = if number == 1 { "" } else { "s" };
    format!("{number} {noun}{ending}")
}

/// The first `most` items joined by commas, and how many more there are: `1, 2 and 5 more`.
pub fn list<T: Display>(items: &[T], most: usize) -> String {
    let shown = row(items.iter().take(most));
    let mut text = shown.join(", ");
    let rest = items.len() - shown.len();
    if rest > 0 {
        text += &format!(" and {rest} more");
    }
    text
}

/// Columns two spaces apart, with a line for each row and no space at its end. The columns in
/// `numbers`, counted from 0, are aligned right, and the others left. Rows may differ in length.
pub fn table(rows: &[Vec<String>], numbers: Range<usize>) -> String {
    let widths = column_widths(rows);
    let mut text = String::new();
    for row in rows {
        let mut line = String::new();
        for (column, cell) in row.iter().enumerate() {
            let width = widths[column];
            if numbers.contains(&column) {
                line += &format!("{cell:>width$}  ");
            } else {
                line += &format!("{cell:<width$}  ");
            }
        }
        text += line.trim_end();
        text.push('\n');
    }
    text
}

/// The most characters in a cell of each column.
fn column_widths(rows: &[Vec<String>]) -> Vec<usize> {
    let columns = rows.iter().map(Vec::len).max().unwrap_or(0);
    let mut widths = vec![0; columns];
    for row in rows {
        for (width, cell) in widths.iter_mut().zip(row) {
            *width = cell.chars().count().max(*width);
        }
    }
    widths
}

/// A row for [`table`], with each cell as it displays.
pub fn row<T: ToString>(cells: impl IntoIterator<Item = T>) -> Vec<String> {
    cells.into_iter().map(|cell| cell.to_string()).collect()
}

/// The words of a paragraph on lines of at most `width` bytes, but for a word that is longer.
pub fn wrapped(paragraph: &str, width: usize) -> Vec<String> {
    let mut lines: Vec<String> = Vec::new();
    for word in paragraph.split_whitespace() {
        match lines.last_mut() {
            Some(line) if line.len() + word.len() < width => {
                line.push(' ');
                line.push_str(word);
            }
            _ => lines.push(word.to_owned()),
        }
    }
    lines
}

/// A cell of a CSV file, which a spreadsheet takes for text and never for a formula.
pub fn csv_text(text: &str) -> String {
    let is_formula = text.trim_start().starts_with(['=', '+', '-', '@']);
    let guard = if is_formula { "'" } else { "" };
    if text.contains([',', ';', '"', '\n', '\r', '\t']) {
        return format!("\"{guard}{}\"", text.replace('"', "\"\""));
    }
    format!("{guard}{text}")
}

/// A [`table`] of labels and their values, both aligned left.
pub fn facts(facts: Vec<(&str, String)>) -> String {
    let rows: Vec<Vec<String>> = facts
        .into_iter()
        .map(|(label, value)| vec![label.to_owned(), value])
        .collect();
    table(&rows, 0..0)
}
