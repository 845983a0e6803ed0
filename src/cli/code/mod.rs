//! `cito code`: tools for whoever designs the codes.

mod build;
mod compare;
mod inspect;
mod progress;
mod resumable;
mod screen;
mod stopping_sets;

use clap::builder::RangedU64ValueParser;

use super::common::{Console, Failure, Finish};
use crate::design::stopping_sets::{DEFAULT_REACH, MAX_SEARCH_SIZE, Mode};

const MAX_THREADS: u64 = 1024;
const MAX_SEEDS: u64 = 100_000;

/// Build, inspect, search and compare LDPC codes
#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Construct a PEG or DE-PEG code, and write it as an alist
    Build(build::Args),
    /// Show a matrix's rank, girth, degrees, and short cycles with their EMD
    Inspect(inspect::Args),
    /// Find a matrix's minimal stopping sets and their cover, and certify it
    StoppingSets(stopping_sets::Args),
    /// Build a code from each of many seeds, and name those with the smallest cover
    Screen(screen::Args),
    /// Compare PEG and DE-PEG over many seeds
    Compare(compare::Args),
}

pub fn run(args: Args, console: Console) -> Finish {
    match args.command {
        Command::Build(args) => build::run(args, console),
        Command::Inspect(args) => inspect::run(args, console),
        Command::StoppingSets(args) => stopping_sets::run(args, console),
        Command::Screen(args) => screen::run(args, console),
        Command::Compare(args) => compare::run(args, console),
    }
}

fn from_one_to(most: u64) -> RangedU64ValueParser<usize> {
    RangedU64ValueParser::new().range(1..=most)
}

fn search_size() -> RangedU64ValueParser<usize> {
    from_one_to(MAX_SEARCH_SIZE as u64)
}

#[derive(clap::Args)]
struct Threads {
    /// How many threads search [default: one for each core]
    #[arg(long, value_name = "T", value_parser = from_one_to(MAX_THREADS))]
    threads: Option<usize>,
}

impl Threads {
    fn pool(&self) -> Result<rayon::ThreadPool, Failure> {
        let builder = rayon::ThreadPoolBuilder::new().num_threads(self.threads.unwrap_or(0));
        builder.build().map_err(Failure::runtime)
    }
}

#[derive(clap::Args)]
struct Seeds {
    /// How many seeds to try
    #[arg(long, value_name = "COUNT", default_value_t = 10, value_parser = from_one_to(MAX_SEEDS))]
    seeds: usize,
    /// The first of them
    #[arg(long, value_name = "S", default_value_t = 0, value_parser = clap::value_parser!(u64).range(..=u64::MAX - MAX_SEEDS))]
    first_seed: u64,
}

impl Seeds {
    fn range(&self) -> std::ops::Range<u64> {
        self.first_seed..self.first_seed + self.seeds as u64
    }
}

#[derive(clap::Args)]
struct Thoroughness {
    /// Search quickly, and miss some sets
    #[arg(long)]
    heuristic: bool,
    #[arg(long, value_name = "SHARE", requires = "heuristic", value_parser = parse_reach, help = format!(
        "The heuristic drops a partial set that lacks more than this share of the size limit. \
         Higher finds more and takes longer [default: {DEFAULT_REACH}]"
    ))]
    reach: Option<f64>,
}

#[derive(Debug, thiserror::Error)]
#[error("the reach is a number above 0 and at most 1, such as {DEFAULT_REACH}")]
struct ReachError;

fn parse_reach(text: &str) -> Result<f64, ReachError> {
    text.trim()
        .parse()
        .ok()
        .filter(|&reach| reach > 0.0 && reach <= 1.0)
        .ok_or(ReachError)
}

impl Thoroughness {
    fn mode(&self) -> Mode {
        match self.heuristic {
            true => Mode::Heuristic {
                reach: self.reach.unwrap_or(DEFAULT_REACH),
            },
            false => Mode::Exhaustive,
        }
    }
}

fn spaced(columns: &[u32]) -> String {
    columns
        .iter()
        .map(u32::to_string)
        .collect::<Vec<_>>()
        .join(" ")
}
