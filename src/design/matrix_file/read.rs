//! Tells the formats apart by their first lines, and turns the matrix the right way round.

use super::binary::Binary;
use super::error::ReadError;
use super::reading::{Orientation, Reading, Remark};
use super::words::{Line, bit, integer, lines, natural};
use super::{dense, market, quasi_cyclic};
use crate::design::alist;

/// Reads a matrix in any of the formats. The text need not be trusted.
pub fn read(text: &str, orientation: Orientation) -> Result<Reading, ReadError> {
    let mut reading = read_as_written(text)?;
    let columns = reading.matrix.columns().len();
    let rows = reading.matrix.rows().len();
    if orientation == Orientation::Wide && rows > columns {
        reading.matrix = reading.matrix.transposed();
        reading.remarks.push(Remark::Transposed { columns, rows });
    }
    Ok(reading)
}

fn read_as_written(text: &str) -> Result<Reading, ReadError> {
    // An alist may have anything in its comments, so it is tried before any other sign is heeded.
    let no_alist = match alist::parse(text) {
        Ok(matrix) => {
            let is_also_dense = dense::parse(lines(text)).is_ok();
            let remarks = Vec::from_iter(is_also_dense.then_some(Remark::AlsoDense));
            return Ok(Reading { matrix, remarks });
        }
        Err(error) => error,
    };
    if let Some(binary) = Binary::of(text) {
        return Err(ReadError::Binary(binary));
    }
    if let Some(banner) = market::banner(text) {
        return Ok(market::parse(banner, lines(text))?.into());
    }
    let mut rest = lines(text);
    let first = rest.next().ok_or(ReadError::Empty)?;
    match count_of_sizes(first) {
        Some(2) => dense_under_size(first, rest).ok_or(no_alist.into()),
        Some(3) if !dense::is_numbering(first.words()) => quasi_cyclic::parse(first, rest),
        // Three numbers that count up may be labels.
        Some(3) => quasi_cyclic::parse(first, rest)
            .or_else(|error| dense::parse(lines(text)).map_err(|_| error)),
        _ => dense::parse(lines(text)),
    }
}

/// How many numbers `line` has, if it is all whole numbers and no row of a dense table.
fn count_of_sizes(line: Line) -> Option<usize> {
    let is_whole = line.words().all(|word| integer(word).is_some());
    let is_row = line.words().all(|word| bit(word).is_some());
    (is_whole && !is_row).then(|| line.words().count())
}

/// The dense table in `rest`, if `first` gives its size, in either order.
fn dense_under_size<'a>(
    first: Line,
    rest: impl Iterator<Item = Line<'a>> + Clone,
) -> Option<Reading> {
    let declared = first.words().map(|word| natural(word).ok());
    let declared: Vec<usize> = declared.collect::<Option<_>>()?;
    let reading = dense::parse(rest).ok()?;
    let columns = reading.matrix.columns().len();
    let rows = reading.matrix.rows().len();
    let agrees = declared == [rows, columns] || declared == [columns, rows];
    (agrees && reading.remarks.is_empty()).then_some(reading)
}
