//! `cito sweep`.

use std::path::PathBuf;

use clap::builder::PossibleValue;
use clap::{ArgAction, ArgMatches, Command, FromArgMatches, ValueEnum};

use super::console::Console;
use super::exit::{Exit, Failure, Finish};
use super::plan_flags::PlanFlags;
use crate::base::byte_size::ByteSize;
use crate::base::text;
use crate::cluster::options::PlanOptions;
use crate::lab::stall_rates::Parameter;
use crate::lab::sweep::{Sweep, SweepPoint, tenths};
use crate::planner::Plan;
use crate::protocol::Scheme;
use crate::store::files;

/// The most values that one sweep takes for a scheme.
const MAX_POINTS: usize = 1000;
const EXAMPLES: &str = "\
Examples:
  cito sweep --vary k --values 10..50:4 --scheme k-dispersal
  cito sweep --vary block-size --values 10kB,1MB,100MB --scheme k-secure,lean,fingerprint
  cito sweep --vary malicious --values 33,50,60,62,64,66
  cito sweep --vary beta --values 0.2,0.3,0.4,0.45 --nodes 200 --unsafe-k 30
  cito sweep --vary nodes --values 16..24:2 --scheme fingerprint --unsafe-fingerprint-bits 16";

impl ValueEnum for Parameter {
    fn value_variants<'a>() -> &'a [Self] {
        &[
            Self::K,
            Self::Nodes,
            Self::Beta,
            Self::Malicious,
            Self::BlockSize,
        ]
    }

    fn to_possible_value(&self) -> Option<PossibleValue> {
        let value = PossibleValue::new(self.name());
        Some(match self {
            Self::K => value.help("The valid phase's k, set as by --unsafe-k"),
            Self::Nodes => value.alias("n"),
            Self::Beta => value,
            Self::Malicious => value.help("The number of colluders, which may pass f"),
            Self::BlockSize => value
                .alias("block_size")
                .help("The block's length, such as 10kB"),
        })
    }
}

/// The flags that make a plan, with a `--scheme` that takes several.
struct SchemesFlags {
    /// As they were given, repeats too.
    schemes: Vec<Scheme>,
    plan: PlanFlags,
}

impl clap::Args for SchemesFlags {
    fn augment_args(command: Command) -> Command {
        PlanFlags::augment_args(command).mut_arg("scheme", |flag| {
            let of_one = flag.get_help().map(ToString::to_string).unwrap_or_default();
            flag.action(ArgAction::Append)
                .value_delimiter(',')
                .alias("schemes")
                .help(format!(
                    "The schemes to compare, joined by commas: {of_one}"
                ))
        })
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl FromArgMatches for SchemesFlags {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let schemes = matches.get_many("scheme").into_iter().flatten();
        Ok(Self {
            schemes: schemes.copied().collect(),
            plan: PlanFlags::from_arg_matches(matches)?,
        })
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        *self = Self::from_arg_matches(matches)?;
        Ok(())
    }
}

impl SchemesFlags {
    /// The options of each distinct scheme, which share a seed. There is at least one.
    fn resolve(self, console: Console) -> Result<Vec<PlanOptions>, Failure> {
        let first = self.plan.resolve_unshaped(console)?;
        let mut configs = vec![first.clone()];
        for scheme in self.schemes.into_iter().map(Some) {
            if configs.iter().all(|config| config.scheme != scheme) {
                configs.push(PlanOptions {
                    scheme,
                    ..first.clone()
                });
            }
        }
        Ok(configs)
    }
}

/// Measure how often the starve attack stalls as one parameter varies, under one scheme or several, without sockets
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The parameter to vary; with --scheme fingerprint or fingerprint-tree the default is malicious
    #[arg(long, default_value = "k", ignore_case = true)]
    #[arg(default_value_if("scheme", "fingerprint", "malicious"))]
    #[arg(default_value_if("scheme", "fingerprint-tree", "malicious"))]
    vary: Parameter,
    /// Its values, joined by commas; FROM..TO[:STEP] is a range of whole numbers or sizes [default: a range that suits it]
    #[arg(long, value_delimiter = ',')]
    values: Vec<String>,
    /// The seeded trials for each value
    #[arg(long, default_value_t = 20, value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    trials: u32,
    /// The folder for sweep.csv and sweep.svg
    #[arg(long, value_name = "DIR", default_value = ".")]
    out: PathBuf,
    #[command(flatten)]
    config: SchemesFlags,
}

