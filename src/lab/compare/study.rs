//! Builds and searches a tree of each family from every seed.

use std::ops::Range;

use rayon::prelude::*;

use super::results::{SeededTree, StudyResults};
use crate::base::Thresholds;
use crate::coding::cit::Shape;
use crate::design::cover;
use crate::design::peg::BuildError;
use crate::design::recipe::{Family, Recipe};
use crate::design::stopping_sets::{MAX_SEARCH_SIZE, Mode, Search, SearchError};
use crate::lab::paper::families::FAMILIES;
use crate::lab::paper::lemmas::lemma_2_k;
use crate::planner::certified_tree::layer_mu;
use crate::planner::cost::Formula;
use crate::planner::request::{DEFAULT_BLOCK_BYTES, DEFAULT_FAILURE_PROBABILITY};

/// The base layers that give four layers at rate 1/2 and column weight 4.
const LENGTHS: [usize; 5] = [64, 128, 256, 512, 1024];

/// Why a study has no results.
#[derive(Debug, thiserror::Error)]
pub enum StudyError {
    /// No tree of the paper's shape stands on a base layer of this length.
    #[error("the base layer's length must be one of {LENGTHS:?}, not {0}")]
    Length(usize),
    /// μ is 0, or more than the base layer or the search allows.
    #[error("mu must be from 1 to {most}, not {mu}")]
    Mu {
        /// What was asked for.
        mu: usize,
        /// The largest μ at this length.
        most: usize,
    },
    /// One of the codes could not be built.
    #[error(transparent)]
    Build(#[from] BuildError),
    /// The search of one of the codes passed a limit.
    #[error(transparent)]
    Search(#[from] SearchError),
}

/// The μ to study on a base layer of `length` symbols: the paper's 20, and less on short layers.
pub fn default_mu(length: usize) -> usize {
    match length {
        64 => 8,
        128 => 13,
        _ => 20,
    }
}

/// Which trees to build. All have the paper's shape, apart from their length.
#[derive(Debug, Clone)]
pub struct FamilyStudy {
    /// The number of symbols in the base layer.
    pub length: usize,
    /// The base layer's stopping sets below this size are found and covered.
    pub mu: usize,
    /// Each gives one tree of each family.
    pub seeds: Range<u64>,
    /// The committee that the costs are given for.
    pub thresholds: Thresholds,
    /// For the base layer. The upper layers are always searched exhaustively.
    pub mode: Mode,
}

impl FamilyStudy {
    /// How many trees [`Self::run`] builds.
    pub fn trees(&self) -> usize {
        FAMILIES.len() * self.seeds.clone().count()
    }

    /// Runs on the current thread pool, and calls `tick` after each tree. The results do not depend
    /// on the number of threads.
    pub fn run(&self, tick: impl Fn() + Sync) -> Result<StudyResults, StudyError> {
        let shape = self.shape()?;
        self.check_mu()?;
        let p = DEFAULT_FAILURE_PROBABILITY;
        let k = lemma_2_k(self.length, self.mu, self.thresholds, p);
        let trees_of = |family| -> Result<Vec<SeededTree>, StudyError> {
            let seeds = self.seeds.clone().into_par_iter();
            seeds
                .map(|seed| self.build_and_search(&shape, k, family, seed))
                .inspect(|_| tick())
                .collect()
        };
        Ok(StudyResults {
            length: self.length,
            mu: self.mu,
            nodes: self.thresholds.nodes(),
            faulty: self.thresholds.faulty(),
            thresholds: self.thresholds,
            k,
            exhaustive: self.mode == Mode::Exhaustive,
            peg: trees_of(Family::Peg)?,
            de_peg: trees_of(Family::DePeg)?,
        })
    }

    fn shape(&self) -> Result<Shape, StudyError> {
        let length = self.length;
        if !LENGTHS.contains(&length) {
            return Err(StudyError::Length(length));
        }
        Shape::new(length, length / 2, 4, 4).map_err(|_| StudyError::Length(length))
    }

    fn check_mu(&self) -> Result<(), StudyError> {
        let most = (self.length / 4).min(MAX_SEARCH_SIZE);
        if !(1..=most).contains(&self.mu) {
            return Err(StudyError::Mu { mu: self.mu, most });
        }
        Ok(())
    }

    fn build_and_search(
        &self,
        shape: &Shape,
        k: usize,
        family: Family,
        seed: u64,
    ) -> Result<SeededTree, StudyError> {
        let mut cover = Vec::new();
        let mut base_sets = Vec::new();
        for layer in shape.layers() {
            let is_base = layer == shape.base();
            let mode = if is_base { self.mode } else { Mode::Exhaustive };
            let matrix = Recipe::of_the_paper(family, shape.size(layer), seed).build()?;
            let max_size = layer_mu(shape, layer, self.mu) - 1;
            let sets = Search::new(&matrix, max_size, mode)?.run(u64::MAX)?;
            cover.push(cover::greedy(&sets).len());
            if is_base {
                base_sets = sets;
            }
        }
        let cost = Formula::new(shape, self.thresholds, k, &cover, DEFAULT_BLOCK_BYTES);
        Ok(SeededTree {
            seed,
            // A search lists the smallest sets first.
            stopping_distance: base_sets.first().map(Vec::len),
            sets: base_sets.len(),
            cover,
            total_bytes: cost.total(),
        })
    }
}
