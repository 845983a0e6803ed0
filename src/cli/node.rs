//! `cito node`.

use super::cluster_args::{check_node, parse_node};
use super::exit::{Failure, Finish};
use super::runtime::block_on;
use super::service::{DataArgs, Service, ServiceArgs};
use crate::adversary::NodeMode;
use crate::adversary::node::switchable;
use crate::base::{NodeId, Role};
use crate::client::Client;
use crate::cluster::assembly::NodeAssembly;

/// Run one oracle node
#[derive(clap::Args)]
#[command(after_help = "Example:\n  cito node --cluster demo --id 3")]
pub struct Args {
    /// Which node, from 0
    #[arg(long, value_name = "NODE", env = "CITO_NODE", value_parser = parse_node)]
    id: NodeId,
    /// Let `cito fault` make this node malicious. For tests only: any caller can use it
    #[arg(long)]
    allow_faults: bool,
    /// The mode to start in; any but honest needs --allow-faults
    #[arg(long, env = "CITO_MODE", default_value = "honest")]
    mode: NodeMode,
    #[command(flatten)]
    service: ServiceArgs,
    #[command(flatten)]
    data: DataArgs,
}

/// Serves one node until it is told to stop.
pub fn run(args: Args) -> Finish {
    let mode = args.mode;
    if mode != NodeMode::Honest && !args.allow_faults {
        return Err(Failure::input(format!(
            "the mode {mode} needs --allow-faults"
        )));
    }
    block_on(async {
        let role = Role::Node(args.id);
        let service = Service::open(args.service, role)?;
        let cluster = &service.cluster;
        let id = check_node(cluster, args.id)?;
        let key = cluster.node_key(id, &service.keys())?;
        let client = Client::connect(&service.connector, cluster.deployment().clone().into())?;
        let table = service.open_table(args.data)?;

        let assembly = NodeAssembly::new(client, cluster.config.limits);
        let mut node = assembly.node(id, key.clone(), table);
        if args.allow_faults {
            tracing::warn!(
                service = %role,
                %mode,
                "faults are allowed, so any caller can make this node malicious"
            );
            node = switchable(node, key, mode);
        }
        service.run(|host| node.serve(host)).await
    })
}
