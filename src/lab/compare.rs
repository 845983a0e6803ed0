//! PEG against DE-PEG over many seeds, with no selection: every tree that is built is reported.

use std::ops::Range;

use rayon::prelude::*;
use serde::Serialize;

use super::paper::lemmas::lemma_2_k;
use super::paper::{FAMILIES, name};
use super::plot::{Chart, Mark, Series};
use crate::base::Thresholds;
use crate::base::text::{row, table};
use crate::coding::cit::Shape;
use crate::design::cover;
use crate::design::peg::BuildError;
use crate::design::recipe::{Family, Recipe};
use crate::design::stopping_sets::{MAX_SEARCH_SIZE, Mode, Search, SearchError};
use crate::planner::certified_tree::layer_mu;
use crate::planner::cost::Formula;
use crate::planner::plan::{DEFAULT_BLOCK_BYTES, DEFAULT_FAILURE_PROBABILITY};

/// The base layers that give four layers at rate 1/2 and column weight 4.
const LENGTHS: [usize; 5] = [64, 128, 256, 512, 1024];

#[derive(Debug, thiserror::Error)]
pub enum CompareError {
    #[error("the base layer's length must be one of {LENGTHS:?}, not {0}")]
    Length(usize),
    #[error("mu must be from 1 to {most}, not {mu}")]
    Mu { mu: usize, most: usize },
    #[error(transparent)]
    Build(#[from] BuildError),
    #[error(transparent)]
    Search(#[from] SearchError),
}

/// Trees of the paper's shape, on a base layer of `length` symbols.
#[derive(Debug, Clone)]
pub struct Experiment {
    pub length: usize,
    pub mu: usize,
    pub seeds: Range<u64>,
    pub thresholds: Thresholds,
    /// For the base layer. The upper layers are always searched exhaustively.
    pub mode: Mode,
}

/// The tree whose four codes are built from one seed.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Trial {
    pub seed: u64,
    /// Of the base layer. `None` if it has no stopping set below μ.
    pub stopping_distance: Option<usize>,
    /// The base layer's minimal stopping sets below μ.
    pub sets: usize,
    /// Top layer first.
    pub cover: Vec<usize>,
    pub total_bytes: u64,
}

#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Comparison {
    pub length: usize,
    pub mu: usize,
    pub nodes: usize,
    pub faulty: usize,
    pub k: usize,
    pub exhaustive: bool,
    pub peg: Vec<Trial>,
    pub de_peg: Vec<Trial>,
}

impl Experiment {
    /// Runs on the current thread pool, and calls `tick` after each of the 2 × seeds trees.
    pub fn run(&self, tick: impl Fn() + Sync) -> Result<Comparison, CompareError> {
        let Self {
            length,
            mu,
            thresholds,
            ..
        } = *self;
        let shape = LENGTHS
            .contains(&length)
            .then(|| Shape::new(length, length / 2, 4, 4).ok());
        let shape = shape.flatten().ok_or(CompareError::Length(length))?;
        let most = (length / 4).min(MAX_SEARCH_SIZE);
        if !(1..=most).contains(&mu) {
            return Err(CompareError::Mu { mu, most });
        }
        let k = lemma_2_k(length, mu, thresholds, DEFAULT_FAILURE_PROBABILITY);
        let trials = |family| {
            let trials = self.seeds.clone().into_par_iter();
            let trials = trials
                .map(|seed| self.trial(&shape, k, family, seed))
                .inspect(|_| tick());
            trials.collect::<Result<Vec<_>, _>>()
        };
        Ok(Comparison {
            length,
            mu,
            nodes: thresholds.nodes(),
            faulty: thresholds.faulty(),
            k,
            exhaustive: self.mode == Mode::Exhaustive,
            peg: trials(Family::Peg)?,
            de_peg: trials(Family::DePeg)?,
        })
    }

    fn trial(
        &self,
        shape: &Shape,
        k: usize,
        family: Family,
        seed: u64,
    ) -> Result<Trial, CompareError> {
        let (mut cover, mut sets) = (Vec::new(), Vec::new());
        for layer in shape.layers() {
            let matrix = Recipe::of_the_paper(family, shape.size(layer), seed).build()?;
            let mode = if layer == shape.base() {
                self.mode
            } else {
                Mode::Exhaustive
            };
            sets =
                Search::new(&matrix, layer_mu(shape, layer, self.mu) - 1, mode)?.run(u64::MAX)?;
            cover.push(cover::greedy(&sets).len());
        }
        let total_bytes =
            Formula::new(shape, self.thresholds, k, &cover, DEFAULT_BLOCK_BYTES).total();
        let stopping_distance = sets.first().map(Vec::len);
        Ok(Trial {
            seed,
            stopping_distance,
            sets: sets.len(),
            cover,
            total_bytes,
        })
    }
}

