//! Progressive edge growth: Hu, Eleftheriou and Arnold, "Regular and irregular progressive
//! edge-growth Tanner graphs" (2005). Each new edge goes where it closes the longest cycle.

use std::cmp::Reverse;
use std::collections::VecDeque;

use crate::base::Sampler;
use crate::base::v1::names::draws;
use crate::ldpc::Matrix;

/// The most ones in a matrix that is grown here. Each costs a walk over all those before it.
const MAX_GROWN_EDGES: usize = 1 << 15;
/// The heaviest column that is grown here.
const MAX_COLUMN_WEIGHT: usize = 32;

/// Why a code cannot be grown.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum BuildError {
    /// There are no checks, or so many that no symbol is left for data.
    #[error(
        "a code needs at least one check and fewer checks than its {columns} symbols, not {rows}"
    )]
    Rows { columns: usize, rows: usize },
    /// A column would have no ones, or more than `most`.
    #[error("the column weight must be from 1 to {most}, not {weight}")]
    ColumnWeight { weight: usize, most: usize },
    /// The matrix would have too many ones to grow in reasonable time.
    #[error("length times column weight may be at most {MAX_GROWN_EDGES}")]
    TooLarge,
    /// DE-PEG ran out of the time or the memory that it allows for scoring cycles.
    #[error("DE-PEG has too many short cycles to score: lower g_max, T_th or the column weight")]
    TooManyCycles,
}

/// What to grow: the paper's M, J and d_v.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Size {
    /// M, the number of symbols.
    pub columns: usize,
    /// J, the number of checks.
    pub rows: usize,
    /// d_v, the number of checks that each symbol is in.
    pub column_weight: usize,
}

impl Size {
    /// Whether a matrix of this size can be grown. Both constructions refuse one that fails.
    pub fn check(self) -> Result<(), BuildError> {
        let Self {
            columns,
            rows,
            column_weight: weight,
        } = self;
        let most = rows.min(MAX_COLUMN_WEIGHT);
        if columns.saturating_mul(weight) > MAX_GROWN_EDGES {
            Err(BuildError::TooLarge)
        } else if !(1..columns).contains(&rows) {
            Err(BuildError::Rows { columns, rows })
        } else if !(1..=most).contains(&weight) {
            Err(BuildError::ColumnWeight { weight, most })
        } else {
            Ok(())
        }
    }
}

/// The distance of a vertex that no path was found to.
const UNREACHED: u32 = u32::MAX;

/// A Tanner graph that is still growing, with each vertex's distance from the newest column.
pub(super) struct Graph {
    /// For each column, its checks so far.
    pub columns: Vec<Vec<u32>>,
    /// For each check, its columns so far.
    pub rows: Vec<Vec<u32>>,
    /// In edges. Columns beyond the deepest check may be left [`UNREACHED`].
    pub column_distance: Vec<u32>,
    /// In edges, or [`UNREACHED`].
    pub row_distance: Vec<u32>,
}

/// The paper's PEG(G, v_j): the checks that the next edge may go to.
pub(super) struct Candidates {
    /// Ascending, and never empty.
    pub checks: Vec<u32>,
    /// The paper's g, the length of the shortest cycles that such an edge closes, if it closes any.
    pub cycle_length: Option<usize>,
}

impl Graph {
    /// Sets the distances from the column `origin`, breadth first, until every check is reached.
    fn measure_from(&mut self, origin: u32) {
        self.column_distance.fill(UNREACHED);
        self.row_distance.fill(UNREACHED);
        self.column_distance[origin as usize] = 0;
        let mut queue = VecDeque::from([origin]);
        let mut unreached_rows = self.rows.len();
        while unreached_rows > 0
            && let Some(column) = queue.pop_front()
        {
            let distance = self.column_distance[column as usize];
            for &row in &self.columns[column as usize] {
                if self.row_distance[row as usize] != UNREACHED {
                    continue;
                }
                self.row_distance[row as usize] = distance + 1;
                unreached_rows -= 1;
                for &next in &self.rows[row as usize] {
                    if self.column_distance[next as usize] == UNREACHED {
                        self.column_distance[next as usize] = distance + 2;
                        queue.push_back(next);
                    }
                }
            }
        }
    }

    /// The unreachable checks, else the deepest ones, and of those the ones of least degree.
    fn candidates(&mut self, column: u32) -> Candidates {
        self.measure_from(column);
        let merit = |row: u32| Merit {
            distance: self.row_distance[row as usize],
            degree: Reverse(self.rows[row as usize].len()),
        };
        let rows = 0..self.rows.len() as u32;
        let best = rows.clone().map(merit).max().expect("there is a row");
        Candidates {
            checks: rows.filter(|&row| merit(row) == best).collect(),
            cycle_length: (best.distance != UNREACHED).then(|| best.distance as usize + 1),
        }
    }
}

/// How well a check suits the next edge. The greater is better, and distance counts first.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Merit {
    distance: u32,
    degree: Reverse<usize>,
}

/// Grows a graph edge by edge, and lets `choose` pick among the candidates for each. It is given
/// the graph so far, and the column that the edge starts from.
pub(super) fn grow(
    size: Size,
    mut choose: impl FnMut(&Graph, u32, Candidates) -> Result<u32, BuildError>,
) -> Result<Matrix, BuildError> {
    size.check()?;
    let mut graph = Graph {
        columns: vec![Vec::new(); size.columns],
        rows: vec![Vec::new(); size.rows],
        column_distance: vec![UNREACHED; size.columns],
        row_distance: vec![UNREACHED; size.rows],
    };
    for column in 0..size.columns as u32 {
        for _ in 0..size.column_weight {
            let candidates = graph.candidates(column);
            let row = choose(&graph, column, candidates)?;
            graph.columns[column as usize].push(row);
            graph.rows[row as usize].push(column);
        }
    }
    let matrix = Matrix::from_columns(size.rows, graph.columns);
    Ok(matrix.expect("a column's own checks are nearest, so none is picked twice"))
}

/// The PEG code of this size and seed.
pub fn build(size: Size, seed: u64) -> Result<Matrix, BuildError> {
    let mut sampler = Sampler::new(seed, draws::PEG, 0);
    grow(size, |_, _, Candidates { checks, .. }| {
        Ok(checks[sampler.below(checks.len())])
    })
}
