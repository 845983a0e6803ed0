//! `cito sweep`.

use std::path::PathBuf;

use clap::ValueEnum;
use serde_json::json;

use super::common::{Console, Exit, Failure, Finish, progress_bar};
use crate::adversary::modes::ModeError;
use crate::cluster::options::Config;
use crate::lab::sweep::{self, METHOD, Point};
use crate::planner::Plan;
use crate::store::files;

const MAX_POINTS: usize = 1000;
const EXAMPLES: &str = "\
Examples:
  cito sweep --vary k --values 10..50:4 --scheme k-dispersal
  cito sweep --vary malicious --values 33,50,60,62,64,66
  cito sweep --vary beta --values 0.2,0.3,0.4,0.45 --nodes 200 --unsafe-k 30";

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Parameter {
    /// The valid phase's k, set as by --unsafe-k
    K,
    #[value(alias = "n")]
    Nodes,
    Beta,
    /// The number of colluders, which may pass f
    Malicious,
}

/// Measure how often the starve attack stalls as one parameter varies, without sockets
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The parameter to vary
    #[arg(long, default_value = "k", ignore_case = true)]
    vary: Parameter,
    /// Its values, joined by commas; FROM..TO[:STEP] is a range of whole numbers [default: a range that suits it]
    #[arg(long, value_delimiter = ',')]
    values: Vec<String>,
    /// The seeded trials for each value
    #[arg(long, default_value_t = 20, value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    trials: u32,
    /// The folder for sweep.csv and sweep.svg
    #[arg(long, value_name = "DIR", default_value = ".")]
    out: PathBuf,
    #[command(flatten)]
    config: Config,
}

pub fn run(args: Args, console: Console) -> Finish {
    let config = args.config.resolve()?;
    let mut values = if args.values.is_empty() {
        default_values(args.vary, &config)?
    } else {
        Vec::new()
    };
    for text in &args.values {
        values.extend(expand(text)?);
        if values.len() > MAX_POINTS {
            return Err(Failure::input(format!(
                "a sweep has at most {MAX_POINTS} values: use a longer step"
            )));
        }
    }
    let points = values
        .iter()
        .map(|value| point(args.vary, value, config.clone()))
        .collect::<Result<Vec<_>, _>>()?;
    points
        .iter()
        .try_for_each(|point| Plan::new(&point.request).map(drop))?;
    let (csv, svg) = (args.out.join("sweep.csv"), args.out.join("sweep.svg"));
    files::create_folder(&args.out)?;
    [&csv, &svg]
        .into_iter()
        .try_for_each(|path| files::check_writable(path))?;

    let bar = progress_bar(points.len() * args.trials as usize, "trials");
    let rows = points
        .iter()
        .map(|point| sweep::measure(point, args.trials as usize, || bar.inc(1)))
        .collect::<Result<Vec<_>, _>>()?;
    drop(bar);
    let name = args
        .vary
        .to_possible_value()
        .map_or(String::new(), |value| value.get_name().into());
    files::write(&csv, sweep::csv(&rows).as_bytes())?;
    files::write(
        &svg,
        sweep::svg(&name, &rows)
            .map_err(Failure::runtime)?
            .as_bytes(),
    )?;
    let (scheme, seed) = (points[0].request.scheme, points[0].request.seed);
    let unsafe_k = points.iter().any(|point| point.request.unsafe_k.is_some());
    console.result(&json!({ "parameter": name, "scheme": scheme, "seed": seed, "method": METHOD, "unsafe_k": unsafe_k, "rows": rows }), || {
        let warning = if unsafe_k { "NO GUARANTEE: k is set by hand, and the bound is what the scheme gives at that k.\n" } else { "" };
        let table = sweep::table(&name, &rows);
        format!("{table}\n{scheme}, seeds from {seed}; {METHOD}.\n{warning}Wrote {} and {}.\n", csv.display(), svg.display())
    })?;
    Ok(Exit::Done)
}

fn expand(text: &str) -> Result<Vec<String>, Failure> {
    let Some((from, rest)) = text.split_once("..") else {
        return Ok(vec![text.trim().into()]);
    };
    let (to, step) = rest.split_once(':').unwrap_or((rest, "1"));
    match [from, to, step].map(|number| number.trim().parse::<usize>()) {
        [Ok(from), Ok(to), Ok(step)] if from <= to && step > 0 => Ok((from..=to)
            .step_by(step)
            .take(MAX_POINTS + 1)
            .map(|value| value.to_string())
            .collect()),
        _ => Err(Failure::input(format!(
            "{text:?} is no range: write FROM..TO or FROM..TO:STEP in whole numbers, such as 10..50:4"
        ))),
    }
}

fn default_values(vary: Parameter, config: &Config) -> Result<Vec<String>, Failure> {
    let tenths = |from: usize, to: usize| {
        let mut values: Vec<usize> = (1..=10)
            .map(|tenth| from + ((to - from) * tenth).div_ceil(10))
            .collect();
        values.dedup();
        values.iter().map(ToString::to_string).collect()
    };
    Ok(match vary {
        Parameter::K => tenths(0, Plan::new(&config.request()?)?.k()),
        Parameter::Malicious => tenths(0, config.thresholds()?.quorum()),
        Parameter::Nodes => ["16", "50", "100", "200", "500", "1000"]
            .map(String::from)
            .into(),
        Parameter::Beta => ["0.1", "0.2", "0.3", "0.35", "0.4", "0.45"]
            .map(String::from)
            .into(),
    })
}

fn point(vary: Parameter, text: &str, mut config: Config) -> Result<Point, Failure> {
    let whole = || {
        text.parse::<usize>()
            .map_err(|_| Failure::input(format!("{text:?} is not a whole number")))
    };
    let mut colluders = None;
    match vary {
        Parameter::K => config.unsafe_k = Some(whole()?),
        Parameter::Nodes => config.nodes = Some(whole()?),
        Parameter::Malicious => colluders = Some(whole()?),
        Parameter::Beta => {
            (config.faulty, config.beta) = (None, Some(text.parse().map_err(Failure::input)?))
        }
    }
    let request = config.request()?;
    let (nodes, faulty) = (request.thresholds.nodes(), request.thresholds.faulty());
    let colluders = colluders.unwrap_or(faulty);
    if colluders > nodes {
        return Err(ModeError::TooMany {
            malicious: colluders,
            nodes,
        }
        .into());
    }
    // Only a beta that is written as a fraction is no decimal number.
    Ok(Point {
        value: text.parse().unwrap_or(faulty as f64 / nodes as f64),
        request,
        colluders,
    })
}
