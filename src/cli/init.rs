//! `cito init`.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use rayon::prelude::*;
use serde_json::json;

use super::common::{Console, Exit, Failure, Finish};
use crate::base::text;
use crate::cluster::authority::AUTHORITY_FILE;
use crate::cluster::compose::{self, COMPOSE_FILE};
use crate::cluster::folder::{
    CONFIG_FILE, Cluster, ClusterConfig, DEPLOYMENT_FILE, MAX_CONFIG_BYTES,
};
use crate::cluster::options::Config;
use crate::planner::Plan;
use crate::planner::summary::{describe, summarise};
use crate::protocol::{Deployment, SecretKey};
use crate::store::files::{self, FileError};
use crate::transport::address::{Address, Addresses};

const EXAMPLES: &str = "\
Examples:
  cito init demo --nodes 16 --faulty 4
  cito init prod --addresses hosts.txt --scheme exact --tls";

/// Write a new cluster's deployment, config, keys and compose file, never over existing ones
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The folder to write
    dir: PathBuf,
    /// The chain's port on 127.0.0.1; the client service and then the nodes take the next ones
    #[arg(long, value_name = "P", default_value_t = 7400, value_parser = clap::value_parser!(u16).range(1..))]
    base_port: u16,
    /// A file with one HOST:PORT a line, for the chain, the client service, and then each node
    #[arg(long, value_name = "FILE", conflicts_with = "base_port")]
    addresses: Option<PathBuf>,
    /// Make an authority and certificates, and use mutual TLS on every gRPC link
    #[arg(long)]
    tls: bool,
    #[command(flatten)]
    config: Config,
}

pub fn run(args: Args, console: Console) -> Finish {
    let mut config = args.config.resolve()?;
    if let Some(name) = [
        DEPLOYMENT_FILE,
        CONFIG_FILE,
        AUTHORITY_FILE,
        COMPOSE_FILE,
        "keys",
        "data",
    ]
    .into_iter()
    .find(|name| args.dir.join(name).exists())
    {
        return Err(Failure::input(format!(
            "{} exists, and init never overwrites: choose a new folder",
            args.dir.join(name).display()
        )));
    }
    let listed = args.addresses.as_deref().map(read_addresses).transpose()?;
    config.nodes = config
        .nodes
        .or(listed.as_ref().map(|listed| listed.nodes.len()));
    let (request, policy) = (config.request()?, config.policy()?);
    let nodes = request.thresholds.nodes();
    let addresses = listed.map_or_else(|| on_loopback(args.base_port, nodes), Ok)?;
    if addresses.nodes.len() != nodes {
        return Err(Failure::input(format!(
            "--addresses lists {} nodes after the chain and the client service, but there are {nodes}",
            addresses.nodes.len()
        )));
    }

    let plan = Plan::new(&request)?;
    let keys: Vec<SecretKey> = (0..nodes).map(|_| SecretKey::generate()).collect();
    let deployment = Arc::new(Deployment::new(
        plan,
        policy,
        keys.par_iter().map(SecretKey::member).collect(),
    ));
    let cluster = Cluster {
        folder: args.dir,
        deployment,
        config: ClusterConfig::new(addresses, args.tls, config.limits, config.timing),
    };
    let compose = compose::for_folder(&cluster.config);
    files::create(
        &cluster.folder.join(COMPOSE_FILE),
        compose.as_bytes(),
        false,
    )?;
    cluster.create(&keys)?;

    let (summary, digest) = (
        summarise(cluster.deployment.plan(), request.block_bytes),
        hex::encode(cluster.deployment.digest()),
    );
    console.result(&json!({ "deployment": digest, "plan": summary, "addresses": cluster.config.addresses, "tls": args.tls }), || {
        let written = [("deployment", digest.clone()), ("written to", format!("{}; start it with `cito up`, or `docker compose up` there", cluster.folder.display()))];
        text::facts([describe(&summary), written.into()].concat())
    })?;
    Ok(Exit::Done)
}

fn on_loopback(base_port: u16, nodes: usize) -> Result<Addresses, Failure> {
    let ports = (base_port..=u16::MAX).take(nodes + 2).map(|port| Address {
        host: "127.0.0.1".into(),
        port,
    });
    let addresses = Addresses::from_list(ports).filter(|addresses| addresses.nodes.len() == nodes);
    addresses.ok_or_else(|| {
        Failure::input(format!(
            "{} ports from {base_port} pass 65535: lower --base-port, or give --addresses",
            nodes + 2
        ))
    })
}

fn read_addresses(path: &Path) -> Result<Addresses, FileError> {
    let text = files::read_text(path, MAX_CONFIG_BYTES)?;
    let words = (1..).zip(text.lines()).flat_map(|(number, line)| {
        let words = line
            .split('#')
            .next()
            .unwrap_or("")
            .split(|letter: char| letter == ',' || letter.is_whitespace());
        words
            .filter(|word| !word.is_empty())
            .map(move |word| (number, word))
    });
    let listed = words.map(|(number, word)| {
        word.parse()
            .map_err(|error| FileError::invalid(path, format!("line {number}: {error}")))
    });
    let addresses = Addresses::from_list(listed.collect::<Result<Vec<Address>, _>>()?)
        .filter(|addresses| !addresses.nodes.is_empty());
    let addresses = addresses.ok_or_else(|| {
        FileError::invalid(
            path,
            "it must list the chain, the client service, and then each node",
        )
    })?;
    match addresses.repeated() {
        Some(address) => Err(FileError::invalid(
            path,
            format!("{address} is listed twice"),
        )),
        None => Ok(addresses),
    }
}
