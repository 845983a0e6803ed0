//! The flags that the searching tools share: threads, seeds, size and thoroughness.

use std::ops::Range;

use clap::builder::RangedU64ValueParser;

use crate::cli::exit::Failure;
use crate::design::stopping_sets::{DEFAULT_REACH, MAX_SEARCH_SIZE, Mode};

const MAX_THREADS: u64 = 1024;
const MAX_SEEDS: u64 = 100_000;

fn from_one_to(most: u64) -> RangedU64ValueParser<usize> {
    RangedU64ValueParser::new().range(1..=most)
}

/// Accepts any size that a search may be asked for.
pub fn search_size() -> RangedU64ValueParser<usize> {
    from_one_to(MAX_SEARCH_SIZE as u64)
}

// The flag that limits a search's threads.
#[derive(clap::Args)]
pub struct Threads {
    /// How many threads search [default: one for each core]
    #[arg(long, value_name = "T", value_parser = from_one_to(MAX_THREADS))]
    threads: Option<usize>,
}

impl Threads {
    /// Starts the threads. They end when the pool is dropped.
    pub fn pool(&self) -> Result<rayon::ThreadPool, Failure> {
        // Rayon takes 0 to mean its own default.
        rayon::ThreadPoolBuilder::new()
            .num_threads(self.threads.unwrap_or(0))
            .build()
            .map_err(Failure::runtime)
    }
}

// The flags that choose the seeds to try.
#[derive(clap::Args)]
pub struct Seeds {
    /// How many seeds to try
    #[arg(long, value_name = "COUNT", default_value_t = 10, value_parser = from_one_to(MAX_SEEDS))]
    seeds: usize,
    /// The first of them
    #[arg(long, value_name = "S", default_value_t = 0, value_parser = first_seed())]
    first_seed: u64,
}

/// Accepts a seed that leaves room for the most seeds after it.
fn first_seed() -> RangedU64ValueParser<u64> {
    RangedU64ValueParser::new().range(..=u64::MAX - MAX_SEEDS)
}

impl Seeds {
    /// The seeds to try, of which there is at least one.
    pub fn range(&self) -> Range<u64> {
        self.first_seed..self.first_seed + self.seeds as u64
    }
}

// The flags that choose between an exhaustive search and a heuristic one.
#[derive(clap::Args)]
pub struct Thoroughness {
    /// Search quickly, and miss some sets
    #[arg(long)]
    heuristic: bool,
    #[arg(
        long,
        value_name = "SHARE",
        requires = "heuristic",
        value_parser = parse_reach,
        help = reach_help()
    )]
    reach: Option<f64>,
}

impl Thoroughness {
    /// Exhaustive, unless the heuristic was asked for.
    pub fn mode(&self) -> Mode {
        if self.heuristic {
            let reach = self.reach.unwrap_or(DEFAULT_REACH);
            Mode::Heuristic { reach }
        } else {
            Mode::Exhaustive
        }
    }
}

fn reach_help() -> String {
    format!(
        "The heuristic drops a partial set that lacks more than this share of the size limit. \
         Higher finds more and takes longer [default: {DEFAULT_REACH}]"
    )
}

#[derive(Debug, thiserror::Error)]
#[error("the reach is a number above 0 and at most 1, such as {DEFAULT_REACH}")]
struct ReachError;

fn parse_reach(text: &str) -> Result<f64, ReachError> {
    match text.trim().parse() {
        Ok(reach) if reach > 0.0 && reach <= 1.0 => Ok(reach),
        _ => Err(ReachError),
    }
}
