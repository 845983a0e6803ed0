//! A sparse parity-check matrix, which is also its Tanner graph.

use sha2::{Digest, Sha256};

use crate::base::MatrixDigest;
use crate::base::v1::names::MATRIX_TAG;

/// The most columns, and the most rows, that a matrix may have.
pub const MAX_DIMENSION: usize = 1 << 16;
/// The most ones that a matrix may hold.
pub const MAX_EDGES: usize = 1 << 22;

/// Why some lists of indices are no matrix. Rows and columns count from 0.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum MatrixError {
    /// There are no columns or no rows, or more than [`MAX_DIMENSION`] of either.
    #[error("a matrix needs 1 to {MAX_DIMENSION} columns and rows, not {columns} and {rows}")]
    Dimensions { columns: usize, rows: usize },
    /// There are more than [`MAX_EDGES`] ones.
    #[error("a matrix may hold at most {MAX_EDGES} ones")]
    TooDense,
    /// A column has a one in a row that does not exist.
    #[error("column {column} names row {row}, but there are only {rows} rows")]
    RowOutOfRange {
        column: usize,
        row: u32,
        rows: usize,
    },
    /// A column lists one row more than once.
    #[error("column {column} names row {row} twice")]
    RepeatedRow { column: usize, row: u32 },
}

/// The paper's H. Columns are symbols (variable nodes) and rows are checks. Every list ascends.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Matrix {
    columns: Vec<Vec<u32>>,
    rows: Vec<Vec<u32>>,
}

impl Matrix {
    /// Builds a matrix of `rows` rows from the rows in which each column has a one.
    pub fn from_columns(rows: usize, mut columns: Vec<Vec<u32>>) -> Result<Self, MatrixError> {
        let allowed = 1..=MAX_DIMENSION;
        if !allowed.contains(&rows) || !allowed.contains(&columns.len()) {
            return Err(MatrixError::Dimensions {
                columns: columns.len(),
                rows,
            });
        }
        if columns.iter().map(Vec::len).sum::<usize>() > MAX_EDGES {
            return Err(MatrixError::TooDense);
        }
        let mut row_lists = vec![Vec::new(); rows];
        for (column, checks) in columns.iter_mut().enumerate() {
            checks.sort_unstable();
            for &row in checks.iter() {
                let list: &mut Vec<u32> = row_lists
                    .get_mut(row as usize)
                    .ok_or(MatrixError::RowOutOfRange { column, row, rows })?;
                if list.last() == Some(&(column as u32)) {
                    return Err(MatrixError::RepeatedRow { column, row });
                }
                list.push(column as u32);
            }
        }
        Ok(Self {
            columns,
            rows: row_lists,
        })
    }

    /// For each column, the rows in which it has a one.
    pub fn columns(&self) -> &[Vec<u32>] {
        &self.columns
    }

    /// For each row, the columns in which it has a one.
    pub fn rows(&self) -> &[Vec<u32>] {
        &self.rows
    }

    /// Whether `set`, of distinct columns, is not empty and meets no check exactly once.
    pub fn is_stopping_set(&self, set: &[u32]) -> bool {
        let mut meetings = vec![0u32; self.rows.len()];
        let mut seen = vec![false; self.columns.len()];
        for &column in set {
            match seen.get_mut(column as usize) {
                Some(seen) if !*seen => *seen = true,
                _ => return false,
            }
            for &row in &self.columns[column as usize] {
                meetings[row as usize] += 1;
            }
        }
        !set.is_empty() && !meetings.contains(&1)
    }

    /// The matrix whose columns are this one's rows.
    pub fn transposed(&self) -> Self {
        Self {
            columns: self.rows.clone(),
            rows: self.columns.clone(),
        }
    }

    /// Names the matrix, however its file was laid out: SHA-256 of a tag, the dimensions, and each
    /// column's weight and rows, all as big-endian 32-bit numbers.
    pub fn digest(&self) -> MatrixDigest {
        let mut hasher = Sha256::new_with_prefix(MATRIX_TAG);
        hasher.update((self.columns.len() as u32).to_be_bytes());
        hasher.update((self.rows.len() as u32).to_be_bytes());
        for column in &self.columns {
            hasher.update((column.len() as u32).to_be_bytes());
            for row in column {
                hasher.update(row.to_be_bytes());
            }
        }
        MatrixDigest::from_bytes(hasher.finalize().into())
    }
}
