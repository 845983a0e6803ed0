//! The command line. Each command parses, calls and prints: results on standard output, and
//! progress and logs on standard error.
//!
//! clap prints a doc comment as help, so a struct of shared flags has a plain comment instead.

mod advice;
mod audit;
mod backup;
mod bench;
mod chain;
mod client;
mod cluster_args;
mod code;
mod console;
mod dashboard;
mod epoch;
mod exit;
mod fault;
mod file_args;
mod get;
mod health;
mod help;
mod init;
mod keygen;
mod ledger_args;
mod link;
mod ls;
mod network_flags;
mod node;
mod paper;
mod plan;
mod plan_flags;
mod provision;
mod put;
mod repair;
mod report_args;
mod result_folder;
mod run;
mod runtime;
mod scenario;
mod service;
mod status;
mod sweep;
mod up;
mod verify;

use std::process::ExitCode;

use clap::builder::PossibleValue;
use clap::{CommandFactory, FromArgMatches, Parser, Subcommand, ValueEnum};
use clap_complete::Shell;
use tracing::Level;

use self::console::{Console, Verbosity, print};
use self::exit::{Exit, Finish};
use crate::telemetry::logs::{self, LogFormat};

const EXAMPLES: &str = "\
Examples:
  cito run                                     disperse 1 MB to 100 nodes, and get it back
  cito run FILE --byzantine corrupt:33         the same, with a third of the nodes lying
  cito plan --nodes 9000 --beta 0.49           compare every scheme at the paper's size
  cito init demo --nodes 16 && cito up demo    run a cluster of processes
  cito put FILE --cluster demo                 commit a file there, and print its commitment
  cito get COMMITMENT --cluster demo > COPY    get it back

Exit status: 0 done, 1 failed, 2 bad usage or input, 3 not committed, 4 stalled, \
5 incorrect coding, 6 equivocated.";

/// A data availability oracle built on Coded Interleaving Trees and DE-PEG LDPC codes
#[derive(Parser)]
#[command(name = "cito", version, after_help = EXAMPLES, max_term_width = help::WIDTH)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// Print the result as one JSON value
    #[arg(long, global = true, help_heading = "Output")]
    json: bool,
    /// Print only the result, warnings and errors
    #[arg(long, short, global = true, help_heading = "Output")]
    quiet: bool,
    /// Also print the plan and the workings of a put, a get or a run
    #[arg(long, short, global = true, help_heading = "Output")]
    #[arg(conflicts_with = "quiet")]
    verbose: bool,
    /// How logs are written; CITO_LOG chooses which, such as cito=debug
    #[arg(
        long,
        global = true,
        env = "CITO_LOG_FORMAT",
        default_value = "text",
        ignore_case = true,
        help_heading = "Output"
    )]
    log_format: LogFormat,
}

impl ValueEnum for LogFormat {
    fn value_variants<'a>() -> &'a [Self] {
        &[Self::Text, Self::Json]
    }

    fn to_possible_value(&self) -> Option<PossibleValue> {
        Some(PossibleValue::new(match self {
            Self::Text => "text",
            Self::Json => "json",
        }))
    }
}

#[derive(Subcommand)]
enum Command {
    Run(run::Args),
    Scenario(scenario::Args),
    Plan(plan::Args),
    Keygen(keygen::Args),
    Init(init::Args),
    Up(up::Args),
    Dashboard(dashboard::Args),
    Provision(provision::Args),
    Node(node::Args),
    Chain(chain::Args),
    Client(client::Args),
    Put(put::Args),
    Get(get::Args),
    Ls(ls::Args),
    Status(status::Args),
    Health(health::Args),
    Fault(fault::Args),
    Link(link::Args),
    Repair(repair::Args),
    Audit(audit::Args),
    Backup(backup::Args),
    Epoch(epoch::Args),
    Verify(verify::Args),
    Code(code::Args),
    Paper(paper::Args),
    Sweep(sweep::Args),
    Bench(bench::Args),
    /// Print a shell's completion script
    #[command(after_help = "Example:\n  source <(cito completions bash)")]
    Completions {
        shell: Shell,
    },
}

impl Command {
    /// A service logs what it does. Any other command has a result, and logs only what is amiss.
    fn log_level(&self) -> Level {
        match self {
            Self::Node(_) | Self::Chain(_) | Self::Client(_) | Self::Dashboard(_) => Level::INFO,
            // Its services are cut off and killed on purpose, and its record tells of that.
            Self::Scenario(_) => Level::ERROR,
            _ => Level::WARN,
        }
    }

    fn run(self, console: Console) -> Finish {
        match self {
            Self::Run(args) => run::run(args, console),
            Self::Scenario(args) => scenario::run(args, console),
            Self::Plan(args) => plan::run(args, console),
            Self::Keygen(args) => keygen::run(args, console),
            Self::Init(args) => init::run(args, console),
            Self::Up(args) => up::run(args, console),
            Self::Dashboard(args) => dashboard::run(args, console),
            Self::Provision(args) => provision::run(args, console),
            Self::Node(args) => node::run(args),
            Self::Chain(args) => chain::run(args),
            Self::Client(args) => client::run(args),
            Self::Put(args) => put::run(args, console),
            Self::Get(args) => get::run(args, console),
            Self::Ls(args) => ls::run(args, console),
            Self::Status(args) => status::run(args, console),
            Self::Health(args) => health::run(args, console),
            Self::Fault(args) => fault::run(args, console),
            Self::Link(args) => link::run(args, console),
            Self::Repair(args) => repair::run(args, console),
            Self::Audit(args) => audit::run(args, console),
            Self::Backup(args) => backup::run(args, console),
            Self::Epoch(args) => epoch::run(args, console),
            Self::Verify(args) => verify::run(args, console),
            Self::Code(args) => code::run(args, console),
            Self::Paper(args) => paper::run(args, console),
            Self::Sweep(args) => sweep::run(args, console),
            Self::Bench(args) => bench::run(args, console),
            Self::Completions { shell } => completions(shell),
        }
    }
}

fn completions(shell: Shell) -> Finish {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "cito", &mut script);
    print(&script)?;
    Ok(Exit::Done)
}

/// Runs the command that the process's arguments name, and prints its failure if it has one. For
/// bad usage, `--help` and `--version`, the process exits without returning.
///
/// # Panics
/// If the process has a logger already.
pub fn main() -> ExitCode {
    let matches = help::by_task(Cli::command()).get_matches();
    let cli = Cli::from_arg_matches(&matches).unwrap_or_else(|error| error.exit());
    let verbosity = match (cli.quiet, cli.verbose) {
        (true, _) => Verbosity::Quiet,
        (_, true) => Verbosity::Verbose,
        _ => Verbosity::Plain,
    };
    logs::init(cli.log_format, cli.command.log_level());
    let console = Console {
        json: cli.json,
        log_format: cli.log_format,
        verbosity,
    };
    let exit = match cli.command.run(console) {
        Ok(exit) => exit,
        Err(failure) => {
            console.error(&failure.message);
            failure.exit
        }
    };
    ExitCode::from(exit as u8)
}
