//! `cito node`.

use clap::value_parser;

use super::cluster_args::check_node;
use super::exit::{Exit, Failure, Finish};
use super::runtime::block_on;
use super::service::{DataArgs, Service, ServiceArgs};
use crate::adversary::NodeMode;
use crate::adversary::controls::Controls;
use crate::adversary::node::controlled;
use crate::base::byte_size::ByteSize;
use crate::base::node_set::parse_node;
use crate::base::{NodeId, Role};
use crate::client::Client;
use crate::cluster::assembly::NodeAssembly;
use crate::node::Pace;
use crate::store::folder::{FolderError, FolderProblem};
use crate::store::node::NodeStore;
use crate::transport::Connector;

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
    /// The share of its time that it spends rebuilding lost shares while puts or gets go on; 0
    /// leaves that to `cito repair`
    #[arg(long, value_name = "PERCENT", env = "CITO_HEAL_PERCENT")]
    #[arg(default_value_t = Pace::default().heal_percent, value_parser = value_parser!(u8).range(..=100))]
    heal_percent: u8,
    /// How much of its store it reads each second to find damage; 0 for nothing
    #[arg(long, value_name = "SIZE", env = "CITO_SCRUB_RATE")]
    #[arg(default_value_t = ByteSize(Pace::default().scrub_bytes_per_second as usize))]
    scrub_rate: ByteSize,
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
        let controls = args.allow_faults.then(|| Controls::new(mode));
        let mut connector = Connector::clone(&service.connector);
        if let Some(controls) = &controls {
            connector.dial = controls.cable.carry_dials(connector.dial);
        }
        let client = Client::connect(&connector.into(), cluster.deployment().clone().into())?;
        let folder = service.data_folder(args.data);
        let limits = cluster.config.limits;
        let deployments = client.deployments().clone();
        let opening = move || NodeStore::open_folder(&folder, id, deployments, limits.quotas());
        let Some(store) = service.unless_stopped(opening).await else {
            return Ok(Exit::Done);
        };

        let pace = Pace {
            heal_percent: args.heal_percent,
            scrub_bytes_per_second: args.scrub_rate.0 as u64,
        };
        let assembly = NodeAssembly::new(client, limits);
        let store = store.map_err(advise)?.into();
        let mut node = assembly.node(key.clone(), store).with_pace(pace);
        if let Some(controls) = controls {
            tracing::warn!(
                service = %role,
                %mode,
                "faults are allowed, so any caller can make this node malicious"
            );
            node = controlled(node, key, controls);
        }
        service.run(|host| node.serve(host)).await
    })
}

fn advise(error: FolderError) -> Failure {
    match error.problem {
        FolderProblem::Damaged(_) => Failure::input(format!(
            "{error}: restore it, or move it away, and the node will rebuild its shares"
        )),
        _ => error.into(),
    }
}
