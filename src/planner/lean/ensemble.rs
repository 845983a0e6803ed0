//! The configuration model of rate 1/2: how a code is drawn, and how many stopping sets to expect.

use crate::base::Sampler;
use crate::design::stopping_sets;
use crate::ldpc::Matrix;
use crate::planner::bounds::ln_choose;

/// A code is accepted with a chance of 1/2 or more, so this many draws do not all fail.
const MAX_ATTEMPTS: usize = 128;
/// Many times the steps that the deepest search of [`Ensemble::deepest_search`] takes.
const SEARCH_STEPS: u64 = 20_000_000_000;

/// Codes of `columns` columns, each with `weight` edges, and half as many rows, each with twice that.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Ensemble {
    pub columns: usize,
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
        let mut ends: Vec<u32> = (0..self.columns * self.weight)
            .map(|edge| (edge % rows) as u32)
            .collect();
        sampler.shuffle(&mut ends);
        let columns = ends.chunks_mut(self.weight).map(|ends| {
            ends.sort_unstable();
            ends.chunk_by(|a, b| a == b).map(|same| same[0]).collect()
        });
        Matrix::from_columns(rows, columns.collect()).expect("the dimensions are a layer's")
    }

    /// The first draw for `layer` that has no stopping set of `searched` columns or fewer.
    ///
    /// A search that runs out of steps gives `None`. Drawing again instead would be a second reason
    /// to reject a code, which the chance of acceptance does not count.
    pub fn accepted(self, seed: u64, layer: usize, searched: usize) -> Option<Matrix> {
        let mut sampler = Sampler::new(seed, "lean code", layer as u64);
        for _ in 0..MAX_ATTEMPTS {
            let matrix = self.draw(&mut sampler);
            if stopping_sets::enumerate_within(&matrix, searched, SEARCH_STEPS)?.is_empty() {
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
    /// A set's e edges fall on a uniform e-subset of the rows' edges, and those subsets that meet no
    /// row once are counted by the coefficient of x^e in g(x)^rows, g(x) = (1 + x)^d − d·x. That
    /// coefficient is at most g(x)^rows / x^e at any x > 0, so the search for x cannot make it wrong.
    pub fn ln_stopping_sets(self) -> Vec<f64> {
        let (rows, degree) = ((self.columns / 2) as f64, 2 * self.weight);
        let ways = |met: usize| {
            if met == 1 {
                0.0
            } else {
                ln_choose(degree, met).exp().round()
            }
        };
        let ways: Vec<f64> = (0..=degree).map(ways).collect();
        // g(x), and the mean and variance of the edges that a row has when tilted by x.
        let tilt = |ln_x: f64| {
            let (x, mut power, mut sums) = (ln_x.exp(), 1.0, [0.0; 3]);
            for (met, ways) in ways.iter().enumerate() {
                let (term, met) = (ways * power, met as f64);
                sums = [
                    sums[0] + term,
                    sums[1] + met * term,
                    sums[2] + met * met * term,
                ];
                power *= x;
            }
            let mean = sums[1] / sums[0];
            (sums[0], mean, sums[2] / sums[0] - mean * mean)
        };
        let mut ln_x = -4.0;
        let sizes = (1..=self.columns).map(|size| {
            let edges = (size * self.weight) as f64;
            let mut ln_ways = f64::INFINITY;
            // Newton's method, from the last size's x.
            for _ in 0..32 {
                let (g, mean, variance) = tilt(ln_x);
                ln_ways = ln_ways.min(rows * g.ln() - edges * ln_x);
                let step = ((edges / rows - mean) / variance.max(1e-9)).clamp(-1.0, 1.0);
                ln_x = (ln_x + step).clamp(-12.0, 12.0);
                if step.abs() < 1e-6 {
                    break;
                }
            }
            let ln_chance = ln_ways - ln_choose(self.columns * self.weight, size * self.weight);
            ln_choose(self.columns, size) + ln_chance.min(0.0)
        });
        [f64::NEG_INFINITY].into_iter().chain(sizes).collect()
    }
}
