//! `cito epoch`.

mod approve;
mod changes;
mod propose;
mod status;
mod submit;

use clap::Subcommand;

use super::console::Console;
use super::exit::Finish;

const EXAMPLES: &str = "\
Examples:
  cito epoch propose --replace 3=new/member.toml --out next.json --cluster demo
  cito epoch approve next.json --keys keys --out mine.json --cluster demo
  cito epoch submit next.json approvals/*.json --cluster demo
  cito epoch status --wait 4000 --cluster demo";

/// Change the members, N, f or the scheme of a running cluster
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Propose(Box<propose::Args>),
    Approve(approve::Args),
    Submit(submit::Args),
    Status(status::Args),
}

/// Runs one step of a change.
pub fn run(args: Args, console: Console) -> Finish {
    match args.command {
        Command::Propose(args) => propose::run(*args, console),
        Command::Approve(args) => approve::run(args, console),
        Command::Submit(args) => submit::run(args, console),
        Command::Status(args) => status::run(args, console),
    }
}
