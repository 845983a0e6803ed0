//! `cito run`.

use std::borrow::Cow;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use bytes::Bytes;
use indicatif::ProgressBar;

use super::console::{Console, Verbosity};
use super::exit::{Failure, Finish};
use super::file_args::{
    check_inputs_are_kept, check_outputs, check_result_has_room, print_result, read_block, save,
    takes_standard_output,
};
use super::ledger_args::LedgerArgs;
use super::network_flags::NetworkFlags;
use super::plan_flags::PlanFlags;
use super::runtime::block_on;
use crate::adversary::modes::count_malicious;
use crate::adversary::{ClientMode, NodeMode, Placement};
use crate::base::{ByNode, text};
use crate::cluster::folder::DEPLOYMENT_FILE;
use crate::cluster::options::{PlanOptions, check_round_trip};
use crate::lab::resources::ResourceError;
use crate::lab::run::{Experiment, LocalRun, seeded_block};
use crate::lab::{page, resources};
use crate::planner::Plan;
use crate::protocol::HeaderError;
use crate::store::files;

const EXAMPLES: &str = "\
Examples:
  cito run FILE --out COPY
  cito run FILE --byzantine withhold:20 --byzantine corrupt:13 --report report.html
  cito run --nodes 16 --scheme exact --block-size 8MB --uplink 50Mbit --round-trip 100ms
  cito run --nodes 1000 --faulty 490 --scheme k-dispersal --unsafe-k 35 --client starve
  cito run --nodes 20 --faulty 7 --scheme fingerprint --unsafe-fingerprint-bits 16 --client equivocate";

/// Start a chain and a committee in this process, disperse a block, commit it, and retrieve it
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The block, or - for standard input [default: --block-size bytes drawn from the seed]
    file: Option<PathBuf>,
    /// Make nodes malicious: crash, no-vote, bad-vote, withhold, corrupt, slow or collude. MODE@NODES
    /// names them, as in withhold@0-4,9
    #[arg(long, value_name = "MODE:COUNT")]
    byzantine: Vec<Placement>,
    /// Make the client malicious: hide, starve[:TIER], bad-proof, miscode[:LAYER[:data|parity]], bad-padding, junk or equivocate
    #[arg(
        long,
        value_name = "MODE",
        default_value = "honest",
        hide_default_value = true
    )]
    client: ClientMode,
    #[command(flatten)]
    config: PlanFlags,
    #[command(flatten)]
    ledger: LedgerArgs,
    /// Write the retrieved block; - is standard output
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
    /// Write the run as one web page
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
    /// Write the deployment, the certificate and any incorrect-coding proof, for `cito verify`
    #[arg(long, value_name = "DIR")]
    save: Option<PathBuf>,
    #[command(flatten)]
    network: NetworkFlags,
}

impl From<ResourceError> for Failure {
    fn from(error: ResourceError) -> Self {
        let advice = match error {
            ResourceError::Descriptors { needed, .. } => format!(
                "raise it with `ulimit -n {needed}`, or use fewer nodes (`cito plan` needs none)"
            ),
            ResourceError::Memory { .. } => {
                "use fewer nodes, a smaller block or --scheme fingerprint-tree \
                                             (`cito plan` gives the costs without running)"
                    .into()
            }
        };
        Self::input(format!("{error}: {advice}"))
    }
}

/// Runs one experiment. All that can be refused is refused before a server starts.
pub fn run(args: Args, console: Console) -> Finish {
    let config = args.config.clone().resolve(console)?;
    args.check_outputs(&config, console)?;
    let mut request = config.request()?;
    let policy = config.policy()?;
    let nodes = request.thresholds.nodes();
    let faulty = request.thresholds.faulty();
    let seed = request.seed;
    let modes = Placement::place(&args.byzantine, nodes, seed)?;
    let given = match &args.file {
        Some(path) => Some(read_block(path, &policy)?),
        None => None,
    };
    let length = given.as_ref().map_or(request.block_bytes, Bytes::len);
    if config.block_size.is_none() {
        request.block_bytes = length;
    }

    let network = args.network.resolve(config.network);
    check_round_trip(network, config.timing)?;

    args.prepare_evidence_folder()?;
    let plan = Plan::new(&request)?;
    resources::check_descriptors(nodes)?;
    let most = policy.max_block_bytes;
    if length > most {
        return Err(Failure::input(HeaderError::TooLong { length, most }));
    }
    args.client.check(&plan)?;
    resources::check_memory(&plan, length)?;
    warn_past_f(&modes, faulty, console);

    let bar = console.progress_bar(nodes, "starting the nodes");
    // A malicious client brings f colluders of its own, unless --byzantine sets the nodes' modes.
    let recruits = if args.byzantine.is_empty() { faulty } else { 0 };
    let local = LocalRun {
        block: given.unwrap_or_else(|| seeded_block(seed, length)),
        client: args.client,
        modes,
        recruits,
        plan,
        policy,
        limits: config.limits,
        timing: config.timing,
        network,
    };
    let started = Instant::now();
    let experiment = run_with_bar(local, &bar)?;
    present(&experiment, started.elapsed(), &args, console)
}

