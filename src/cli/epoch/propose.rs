//! `cito epoch propose`.

use std::path::PathBuf;

use super::changes::describe;
use crate::base::node_set::{NodeSet, parse_node};
use crate::base::{NodeId, Role};
use crate::cli::cluster_args::{ClusterArgs, nodes_of};
use crate::cli::console::Console;
use crate::cli::exit::{Exit, Failure, Finish};
use crate::cli::file_args::{
    check_inputs_are_kept, check_outputs, check_result_has_room, name_of_output, print_result,
    takes_standard_output,
};
use crate::cli::plan_flags::{PlanFlags, SEED_ADVICE};
use crate::cli::runtime::block_on;
use crate::cluster::folder::Cluster;
use crate::cluster::members::read_members;
use crate::cluster::proposing::{ProposeError, Turnover, propose};
use crate::protocol::epochs::{AdmissionError, Stage};
use crate::store::files;

const EXAMPLES: &str = "\
Examples:
  cito epoch propose --replace 3=new/member.toml --out next.json --cluster demo
  cito epoch propose --add h.toml --add i.toml --add j.toml --faulty 3 --out next.json --cluster demo
  cito epoch propose --scheme fingerprint --out next.json --cluster demo

What no option changes stays as it is in the current epoch, f too, whatever default is shown above.";

/// Write a proposal for the next epoch
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// Put the member of this file in a node's place
    #[arg(long, value_name = "NODE=FILE", value_parser = parse_replacement)]
    replace: Vec<(NodeId, PathBuf)>,
    /// Add the member of this file, after the others
    #[arg(long, value_name = "FILE", num_args = 1..)]
    add: Vec<PathBuf>,
    /// Remove nodes, such as 3 or 0-2,7; those after them move up
    #[arg(long, value_name = "NODES", num_args = 1..)]
    remove: Vec<NodeSet>,
    /// Keep the new epoch's blocks for ever, where the current one has a retention
    #[arg(long, conflicts_with = "retention_seconds")]
    keep_for_ever: bool,
    /// The file to write, or - for standard output
    #[arg(long, value_name = "PROPOSAL")]
    out: PathBuf,
    #[command(flatten)]
    cluster: ClusterArgs,
    #[command(flatten)]
    plan: PlanFlags,
}

fn parse_replacement(text: &str) -> Result<(NodeId, PathBuf), String> {
    let usage = "write NODE=FILE, such as 3=new/member.toml";
    let (node, file) = text.split_once('=').ok_or(usage)?;
    Ok((
        parse_node(node).map_err(|error| error.to_string())?,
        file.into(),
    ))
}

impl From<ProposeError> for Failure {
    fn from(error: ProposeError) -> Self {
        match error {
            ProposeError::Config(error) => error.into(),
            ProposeError::Plan(error) => error.into(),
            ProposeError::Seed(_) => Self::input(format!("{error}: {SEED_ADVICE}")),
            ProposeError::OwnCodes => Self::input(format!("{error}: give --alist, or --code")),
            _ => Self::input(error),
        }
    }
}

/// Writes the proposal, and shows what it changes. It changes nothing in the cluster.
pub fn run(args: Args, console: Console) -> Finish {
    let (leavers, mut paths): (Vec<NodeId>, Vec<PathBuf>) = args.replace.into_iter().unzip();
    paths.extend(args.add);
    let out = [&Some(args.out.clone())];
    check_outputs(out)?;
    let is_piped = takes_standard_output(out);
    check_result_has_room(is_piped, console.json)?;
    check_inputs_are_kept(paths.iter().chain(&args.plan.config), out)?;
    let mut cards = read_members(&paths)?;
    let chosen = args.plan.chosen(console)?;
    check_inputs_are_kept(chosen.code_files(), out)?;

    let cluster = open(&args.cluster, console)?;
    let mut removed = Vec::new();
    for set in &args.remove {
        removed.extend(nodes_of(&cluster, set)?);
    }
    let turnover = Turnover {
        added: cards.split_off(leavers.len()),
        replaced: leavers.into_iter().zip(cards).collect(),
        removed,
    };
    let proposal = propose(&cluster, &turnover, chosen, args.keep_for_ever)?;
    let register = cluster.deployments.register();
    match register.check_next(&proposal) {
        Ok(()) if register.stage() == Stage::Pending => {
            console.warn("another epoch is pending, and this one would take its place");
        }
        Ok(()) => {}
        Err(error @ AdmissionError::Unfinished(_)) => console.warn(&error.to_string()),
        Err(error) => return Err(Failure::input(error)),
    }
    files::write(&args.out, proposal.to_json(Some(&cluster.file)).as_bytes())?;
    let changes = describe(&cluster, &cluster.file, &proposal, console);
    print_result(console, is_piped, &changes, || {
        format!("{}Wrote {}.\n", changes.text(), name_of_output(&args.out))
    })?;
    Ok(Exit::Done)
}

/// The cluster in its current epoch, or in the last that its folder remembers.
fn open(args: &ClusterArgs, console: Console) -> Result<Cluster, Failure> {
    let mut cluster = Cluster::open(&args.cluster)?;
    let learned = block_on(async {
        let connector = cluster.connector(&args.keys(Role::Gateway))?;
        Ok(cluster.learn(&connector).await?)
    });
    if let Err(failure) = learned {
        let epoch = cluster.deployments.register().current().number;
        console.warn(&format!(
            "the chain could not be asked, so this follows epoch {epoch}, which is the last that \
             the folder knows of: {}",
            failure.message
        ));
    }
    Ok(cluster)
}
