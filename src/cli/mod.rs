//! The command line. Each command parses, calls and prints: results on standard output, and
//! progress and logs on standard error.

mod advice;
mod bench;
mod code;
mod common;
mod fault;
mod get;
mod init;
mod paper;
mod plan;
mod plan_flags;
mod provision;
mod put;
mod repair;
mod result_folder;
mod run;
mod serve;
mod status;
mod sweep;
mod up;
mod verify;

use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

use self::common::{Console, Exit, Failure};
use crate::telemetry::logs::{self, LogFormat};

const EXAMPLES: &str = "\
Examples:
  cito run                                     disperse 1 MB to 100 nodes, and get it back
  cito run FILE --byzantine corrupt:33         the same, with a third of the nodes lying
  cito plan --nodes 9000 --beta 0.49           compare every scheme at the paper's size
  cito init demo --nodes 16 && cito up demo    run a cluster of processes
  cito put FILE --cluster demo                 commit a file there, and print its commitment

Exit status: 0 done, 1 failed, 2 bad usage or input, 3 not committed, 4 stalled, 5 incorrect coding.";

/// A data availability oracle built on Coded Interleaving Trees and DE-PEG LDPC codes
#[derive(Parser)]
#[command(name = "cito", version, after_help = EXAMPLES, max_term_width = 110)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// Print the result as one JSON value
    #[arg(long, global = true, help_heading = "Output")]
    json: bool,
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

#[derive(Subcommand)]
enum Command {
    Run(run::Args),
    Plan(plan::Args),
    Init(init::Args),
    Up(up::Args),
    Provision(provision::Args),
    Node(serve::NodeArgs),
    Chain(serve::ChainArgs),
    Client(serve::ClientArgs),
    Put(put::Args),
    Get(get::Args),
    Status(status::Args),
    Health(status::HealthArgs),
    Fault(fault::Args),
    Repair(repair::Args),
    Verify(verify::Args),
    Code(code::Args),
    Paper(paper::Args),
    Sweep(sweep::Args),
    Bench(bench::Args),
    /// Print a shell's completion script
    #[command(after_help = "Example:\n  source <(cito completions bash)")]
    Completions {
        shell: clap_complete::Shell,
    },
}

pub fn main() -> ExitCode {
    let Cli {
        command,
        json,
        log_format,
    } = Cli::parse();
    let serves = matches!(
        command,
        Command::Node(_) | Command::Chain(_) | Command::Client(_)
    );
    logs::init(log_format, if serves { "info" } else { "warn" });
    let console = Console { json, log_format };
    let result = match command {
        Command::Run(args) => run::run(args, console),
        Command::Plan(args) => plan::run(args, console),
        Command::Init(args) => init::run(args, console),
        Command::Up(args) => up::run(args, console),
        Command::Provision(args) => provision::run(args, console),
        Command::Node(args) => serve::node(args),
        Command::Chain(args) => serve::chain(args),
        Command::Client(args) => serve::client(args),
        Command::Put(args) => put::run(args, console),
        Command::Get(args) => get::run(args, console),
        Command::Status(args) => status::run(args, console),
        Command::Health(args) => status::health(args, console),
        Command::Fault(args) => fault::run(args, console),
        Command::Repair(args) => repair::run(args, console),
        Command::Verify(args) => verify::run(args, console),
        Command::Code(args) => code::run(args, console),
        Command::Paper(args) => paper::run(args, console),
        Command::Sweep(args) => sweep::run(args, console),
        Command::Bench(args) => bench::run(args, console),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "cito", &mut script);
            common::print(&script).map(|()| Exit::Done)
        }
    };
    let exit = result.unwrap_or_else(|Failure { exit, message }| {
        console.error(&message);
        exit
    });
    ExitCode::from(exit as u8)
}
