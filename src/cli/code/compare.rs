//! `cito code compare`.

use super::progress::Countdown;
use super::search_flags::{Seeds, Thoroughness, Threads};
use crate::base::Thresholds;
use crate::base::thresholds::Beta;
use crate::cli::console::Console;
use crate::cli::exit::{Exit, Failure, Finish};
use crate::cli::result_folder::ResultFolder;
use crate::lab::compare::{FamilyStudy, default_mu};

/// What the result's files are called, before their extensions.
const FILE_STEM: &str = "compare";

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    seeds: Seeds,
    /// The base layer's length: 64, 128, 256, 512 or 1024. Three layers stand on it
    #[arg(long, value_name = "M", default_value_t = 256)]
    length: usize,
    /// The base layer's stopping sets below this size are covered [default: 20, or 13 at length
    /// 128 and 8 at length 64]
    #[arg(long)]
    mu: Option<usize>,
    /// The committee that the cost is given for
    #[arg(long, value_name = "N", default_value_t = 9000)]
    nodes: usize,
    /// Its malicious share
    #[arg(long, value_name = "B", default_value = "0.49")]
    beta: Beta,
    #[command(flatten)]
    thoroughness: Thoroughness,
    #[command(flatten)]
    threads: Threads,
    #[command(flatten)]
    folder: ResultFolder,
}

/// Prints how the two families' trees compare, and writes the files if a folder is given.
pub fn run(args: Args, console: Console) -> Finish {
    let faulty = args.beta.of(args.nodes);
    let study = FamilyStudy {
        length: args.length,
        mu: args.mu.unwrap_or(default_mu(args.length)),
        seeds: args.seeds.range(),
        thresholds: Thresholds::new(args.nodes, faulty)?,
        mode: args.thoroughness.mode(),
    };
    args.folder.prepare(FILE_STEM)?;

    let pool = args.threads.pool()?;
    let countdown = Countdown::new("trees built and searched", 0, study.trees(), console);
    let results = pool
        .install(|| study.run(|| countdown.tick()))
        .map_err(Failure::input)?;
    drop(countdown);

    console.result(&results, || results.to_text())?;
    let csv = results.to_csv();
    let charts = results.charts();
    args.folder.write(FILE_STEM, &csv, &charts, console)?;
    Ok(Exit::Done)
}
