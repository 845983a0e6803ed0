//! `cito code inspect`.

use clap::builder::RangedU64ValueParser;

use super::matrix_args::MatrixArgs;
use crate::cli::console::Console;
use crate::cli::exit::{Exit, Finish};
use crate::design::cycles::MAX_CYCLE_LENGTH;
use crate::lab::codes::Inspection;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    matrix: MatrixArgs,
    /// The longest cycles to count [default: the girth plus 2]
    #[arg(long, value_name = "G", value_parser = cycle_length())]
    max_cycle_length: Option<usize>,
    /// List every cycle that is counted: its EMD, and its columns from 0
    #[arg(long)]
    list_cycles: bool,
}

fn cycle_length() -> RangedU64ValueParser<usize> {
    RangedU64ValueParser::new().range(4..=MAX_CYCLE_LENGTH as u64)
}

/// Prints the facts of a matrix. One that would take too long to compute is no failure.
pub fn run(args: Args, console: Console) -> Finish {
    let matrix = args.matrix.read(console)?;
    let inspection = Inspection::of(&matrix, args.max_cycle_length, args.list_cycles);
    console.result(&inspection.to_json(), || inspection.to_text())?;
    Ok(Exit::Done)
}