/// A measure's name, how many decimals it is shown with, and its value for a trial at some μ.
type Measure = (&'static str, usize, fn(&Trial, usize) -> f64);

const MEASURES: [Measure; 4] = [
    ("stopping distance", 0, |trial, mu| {
        trial.stopping_distance.unwrap_or(mu) as f64
    }),
    ("stopping sets below mu", 0, |trial, _| trial.sets as f64),
    ("base layer's cover", 0, |trial, _| {
        trial.cover.last().map_or(0.0, |&size| size as f64)
    }),
    ("total cost (GB)", 3, |trial, _| {
        trial.total_bytes as f64 / 1e9
    }),
];

impl Comparison {
    fn trials(&self, family: Family) -> &[Trial] {
        if family == Family::Peg {
            &self.peg
        } else {
            &self.de_peg
        }
    }

    fn sorted(&self, family: Family, measure: Measure) -> Vec<f64> {
        let mut values: Vec<_> = self
            .trials(family)
            .iter()
            .map(|t| measure.2(t, self.mu))
            .collect();
        values.sort_by(f64::total_cmp);
        values
    }

    fn method(&self) -> &'static str {
        if self.exhaustive {
            "exhaustive"
        } else {
            "heuristic"
        }
    }

    pub fn to_text(&self) -> String {
        let header = ["", "", "least", "median", "most", "mean", "standard error"];
        let mut grid = vec![row(header)];
        for measure @ (label, decimals, _) in MEASURES {
            for family in FAMILIES {
                let values = self.sorted(family, measure);
                let (Some(least), Some(most)) = (values.first(), values.last()) else {
                    continue;
                };
                let (count, finer) = (values.len(), decimals + 1);
                let median = (values[(count - 1) / 2] + values[count / 2]) / 2.0;
                let mean = values.iter().sum::<f64>() / count as f64;
                let squares: f64 = values.iter().map(|value| (value - mean).powi(2)).sum();
                let error = (squares / (count * (count - 1)) as f64).sqrt();
                grid.push(vec![
                    label.into(),
                    name(family).into(),
                    format!("{least:.decimals$}"),
                    format!("{median:.finer$}"),
                    format!("{most:.decimals$}"),
                    format!("{mean:.finer$}"),
                    if count > 1 {
                        format!("{error:.finer$}")
                    } else {
                        "-".into()
                    },
                ]);
            }
        }
        let Self {
            length,
            mu,
            nodes,
            faulty,
            k,
            ..
        } = *self;
        let mut text = format!(
            "{} seeds of each, base layer of {length}, {} search below mu = {mu}\n\
             A 1 MB block, N = {nodes}, f = {faulty}, k = {k}\n\n{}",
            self.peg.len(),
            self.method(),
            table(&grid, 2..7)
        );
        let beyond = self
            .peg
            .iter()
            .chain(&self.de_peg)
            .filter(|trial| trial.sets == 0)
            .count();
        if beyond > 0 {
            text +=
                &format!("\n{beyond} codes show no set below mu: their distance counts as {mu}.\n");
        }
        if !self.exhaustive {
            text += "\nThe heuristic misses sets, so every code looks better here than it is.\n";
        }
        text
    }

    pub fn to_csv(&self) -> String {
        let mut csv = String::from(
            "algorithm,seed,search,stopping_distance,sets,cover_1,cover_2,cover_3,cover_4,total_bytes\n",
        );
        for family in FAMILIES {
            for Trial {
                seed,
                stopping_distance,
                sets,
                cover,
                total_bytes,
            } in self.trials(family)
            {
                let distance = stopping_distance
                    .map(|size| size.to_string())
                    .unwrap_or_default();
                let cover = cover
                    .iter()
                    .map(usize::to_string)
                    .collect::<Vec<_>>()
                    .join(",");
                let search = self.method();
                csv +=
                    &format!("{family},{seed},{search},{distance},{sets},{cover},{total_bytes}\n");
            }
        }
        csv
    }

    /// The cumulative distribution of the stopping distance, the cover and the total cost.
    pub fn charts(&self) -> Vec<Chart> {
        let chart = |measure: Measure| {
            let series = FAMILIES.map(|family| {
                let values = self.sorted(family, measure);
                let steps = (0..).zip(values).flat_map(|(below, value)| {
                    [(value, f64::from(below)), (value, f64::from(below + 1))]
                });
                Series::new(name(family), Mark::Line, steps)
            });
            Chart {
                title: format!("μ = {}, {} search", self.mu, self.method()),
                x_label: measure.0.into(),
                y_label: "seeds with at most this".into(),
                series: series.into(),
                ..Chart::default()
            }
        };
        [MEASURES[0], MEASURES[2], MEASURES[3]].map(chart).into()
    }
}
