//! The configuration model of rate 1/2: how a code is drawn, and how many stopping sets to expect.

use crate::base::v1::names::draws;
use crate::base::{Layer, Sampler};
use crate::design::stopping_sets;
use crate::ldpc::Matrix;
use crate::planner::bounds::ln_choose;

/// A code is accepted with a chance of 1/2 or more, so this many draws do not all fail.
const MAX_ATTEMPTS: usize = 128;
/// Many times the steps that the deepest search of [`Ensemble::deepest_search`] takes.
const SEARCH_STEPS: u64 = 20_000_000_000;

/// Codes with half as many rows as columns, where a row has twice the edges of a column.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Ensemble {
    /// The code's length, which is even.
    pub columns: usize,
    /// The edges of each column.
    pub weight: usize,
}

impl Ensemble {
    /// Matches the columns' edges to the rows' uniformly. Repeated edges merge, which makes no set
    /// a stopping set that was none in the multigraph.
    ///
    /// # Panics
    /// If no matrix has these dimensions.
    pub fn draw(self, sampler: &mut Sampler) -> Matrix {
        let rows = self.columns / 2;
        let edges = self.columns * self.weight;
        let mut row_ends: Vec<u32> = (0..edges).map(|edge| (edge % rows) as u32).collect();
        sampler.shuffle(&mut row_ends);
        let mut columns = Vec::new();
        for ends in row_ends.chunks(self.weight) {
            let mut column = ends.to_vec();
            column.sort_unstable();
            column.dedup();
            columns.push(column);
        }
        Matrix::from_columns(rows, columns).expect("the dimensions are a layer's")
    }

    /// The first draw for `layer` that has no stopping set of `searched` columns or fewer.
    ///
    /// A search that runs out of steps gives `None`. Drawing again instead would be a second reason
    /// to reject a code, which the chance of acceptance does not count.
    pub fn accepted(self, seed: u64, layer: Layer, searched: usize) -> Option<Matrix> {
        let mut sampler = Sampler::new(seed, draws::LEAN_CODE, layer.number().into());
        for _ in 0..MAX_ATTEMPTS {
            let matrix = self.draw(&mut sampler);
            let small_sets = stopping_sets::enumerate_within(&matrix, searched, SEARCH_STEPS)?;
            if small_sets.is_empty() {
                return Some(matrix);
            }
        }
        None
    }

    /// The largest size to which such a code is searched in about a tenth of a second.
    pub fn deepest_search(self) -> usize {
        match self.columns {
            ..128 => 6,
            128..256 => 8,
            256..512 => 9,
            _ => 10,
        }
    }

    /// For each size from 0, a bound on the logarithm of the expected number of stopping sets.
    ///
    /// A set's e edges fall on a uniform e-subset of the rows' edges, and those subsets that meet
    /// no row once are counted by the coefficient of x^e in g(x)^rows, g(x) = (1 + x)^d − d·x. That
    /// coefficient is at most g(x)^rows / x^e at any x > 0, so the search for x cannot make it
    /// wrong.
    pub fn ln_stopping_sets(self) -> Vec<f64> {
        let mut counter = EdgeSubsetCounter::new(self);
        // The empty set is no stopping set.
        let mut by_size = vec![f64::NEG_INFINITY];
        for size in 1..=self.columns {
            let edges = size * self.weight;
            let ln_chance = counter.ln_ways(edges) - ln_choose(self.columns * self.weight, edges);
            by_size.push(ln_choose(self.columns, size) + ln_chance.min(0.0));
        }
        by_size
    }
}

/// Bounds the number of subsets of the rows' edges that meet no row exactly once.
struct EdgeSubsetCounter {
    rows: f64,
    /// The coefficients of g: for each number from 0, the ways to meet one row in so many edges.
    row_ways: Vec<f64>,
    /// Where the last search for x ended, which is a good start for the next size.
    ln_x: f64,
}

/// g(x), and the edges in which a row is met if each edge is weighted by x.
struct Tilt {
    g: f64,
    mean: f64,
    variance: f64,
}

impl EdgeSubsetCounter {
    fn new(ensemble: Ensemble) -> Self {
        let degree = 2 * ensemble.weight;
        let ways = |met: usize| match met {
            1 => 0.0,
            _ => ln_choose(degree, met).exp().round(),
        };
        Self {
            rows: (ensemble.columns / 2) as f64,
            row_ways: (0..=degree).map(ways).collect(),
            ln_x: -4.0,
        }
    }

    /// The least ln(g(x)^rows / x^edges) that Newton's method comes across.
    fn ln_ways(&mut self, edges: usize) -> f64 {
        let edges = edges as f64;
        let mut ln_ways = f64::INFINITY;
        for _ in 0..32 {
            let Tilt { g, mean, variance } = self.tilt();
            ln_ways = ln_ways.min(self.rows * g.ln() - edges * self.ln_x);
            let step = ((edges / self.rows - mean) / variance.max(1e-9)).clamp(-1.0, 1.0);
            self.ln_x = (self.ln_x + step).clamp(-12.0, 12.0);
            if step.abs() < 1e-6 {
                break;
            }
        }
        ln_ways
    }

    fn tilt(&self) -> Tilt {
        let x = self.ln_x.exp();
        let mut power = 1.0;
        let mut g = 0.0;
        let mut first_moment = 0.0;
        let mut second_moment = 0.0;
        for (met, ways) in self.row_ways.iter().enumerate() {
            let met = met as f64;
            let term = ways * power;
            g += term;
            first_moment += met * term;
            second_moment += met * met * term;
            power *= x;
        }
        let mean = first_moment / g;
        Tilt {
            g,
            mean,
            variance: second_moment / g - mean * mean,
        }
    }
}
