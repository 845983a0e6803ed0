//! `cito paper`.

use super::console::Console;
use super::exit::{Exit, Finish};
use super::result_folder::ResultFolder;
use crate::lab::paper::{Reproduction, fig2, table1, table2};

/// Compute the paper's tables and figure, beside the published values
#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    command: PaperCommand,
}

#[derive(clap::Subcommand)]
enum PaperCommand {
    /// Table I: the cost of k-secure dispersal as mu varies
    Table1(ResultFolder),
    /// Table II: the cost against ACeD's
    Table2(ResultFolder),
    /// Fig. 2: the cost as the committee and its malicious share grow
    Fig2(ResultFolder),
}

/// Prints one table or figure. A difference from the paper is no failure.
pub fn run(args: Args, console: Console) -> Finish {
    match args.command {
        PaperCommand::Table1(folder) => reproduce("table1", table1::compute, &folder, console),
        PaperCommand::Table2(folder) => reproduce("table2", table2::compute, &folder, console),
        PaperCommand::Fig2(folder) => reproduce("fig2", fig2::compute, &folder, console),
    }
}

fn reproduce(
    name: &str,
    compute: fn() -> Reproduction,
    folder: &ResultFolder,
    console: Console,
) -> Finish {
    folder.prepare(name)?;
    let reproduction = compute();
    console.result(&reproduction.json, || reproduction.sheet.to_string())?;
    folder.write(name, &reproduction.csv, &reproduction.charts, console)?;
    Ok(Exit::Done)
}
