//! `cito health`.

use serde_json::json;

use super::cluster_args::{ClusterArgs, check_node, parse_node};
use super::console::Console;
use super::exit::{Exit, Failure, Finish};
use super::runtime::block_on;
use crate::base::Role;
use crate::cluster::folder::Cluster;
use crate::transport::address::Addresses;
use crate::transport::health::{check_health, is_serving};

/// Ask one service whether it is serving, as a container's health check does
#[derive(clap::Args)]
#[command(after_help = "Example:\n  cito health node-3 --cluster demo")]
pub struct Args {
    /// chain, client, or a node
    #[arg(value_parser = parse_role)]
    service: Role,
    #[command(flatten)]
    cluster: ClusterArgs,
    /// Ask on this machine's loopback, not at the address in cluster.toml
    #[arg(long)]
    local: bool,
    /// Succeed if it answers at all, even that it is not serving, as a liveness probe should
    #[arg(long)]
    alive: bool,
}

/// Fails unless the service is serving or, with `--alive`, answers. Under TLS it asks with that
/// service's own identity, which is the only one that its container has.
pub fn run(args: Args, console: Console) -> Finish {
    let service = args.service;
    let mut cluster = Cluster::open(&args.cluster.cluster)?;
    if args.local {
        move_to_loopback(&mut cluster.config.addresses);
    }
    let connector = cluster.connector(&args.cluster.keys(service))?;
    if let Role::Node(node) = service {
        check_node(&cluster, node)?;
    }
    let serving = block_on(async {
        let health = if args.alive {
            is_serving(&connector, service).await
        } else {
            check_health(&connector, service).await.map(|()| true)
        };
        health.map_err(|error| Failure::runtime(format!("{service}: {error}")))
    })?;
    let result = json!({ "service": service.to_string(), "serving": serving });
    let state = if serving {
        "serving"
    } else {
        "alive, but not serving"
    };
    console.result(&result, || format!("{service} is {state}\n"))?;
    Ok(Exit::Done)
}

fn parse_role(text: &str) -> Result<Role, &'static str> {
    for role in [Role::Chain, Role::Gateway] {
        if role.to_string().eq_ignore_ascii_case(text) {
            return Ok(role);
        }
    }
    parse_node(text)
        .map(Role::Node)
        .map_err(|_| "a service is chain, client, or a node such as node-3")
}

fn move_to_loopback(addresses: &mut Addresses) {
    addresses.chain = addresses.chain.loopback().into();
    addresses.gateway = addresses.gateway.loopback().into();
    for address in addresses.nodes.values_mut() {
        *address = address.loopback().into();
    }
}