fn warn_past_f(modes: &ByNode<NodeMode>, faulty: usize, console: Console) {
    let malicious = count_malicious(modes);
    if malicious > faulty {
        console.warn(&format!(
            "{malicious} malicious nodes are more than f = {faulty}, so the guarantee does not hold"
        ));
    }
}

/// Shows the sends on `bar`, and clears it at the end, whatever that is.
fn run_with_bar(local: LocalRun, bar: &ProgressBar) -> Result<Experiment, Failure> {
    let started = || bar.set_message("dispersing");
    let shown = bar.clone();
    let progress = move |done: usize, all: usize| {
        shown.update(|state| {
            state.set_len(all as u64);
            state.set_pos(done as u64);
        })
    };
    let experiment = block_on(async { Ok(local.run(started, progress).await?) });
    bar.finish_and_clear();
    experiment
}

/// Writes the files that were asked for, and then prints the report.
fn present(experiment: &Experiment, took: Duration, args: &Args, console: Console) -> Finish {
    let report = experiment.report();
    let mut headline = report.headline(took.as_secs_f64());
    if let Some(retrieved) = experiment.retrieved()
        && let Some(committed) = experiment.committed_block()
    {
        if *retrieved != committed {
            return Err(Failure::runtime(
                "the retrieved block differs from the one that was sent, which is a bug in cito",
            ));
        }
        headline += if committed.len() == experiment.block.len() {
            "; the block is the same, byte for byte"
        } else {
            "; the block is the same, but for its last byte, which the client made padding of"
        };
    }

    let name = args.block_name();
    save(&args.report, || page::render(&name, experiment, &report))?;
    save(&args.ledger.ledger_csv, || report.ledger.csv())?;
    if let Some(folder) = &args.save {
        experiment.save_evidence(folder)?;
    }
    if let Some(retrieved) = experiment.retrieved() {
        save(&args.out, || retrieved)?;
    }
    let facts = match console.verbosity {
        Verbosity::Quiet => Vec::new(),
        Verbosity::Plain => report.plain_facts(),
        Verbosity::Verbose => report.facts(),
    };
    print_result(
        console,
        takes_standard_output(args.outputs()),
        &report,
        || format!("{headline}\n{}", text::facts(facts)) + &args.ledger.tables(&report.ledger),
    )?;
    if console.is_quiet() && report.plan.failure_bound.is_none() {
        console.warn(&report.plan.guarantee);
    }
    Ok(report.outcome.into())
}

impl Args {
    fn outputs(&self) -> [&Option<PathBuf>; 3] {
        [&self.report, &self.ledger.ledger_csv, &self.out]
    }

    /// Checks that every output can be written, and would replace nothing that is read.
    fn check_outputs(&self, config: &PlanOptions, console: Console) -> Result<(), Failure> {
        check_outputs(self.outputs())?;
        check_result_has_room(takes_standard_output(self.outputs()), console.json)?;
        let plan_files = self.config.config.iter().chain(config.code_files());
        check_inputs_are_kept(plan_files, self.outputs())?;
        // The block itself may be written back over its own file.
        check_inputs_are_kept(&self.file, [&self.report, &self.ledger.ledger_csv])
    }

    fn prepare_evidence_folder(&self) -> Result<(), Failure> {
        if let Some(folder) = &self.save {
            // A real cluster's folder has a deployment of the same name, which must never be
            // replaced.
            if folder.join(DEPLOYMENT_FILE).exists() {
                return Err(Failure::input(format!(
                    "{} already holds a deployment: give --save a new folder",
                    folder.display()
                )));
            }
            files::create_folder(folder)?;
        }
        Ok(())
    }

    /// What the web page calls the block.
    fn block_name(&self) -> Cow<'_, str> {
        match &self.file {
            Some(path) => path.file_name().unwrap_or_default().to_string_lossy(),
            None => "a random block".into(),
        }
    }
}
