//! `cito sweep`.

use std::path::PathBuf;

use clap::ValueEnum;

use super::console::{Console, progress_bar};
use super::exit::{Exit, Failure, Finish};
use super::plan_flags::PlanFlags;
use crate::base::text;
use crate::cluster::options::PlanOptions;
use crate::lab::sweep::{Sweep, SweepPoint, tenths};
use crate::planner::Plan;
use crate::store::files;

/// The most values that one sweep takes.
const MAX_POINTS: usize = 1000;
const EXAMPLES: &str = "\
Examples:
  cito sweep --vary k --values 10..50:4 --scheme k-dispersal
  cito sweep --vary malicious --values 33,50,60,62,64,66
  cito sweep --vary beta --values 0.2,0.3,0.4,0.45 --nodes 200 --unsafe-k 30
  cito sweep --vary nodes --values 16..24:2 --scheme fingerprint --unsafe-fingerprint-bits 16";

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
    /// The parameter to vary; with --scheme fingerprint or fingerprint-tree the default is malicious
    #[arg(long, default_value = "k", ignore_case = true)]
    #[arg(default_value_if("scheme", "fingerprint", "malicious"))]
    #[arg(default_value_if("scheme", "fingerprint-tree", "malicious"))]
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
    config: PlanFlags,
}

/// Runs a sweep, and writes its CSV and its charts. The values and the folder are checked before
/// the first trial.
pub fn run(args: Args, console: Console) -> Finish {
    let config = args.config.resolve_unshaped(console)?;
    let vary = args.vary;
    vary.check(&config)?;
    let values = if args.values.is_empty() {
        vary.default_values(&config)?
    } else {
        expand_ranges(&args.values)?
    };
    let mut points = Vec::new();
    for value in &values {
        points.push(vary.point(value, config.clone())?);
    }
    let sweep = Sweep::new(vary.name(), points)?;

    let csv_path = args.out.join("sweep.csv");
    let svg_path = args.out.join("sweep.svg");
    files::create_folder(&args.out)?;
    files::check_writable(&csv_path)?;
    files::check_writable(&svg_path)?;

    let trials = args.trials as usize;
    let bar = progress_bar(values.len() * trials, "trials");
    let rates = sweep.run(trials, || bar.inc(1))?;
    drop(bar);

    files::write(&csv_path, rates.csv().as_bytes())?;
    let svg = rates.svg().map_err(Failure::runtime)?;
    files::write(&svg_path, svg.as_bytes())?;
    console.result(&rates.json(), || {
        let wrote = format!("Wrote {} and {}.\n", csv_path.display(), svg_path.display());
        rates.text() + &wrote
    })?;
    Ok(Exit::Done)
}

impl Parameter {
    /// Refuses a parameter that the scheme does not have.
    fn check(self, config: &PlanOptions) -> Result<(), Failure> {
        match config.scheme {
            Some(scheme) if self == Self::K && scheme.row_form().is_some() => {
                Err(Failure::input(format!(
                    "{scheme} sends each node one shard, so it has no k: give --vary nodes, beta \
                     or malicious, or use --scheme k-secure"
                )))
            }
            _ => Ok(()),
        }
    }

    /// As --vary takes it.
    fn name(self) -> String {
        let value = self.to_possible_value().expect("no parameter is hidden");
        value.get_name().into()
    }

    /// The values to try if --values gives none, as a user would write them.
    fn default_values(self, config: &PlanOptions) -> Result<Vec<String>, Failure> {
        Ok(match self {
            Self::K => {
                let safe_k = Plan::new(&config.request()?)?.k();
                text::row(tenths(safe_k))
            }
            Self::Malicious => text::row(tenths(config.thresholds()?.quorum())),
            Self::Nodes => text::row([16, 50, 100, 200, 500, 1000]),
            Self::Beta => text::row(["0.1", "0.2", "0.3", "0.35", "0.4", "0.45"]),
        })
    }

    /// The point at which this parameter's flag is `value`, and the other flags are as in `config`.
    fn point(self, value: &str, mut config: PlanOptions) -> Result<SweepPoint, Failure> {
        let mut colluders = None;
        match self {
            Self::K => config.unsafe_k = Some(whole_number(value)?),
            Self::Nodes => config.nodes = Some(whole_number(value)?),
            Self::Malicious => colluders = Some(whole_number(value)?),
            Self::Beta => {
                config.faulty = None;
                config.beta = Some(value.parse().map_err(Failure::input)?);
            }
        }
        let request = config.request()?;
        let nodes = request.thresholds.nodes();
        let faulty = request.thresholds.faulty();
        // Only a beta that is written as a fraction is no decimal number.
        let decimal = value.parse().unwrap_or(faulty as f64 / nodes as f64);
        let colluders = colluders.unwrap_or(faulty);
        Ok(SweepPoint::new(decimal, request, colluders)?)
    }
}

fn whole_number(text: &str) -> Result<usize, Failure> {
    text.parse()
        .map_err(|_| Failure::input(format!("{text:?} is not a whole number")))
}

/// The items of --values, with each range replaced by its numbers.
fn expand_ranges(items: &[String]) -> Result<Vec<String>, Failure> {
    let mut values = Vec::new();
    for item in items {
        if item.contains("..") {
            let Some(range) = parse_range(item) else {
                return Err(Failure::input(format!(
                    "{item:?} is no range: write FROM..TO or FROM..TO:STEP in whole numbers, \
                     such as 10..50:4"
                )));
            };
            // One too many is enough to refuse a range of any length.
            values.extend(text::row(range.take(MAX_POINTS + 1)));
        } else {
            values.push(item.trim().into());
        }
        if values.len() > MAX_POINTS {
            return Err(Failure::input(format!(
                "a sweep has at most {MAX_POINTS} values: use a longer step"
            )));
        }
    }
    Ok(values)
}

/// The numbers of `FROM..TO[:STEP]`, from FROM up to and including TO. There is at least one.
fn parse_range(text: &str) -> Option<impl Iterator<Item = usize>> {
    let (from, rest) = text.split_once("..")?;
    let (to, step) = rest.split_once(':').unwrap_or((rest, "1"));
    let from: usize = from.trim().parse().ok()?;
    let to: usize = to.trim().parse().ok()?;
    let step: usize = step.trim().parse().ok()?;
    if from > to || step == 0 {
        return None;
    }
    Some((from..=to).step_by(step))
}
