//! `cito code`: tools for whoever designs the codes.

mod build;
mod compare;
mod inspect;
mod matrix_args;
mod progress;
mod recipe_flags;
mod screen;
mod search_flags;
mod stopping_sets;

pub use matrix_args::code_reader;

use super::console::Console;
use super::exit::Finish;

/// Build, inspect, search and compare LDPC codes
#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    command: CodeCommand,
}

#[derive(clap::Subcommand)]
enum CodeCommand {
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

/// Runs one of the tools.
pub fn run(args: Args, console: Console) -> Finish {
    match args.command {
        CodeCommand::Build(args) => build::run(args, console),
        CodeCommand::Inspect(args) => inspect::run(args, console),
        CodeCommand::StoppingSets(args) => stopping_sets::run(args, console),
        CodeCommand::Screen(args) => screen::run(args, console),
        CodeCommand::Compare(args) => compare::run(args, console),
    }
}
