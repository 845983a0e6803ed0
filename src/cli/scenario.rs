//! `cito scenario`.

use std::path::{Path, PathBuf};

use super::cluster_args::ClusterArgs;
use super::code::code_reader;
use super::console::Console;
use super::exit::{Exit, Failure, Finish};
use super::file_args::{
    check_inputs_are_kept, check_outputs, check_result_has_room, print_result, save,
    takes_standard_output,
};
use super::runtime::{block_on, stop_on_hangup_or_quit, stop_on_signal};
use crate::lab::scenario::live::{self, LiveError};
use crate::lab::scenario::{BindError, Record, Scenario, Script, StepRecord, page, simulated};
use crate::store::files::FileError;

const EXAMPLES: &str = "\
Examples:
  cito scenario scenarios/partition.toml --report report.html
  cito scenario scenarios/partition.toml --cluster demo --events-csv events.csv

Without --cluster the real services run on a virtual clock, where computing takes no time, and every
run of a file is the same. It exits 1 if a step does not end as the file expects.";

/// Play a file of puts, gets and faults at set times, on a virtual clock or on a running cluster
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The scenario, or - for standard input
    file: PathBuf,
    /// Drive this running cluster in real time, and leave it honest and healed
    #[arg(long, value_name = "DIR")]
    cluster: Option<PathBuf>,
    /// With --cluster: the folder of the client's keys [default: DIR/keys/client]
    #[arg(long, value_name = "DIR", env = "CITO_KEYS")]
    keys: Option<PathBuf>,
    /// Write one web page, with a timeline by node
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
    /// Write every event as JSON
    #[arg(long, value_name = "FILE")]
    events_json: Option<PathBuf>,
    /// Write every event as CSV
    #[arg(long, value_name = "FILE")]
    events_csv: Option<PathBuf>,
}

/// Plays one scenario. All that can be refused is refused before its first step.
pub fn run(args: Args, console: Console) -> Finish {
    let script = Script::read(&args.file)?.reading_codes_with(code_reader(console));
    let outputs = [&args.report, &args.events_json, &args.events_csv];
    check_outputs(outputs)?;
    let is_piped = takes_standard_output(outputs);
    check_result_has_room(is_piped, console.json)?;
    check_inputs_are_kept(script.inputs(), outputs)?;
    let record = match args.cluster {
        Some(cluster) => {
            let keys = args.keys;
            play_live(script, &args.file, &ClusterArgs { cluster, keys }, console)?
        }
        None => {
            let scenario = Scenario::simulated(script).map_err(refused(&args.file))?;
            let bar = console.progress_bar(scenario.step_count(), "steps");
            simulated::play(&scenario, |_| bar.inc(1))?
        }
    };

    // The result comes first: a live run cannot be had again, whatever becomes of the files.
    print_result(console, is_piped, &record, || record.to_text())?;
    if !record.unrestored.is_empty() {
        console.warn("once they answer, run `cito fault all honest` and `cito link all heal`");
    }
    save(&args.report, || page::render(&record))?;
    save(&args.events_csv, || record.events_csv())?;
    let events = serde_json::to_string_pretty(&record.events).map_err(Failure::runtime)?;
    save(&args.events_json, || events + "\n")?;
    Ok(if record.passed {
        Exit::Done
    } else {
        Exit::Failed
    })
}

fn play_live(
    script: Script,
    file: &Path,
    args: &ClusterArgs,
    console: Console,
) -> Result<Record, Failure> {
    let (cluster, connector) = args.open()?;
    let scenario = Scenario::live(script, &cluster).map_err(refused(file))?;
    let warn = |text: &str| console.warn(text);
    scenario.warnings.iter().for_each(|text| warn(text));
    let ended = |step: &StepRecord| {
        let end = step.start + step.seconds;
        console.note(&format!("{end:8.3} s  {}: {}", step.text, step.verdict()));
    };
    block_on(async {
        let stop = stop_on_signal()?;
        stop_on_hangup_or_quit(&stop)?;
        let played = live::play(&scenario, &connector, &stop, ended, warn).await;
        played.map_err(|error| match error {
            LiveError::NoFaults { .. } => {
                FileError::invalid(file, format!("{error}: start it with --allow-faults")).into()
            }
            LiveError::Unanswered(_) => Failure::runtime(FileError::invalid(file, error)),
            LiveError::Call(error) => error.into(),
        })
    })
}

fn refused(file: &Path) -> impl Fn(BindError) -> Failure {
    move |error| match error {
        BindError::Mistake(mistake) => FileError::invalid(file, mistake).into(),
        BindError::Resources(error) => error.into(),
    }
}
