//! `cito init`.

use std::path::PathBuf;
use std::sync::Arc;

use serde_json::json;

use super::console::Console;
use super::exit::{Exit, Failure, Finish};
use super::plan_flags::PlanFlags;
use crate::base::text;
use crate::cluster::address_list;
use crate::cluster::config::ClusterConfig;
use crate::cluster::create::{create, create_of_members, obstacle};
use crate::cluster::folder::Cluster;
use crate::cluster::members::read_members;
use crate::cluster::options::PlanOptions;
use crate::cluster::proposing::ProposeError;
use crate::planner::Plan;
use crate::planner::summary::{describe, summarise};
use crate::protocol::epochs::Card;
use crate::transport::address::Addresses;

const EXAMPLES: &str = "\
Examples:
  cito init demo --nodes 16 --faulty 4
  cito init prod --addresses hosts.txt --scheme exact --tls
  cito init shared --scheme fingerprint --member members/*.toml";

/// Write a new cluster's deployment, config, keys and compose file, never over existing ones
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The folder to write
    dir: PathBuf,
    /// The chain's port on 127.0.0.1; the client service and then the nodes take the next ones
    #[arg(long, value_name = "P", default_value_t = 7400)]
    #[arg(value_parser = clap::value_parser!(u16).range(1..))]
    base_port: u16,
    /// A file with one HOST:PORT a line, for the chain, the client service, and then each node
    #[arg(long, value_name = "FILE", conflicts_with = "base_port")]
    addresses: Option<PathBuf>,
    /// Make an authority and certificates, and use mutual TLS on every gRPC link
    #[arg(long)]
    tls: bool,
    /// The nodes' member files, from `cito keygen`; no key is made for them, and TLS is pinned
    #[arg(long, value_name = "FILE", num_args = 1.., conflicts_with = "addresses")]
    member: Vec<PathBuf>,
    /// With --member: the chain's member file [default: its keys are made in DIR/keys/chain]
    #[arg(long, value_name = "FILE", requires = "member")]
    chain: Option<PathBuf>,
    /// With --member: the client service's [default: its keys are made in DIR/keys/client]
    #[arg(long, value_name = "FILE", requires = "member")]
    client: Option<PathBuf>,
    #[command(flatten)]
    plan: PlanFlags,
}

/// Makes the cluster. It writes nothing until the arguments have given a plan.
pub fn run(args: Args, console: Console) -> Finish {
    let mut options = args.plan.clone().resolve_unshaped(console)?;
    if let Some(path) = obstacle(&args.dir) {
        return Err(Failure::input(format!(
            "{} exists, and init never overwrites: choose a new folder",
            path.display()
        )));
    }
    if !args.member.is_empty() {
        return run_of_members(args, options, console);
    }
    let listed = match &args.addresses {
        Some(path) => Some(address_list::read(path)?),
        None => None,
    };
    if let Some(listed) = &listed {
        options.nodes.get_or_insert(listed.nodes.count());
    }
    let request = options.request()?;
    let policy = options.policy()?;
    let nodes = request.thresholds.nodes();
    let addresses = match listed {
        Some(listed) => check_listed(listed, nodes)?,
        None => on_loopback(args.base_port, nodes)?,
    };
    let mut config = ClusterConfig::new(addresses, options.limits, options.timing);
    config.tls = args.tls;

    let plan = Plan::new(&request)?;
    let cluster = create(args.dir, plan, policy, config)?;
    let next = "start it with `cito up`, or `docker compose up` there";
    announce(&cluster, request.block_bytes, next, console)?;
    Ok(Exit::Done)
}

/// Makes a cluster whose nodes have made their own keys.
fn run_of_members(args: Args, mut options: PlanOptions, console: Console) -> Finish {
    let services = args.chain.iter().chain(&args.client);
    let paths: Vec<PathBuf> = args.member.iter().chain(services).cloned().collect();
    let mut cards = read_members(&paths)?;
    let client = args.client.and_then(|_| cards.pop());
    let chain = args.chain.and_then(|_| cards.pop());
    let nodes = *options.nodes.get_or_insert(cards.len());
    if nodes != cards.len() {
        let members = cards.len();
        return Err(ProposeError::Size {
            asked: nodes,
            members,
        }
        .into());
    }
    let request = options.request()?;
    let policy = options.policy()?;
    if request.scheme.trusts_seed() && args.plan.chosen(console)?.seed.is_none() {
        return Err(ProposeError::Seed(request.scheme).into());
    }

    let mut addresses = on_loopback(args.base_port, 0)?;
    let address_of = |card: &Arc<Card>| card.address().clone();
    addresses.chain = chain.as_ref().map_or(addresses.chain, address_of);
    addresses.gateway = client.as_ref().map_or(addresses.gateway, address_of);
    addresses.nodes = cards.iter().map(address_of).collect();
    if let Some(address) = addresses.repeated() {
        return Err(Failure::input(format!(
            "a member file repeats the address {address}, which the chain or the client service \
             would take: give --base-port, or --chain and --client"
        )));
    }
    let mut config = ClusterConfig::new(addresses, options.limits, options.timing);
    config.pins.chain = chain.map(|card| card.pin());
    config.pins.gateway = client.map(|card| card.pin());

    let cluster = create_of_members(args.dir, Plan::new(&request)?, policy, config, &cards)?;
    let next = "give each operator its deployment.json and cluster.toml, and nothing else of it";
    announce(&cluster, request.block_bytes, next, console)?;
    Ok(Exit::Done)
}

fn check_listed(listed: Addresses, nodes: usize) -> Result<Addresses, Failure> {
    if listed.nodes.count() != nodes {
        return Err(Failure::input(format!(
            "--addresses lists {} nodes after the chain and the client service, \
             but there are {nodes}",
            listed.nodes.count()
        )));
    }
    Ok(listed)
}

fn on_loopback(base_port: u16, nodes: usize) -> Result<Addresses, Failure> {
    address_list::on_loopback(base_port, nodes).ok_or_else(|| {
        Failure::input(format!(
            "{} ports from {base_port} pass 65535: lower --base-port, or give --addresses",
            nodes + 2
        ))
    })
}

fn announce(
    cluster: &Cluster,
    block_bytes: usize,
    next: &str,
    console: Console,
) -> Result<(), Failure> {
    let summary = summarise(&cluster.plan(), block_bytes);
    let digest = cluster.deployment().digest().to_string();
    let result = json!({
        "deployment": digest,
        "plan": summary,
        "addresses": cluster.config.addresses,
        "tls": cluster.config.tls,
    });
    console.result(&result, || {
        let place = format!("{}; {next}", cluster.folder.display());
        let mut facts = describe(&summary);
        facts.push(("deployment", digest));
        facts.push(("written to", place));
        text::facts(facts)
    })
}
