//! `cito backup`.

use std::path::PathBuf;

use serde::Serialize;

use super::cluster_args::{ClusterArgs, at_node, check_node, parse_role};
use super::console::Console;
use super::exit::{Exit, Failure, Finish};
use super::runtime::{block_on, stop_on_signal};
use crate::base::{Role, text};
use crate::cluster::backup::{Backup, BackupError};
use crate::store::backup::Contents;
use crate::transport::Connector;

const EXAMPLES: &str = "\
Examples:
  cito backup chain --out backups/chain --cluster demo
  cito backup node-3 --out backups/node-3 --cluster demo
  cito node --id 3 --data backups/node-3 --cluster demo    start the node on that copy";

/// Copy the store of a running chain or node into a data folder that it can be started on
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// chain, or a node
    #[arg(value_parser = parse_role)]
    service: Role,
    /// The new data folder; it must be empty, or not exist
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    #[command(flatten)]
    cluster: ClusterArgs,
}

/// A backup that is whole.
#[derive(Serialize)]
struct Written {
    service: String,
    out: String,
    #[serde(flatten)]
    contents: Contents,
}

/// Takes the backup. One that lacks damaged records is still a backup, and comes with a warning.
pub fn run(args: Args, console: Console) -> Finish {
    let (cluster, connector) = args.cluster.open()?;
    if let Role::Node(node) = args.service {
        check_node(&cluster, node)?;
    }
    let contents = block_on(async {
        let backup = Backup {
            connector: &connector,
            deployment: cluster.deployment(),
            deployments: &cluster.deployments,
            service: args.service,
            folder: &args.out,
            stop: stop_on_signal()?,
        };
        let counter = console.byte_counter("backing up");
        let taken = backup.run(|bytes| counter.set_position(bytes)).await;
        taken.map_err(|error| explain(error, &args, &connector))
    })?;
    if contents.damaged > 0 {
        console.warn(&describe_damage(args.service, &contents));
    }
    let written = Written {
        service: args.service.to_string(),
        out: args.out.display().to_string(),
        contents,
    };
    console.result(&written, || written.text(args.service))?;
    Ok(Exit::Done)
}

fn explain(error: BackupError, args: &Args, connector: &Connector) -> Failure {
    match (error, args.service) {
        (error @ BackupError::NoStore, _) => Failure::input(error),
        (error @ BackupError::Interrupted, _) => Failure::runtime(error),
        (BackupError::Destination(error), _) => error.into(),
        (BackupError::Call(error), Role::Node(node)) => at_node(connector, node)(error),
        (BackupError::Call(error), service) => {
            error.cause.because(format!("{service}: {error}")).into()
        }
        (BackupError::Folder(error), _) => {
            let out = args.out.display();
            Failure::runtime(format!("cannot write {out}: it {}", error.problem))
        }
        (BackupError::Disk(error), _) => {
            Failure::runtime(format!("cannot write {}: {error}", args.out.display()))
        }
    }
}

fn describe_damage(service: Role, contents: &Contents) -> String {
    let remedy = match service {
        Role::Node(_) => "the node mends them, and so will one that starts on the copy",
        _ => "they are proofs, which a get of each block makes again",
    };
    let mut message = format!(
        "{} of the records are damaged, and were left out: {remedy}",
        contents.damaged
    );
    if !contents.damaged_blocks.is_empty() {
        message += &format!(". Blocks: {}", text::list(&contents.damaged_blocks, 3));
    }
    message
}

impl Written {
    fn text(&self, service: Role) -> String {
        let held = match service {
            Role::Node(_) => text::count(self.contents.shares, "share"),
            _ => text::count(self.contents.proofs, "proof"),
        };
        format!(
            "wrote {}: the log of {service} up to height {}, and {held}; {} in all\n",
            self.out,
            self.contents.height,
            text::bytes(self.contents.bytes)
        )
    }
}