/// Runs a sweep, and writes its CSV and its charts. The values and the folder are checked before
/// the first trial.
pub fn run(args: Args, console: Console) -> Finish {
    let mut schemes = Vec::new();
    for config in args.config.resolve(console)? {
        schemes.push(args.vary.points(&args.values, &config)?);
    }
    let sweep = Sweep::new(args.vary, schemes)?;

    let csv_path = args.out.join("sweep.csv");
    let svg_path = args.out.join("sweep.svg");
    files::create_folder(&args.out)?;
    files::check_writable(&csv_path)?;
    files::check_writable(&svg_path)?;

    let trials = args.trials as usize;
    let bar = console.progress_bar(sweep.points() * trials, "trials");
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
                    "{scheme} sends each node one shard, so it has no k: give --vary nodes, beta, \
                     malicious or block-size, or use --scheme k-secure"
                )))
            }
            _ => Ok(()),
        }
    }

    /// The points of one scheme: at each of the `items` of --values, or at values that suit it.
    fn points(self, items: &[String], config: &PlanOptions) -> Result<Vec<SweepPoint>, Failure> {
        self.check(config)?;
        let values = match items {
            [] => self.default_values(config)?,
            _ => expand_ranges(items, self)?,
        };
        let point = |value: &String| self.point(value, config.clone());
        values.iter().map(point).collect()
    }

    /// A whole value of it: a size for the block's, and otherwise a plain number.
    fn whole_value(self, text: &str) -> Result<usize, Failure> {
        if self == Self::BlockSize {
            let size: ByteSize = text.parse().map_err(Failure::input)?;
            return Ok(size.0);
        }
        let number = text.trim().parse();
        number.map_err(|_| Failure::input(format!("{text:?} is not a whole number")))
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
            Self::BlockSize => text::row(["1kB", "10kB", "100kB", "1MB", "10MB", "100MB"]),
        })
    }

    /// The point at which this parameter's flag is `value`, and the other flags are as in `config`.
    fn point(self, value: &str, mut config: PlanOptions) -> Result<SweepPoint, Failure> {
        let mut colluders = None;
        match self {
            Self::K => config.unsafe_k = Some(self.whole_value(value)?),
            Self::Nodes => config.nodes = Some(self.whole_value(value)?),
            Self::Malicious => colluders = Some(self.whole_value(value)?),
            Self::BlockSize => config.block_size = Some(ByteSize(self.whole_value(value)?)),
            Self::Beta => {
                config.faulty = None;
                config.beta = Some(value.parse().map_err(Failure::input)?);
            }
        }
        let request = config.request()?;
        let nodes = request.thresholds.nodes();
        let faulty = request.thresholds.faulty();
        let decimal = match self {
            Self::BlockSize => request.block_bytes as f64,
            // Only a beta that is written as a fraction is no decimal number.
            _ => value.parse().unwrap_or(faulty as f64 / nodes as f64),
        };
        let colluders = colluders.unwrap_or(faulty);
        Ok(SweepPoint::new(decimal, request, colluders)?)
    }
}

/// The items of --values, with each range replaced by its numbers.
fn expand_ranges(items: &[String], parameter: Parameter) -> Result<Vec<String>, Failure> {
    let mut values = Vec::new();
    for item in items {
        if item.contains("..") {
            let Some(range) = parse_range(item, parameter) else {
                return Err(Failure::input(format!(
                    "{item:?} is no range: write FROM..TO or FROM..TO:STEP in whole numbers, \
                     such as 10..50:4, or for the block in sizes, such as 1MB..9MB:2MB"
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
fn parse_range(text: &str, parameter: Parameter) -> Option<impl Iterator<Item = usize>> {
    let (from, rest) = text.split_once("..")?;
    let (to, step) = rest.split_once(':').unwrap_or((rest, "1"));
    let from = parameter.whole_value(from).ok()?;
    let to = parameter.whole_value(to).ok()?;
    let step = parameter.whole_value(step).ok()?;
    if from > to || step == 0 {
        return None;
    }
    Some((from..=to).step_by(step))
}
