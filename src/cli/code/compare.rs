//! `cito code compare`.

use super::progress::Progress;
use super::{Seeds, Thoroughness, Threads};
use crate::base::Thresholds;
use crate::base::thresholds::Beta;
use crate::cli::common::{Console, Exit, Failure, Finish};
use crate::cli::paper::Results;
use crate::lab::compare::Experiment;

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
    results: Results,
}

pub fn run(args: Args, console: Console) -> Finish {
    let experiment = Experiment {
        length: args.length,
        mu: args.mu.unwrap_or(match args.length {
            64 => 8,
            128 => 13,
            _ => 20,
        }),
        seeds: args.seeds.range(),
        thresholds: Thresholds::new(args.nodes, args.beta.of(args.nodes))
            .map_err(Failure::input)?,
        mode: args.thoroughness.mode(),
    };
    args.results.prepare("compare")?;
    let progress = Progress::new("trees built and searched", 0, 2 * args.seeds.seeds);
    let comparison = args
        .threads
        .pool()?
        .install(|| experiment.run(|| progress.tick()));
    drop(progress);
    let comparison = comparison.map_err(Failure::input)?;
    console.result(&comparison, || comparison.to_text())?;
    args.results.write(
        "compare",
        &comparison.to_csv(),
        &comparison.charts(),
        console,
    )?;
    Ok(Exit::Done)
}
