//! `cito node`.

use clap::value_parser;

use super::cluster_args::ClusterArgs;
use super::exit::{Exit, Failure, Finish};
use super::runtime::block_on;
use super::service::{DataArgs, Identity, Service, ServiceArgs};
use crate::adversary::NodeMode;
use crate::adversary::controls::Controls;
use crate::adversary::node::controlled;
use crate::base::byte_size::ByteSize;
use crate::base::node_set::{check_node, parse_node};
use crate::base::{Caller, NodeId, NodeName, Role};
use crate::client::Client;
use crate::cluster::assembly::NodeAssembly;
use crate::cluster::folder::Cluster;
use crate::cluster::keys::read_key;
use crate::cluster::members::{MEMBER_FILE, read_member};
use crate::node::Pace;
use crate::store::folder::{FolderError, FolderProblem};
use crate::store::node::NodeStore;
use crate::transport::Connector;

const EXAMPLES: &str = "\
Examples:
  cito node --cluster demo --id 3
  cito node --cluster shared --keys keys --data data    as the member that has these keys";

/// Run one oracle node
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// Which node of the first epoch, from 0 [default: the member that has --keys, in any epoch]
    #[arg(long, value_name = "NODE", env = "CITO_NODE", value_parser = parse_node)]
    #[arg(required_unless_present = "keys")]
    id: Option<NodeId>,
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
        let service = Service::open_as(args.service, |cluster, of| identify(args.id, cluster, of))?;
        let cluster = &service.cluster;
        let key = match args.id {
            Some(founder) => cluster.node_key(founder, &service.keys())?,
            None => read_key(&service.keys())?,
        };
        let name = cluster.deployments.register().name_of(&key.public());
        let controls = args.allow_faults.then(|| Controls::new(mode));
        let mut connector = Connector::clone(&service.connector);
        if let Some(controls) = &controls {
            connector.dial = controls.cable.carry_dials(connector.dial);
        }
        let client = Client::connect(&connector.into(), cluster.deployments.clone())?;
        let folder = service.data_folder(args.data);
        let limits = cluster.config.limits;
        let deployments = client.deployments().clone();
        let opening = move || NodeStore::open_folder(&folder, name, deployments, limits.quotas());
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
                service = %name,
                %mode,
                "faults are allowed, so any caller can make this node malicious"
            );
            node = controlled(node, key, controls);
        }
        service.run(|host| node.serve(host)).await
    })
}

/// The founder with this `id`, or else whoever has the vote key in the folder of keys. That need be
/// no member yet.
fn identify(
    id: Option<NodeId>,
    cluster: &Cluster,
    args: &ClusterArgs,
) -> Result<Identity, Failure> {
    if let Some(founder) = id {
        check_node(founder, cluster.config.addresses.nodes.count()).map_err(Failure::input)?;
        return Ok(Identity::of(Role::Node(founder), cluster, args));
    }
    let keys = args
        .keys
        .clone()
        .ok_or(Failure::input("give --id or --keys"))?;
    let name = cluster
        .deployments
        .register()
        .name_of(&read_key(&keys)?.public());
    match name {
        NodeName::Founder(founder) => Ok(Identity::of(Role::Node(founder), cluster, args)),
        NodeName::Joiner(_) => Ok(Identity {
            caller: Caller::Node(name),
            published: read_member(&keys.join(MEMBER_FILE))?.address().clone(),
            keys,
        }),
    }
}

fn advise(error: FolderError) -> Failure {
    match error.problem {
        FolderProblem::Damaged(_) => Failure::input(format!(
            "{error}: restore it, or move it away, and the node will rebuild its shares"
        )),
        _ => error.into(),
    }
}
