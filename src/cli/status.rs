//! `cito status`, and `cito health` for one service.

use std::sync::Arc;
use std::time::Duration;

use serde::Serialize;
use serde_json::json;
use tokio::time::{Instant, sleep};

use super::common::{
    ClusterArgs, Console, Exit, Failure, Finish, block_on, check_node, parse_node,
};
use crate::base::text::bytes;
use crate::base::{NodeId, Role, text};
use crate::cluster::folder::Cluster;
use crate::cluster::survey::survey;
use crate::coding::cit::Commitment;
use crate::gateway::remote::{Remote, check_health};
use crate::protocol::chain_rules::Lookup;
use crate::transport::CallError;
use crate::transport::address::Address;
use crate::transport::error::within;
use crate::transport::link::Network;

/// Show the chain's height, who is up, and what each node stores; exit 0 if a put could commit
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  cito status --cluster demo --wait 30\n  cito status COMMITMENT --cluster demo"
)]
pub struct Args {
    /// Also show this block's state, and which nodes hold it
    commitment: Option<Commitment>,
    #[command(flatten)]
    cluster: ClusterArgs,
    /// Wait up to this long for the chain, the client service and a quorum
    #[arg(long, value_name = "SECONDS", default_value_t = 0)]
    wait: u32,
}

/// Ask one service whether it is serving, as a container's health check does
#[derive(clap::Args)]
#[command(after_help = "Example:\n  cito health node-3 --cluster demo")]
pub struct HealthArgs {
    /// chain, client, or a node
    #[arg(value_parser = parse_role)]
    service: Role,
    #[command(flatten)]
    cluster: ClusterArgs,
    /// Ask on this machine's loopback, not at the address in cluster.toml
    #[arg(long)]
    local: bool,
}

fn parse_role(text: &str) -> Result<Role, String> {
    let named = [Role::Chain, Role::Client]
        .into_iter()
        .find(|role| role.to_string().eq_ignore_ascii_case(text));
    named
        .or(parse_node(text).ok().map(Role::Node))
        .ok_or("a service is chain, client, or a node such as node-3".into())
}

#[derive(Serialize)]
struct Overview {
    ready: bool,
    deployment: String,
    guarantee: String,
    chain: Reach,
    height: Option<u64>,
    client: Reach,
    quorum: usize,
    nodes_up: usize,
    nodes: Vec<NodeRow>,
    commitment: Option<BlockState>,
}

#[derive(Serialize)]
struct Reach {
    address: Address,
    up: bool,
    error: Option<String>,
}

#[derive(Serialize)]
struct NodeRow {
    node: NodeId,
    #[serde(flatten)]
    reach: Reach,
    mode: Option<String>,
    shares: Option<u64>,
    stored_bytes: Option<u64>,
    uncommitted_bytes: Option<u64>,
    /// Of the block that was asked about.
    held_symbols: Option<u32>,
}

#[derive(Serialize)]
struct BlockState {
    /// unknown, committed, expired or invalid.
    state: &'static str,
    height: Option<u64>,
    length: Option<usize>,
    signers: Option<usize>,
    invalid_at: Option<u64>,
}

async fn overview(
    network: &Arc<Network>,
    commitment: Option<Commitment>,
) -> Result<Overview, Failure> {
    let (remote, deployment) = (Remote::new(network)?, &network.deployment);
    let on_chain = within(network.timing.call(0) / 2, async {
        let lookup = match commitment {
            Some(commitment) => Some(remote.chain.lookup(commitment).await?),
            None => None,
        };
        Ok((remote.chain.head().await?.height, lookup))
    });
    let (chain, client, statuses) =
        tokio::join!(on_chain, remote.status(), survey(network, commitment));
    let reach = |role, error: Option<&CallError>| Reach {
        address: network.addresses.of(role).clone(),
        up: error.is_none(),
        error: error.map(ToString::to_string),
    };
    let nodes = (0..).zip(&statuses).map(|(node, status)| {
        let usage = status.as_ref().ok().map(|status| status.usage);
        NodeRow {
            node,
            reach: reach(Role::Node(node), status.as_ref().err()),
            mode: status.as_ref().ok().and_then(|status| status.mode.clone()),
            shares: usage.map(|usage| usage.shares),
            stored_bytes: usage.map(|usage| usage.bytes),
            uncommitted_bytes: usage.map(|usage| usage.uncommitted_bytes),
            held_symbols: commitment.and(status.as_ref().ok().map(|status| status.held_symbols)),
        }
    });
    let block_state = |Lookup { now, record }: &Lookup| BlockState {
        state: match record {
            None => "unknown",
            Some(record) if record.invalid_at.is_some() => "invalid",
            Some(record)
                if *now
                    > deployment
                        .policy()
                        .retained_until(record.certificate.deadline) =>
            {
                "expired"
            }
            Some(_) => "committed",
        },
        height: record.as_ref().map(|record| record.height),
        length: record
            .as_ref()
            .map(|record| record.certificate.header.length()),
        signers: record
            .as_ref()
            .map(|record| record.certificate.signers().count()),
        invalid_at: record.as_ref().and_then(|record| record.invalid_at),
    };
    let (quorum, nodes_up) = (
        deployment.plan().thresholds.quorum(),
        statuses.iter().flatten().count(),
    );
    Ok(Overview {
        ready: chain.is_ok() && client.is_ok() && nodes_up >= quorum,
        deployment: hex::encode(deployment.digest()),
        guarantee: deployment.plan().guarantee.to_string(),
        chain: reach(Role::Chain, chain.as_ref().err()),
        height: chain.as_ref().ok().map(|(height, _)| *height),
        client: reach(Role::Client, client.as_ref().err()),
        quorum,
        nodes_up,
        nodes: nodes.collect(),
        commitment: chain
            .as_ref()
            .ok()
            .and_then(|(_, lookup)| lookup.as_ref().map(block_state)),
    })
}

impl Reach {
    fn describe(&self, up: String) -> String {
        self.error
            .as_ref()
            .map_or(up, |error| format!("down: {error}"))
    }
}

impl Overview {
    fn text(&self, asked: bool) -> String {
        let mut facts = vec![
            ("deployment", self.deployment.clone()),
            ("guarantee", self.guarantee.clone()),
            (
                "chain",
                self.chain.describe(format!(
                    "up at {}, height {}",
                    self.chain.address,
                    self.height.unwrap_or(0)
                )),
            ),
            (
                "client",
                self.client
                    .describe(format!("up at {}", self.client.address)),
            ),
            (
                "nodes",
                format!(
                    "{} of {} up; a quorum is {}",
                    self.nodes_up,
                    self.nodes.len(),
                    self.quorum
                ),
            ),
        ];
        facts.extend(self.commitment.iter().map(|block| {
            match (block.height, block.length, block.signers) {
                (Some(height), Some(length), Some(signers)) => (
                    "block",
                    format!(
                        "{}: {}, certified by {signers} nodes at height {height}",
                        block.state,
                        bytes(length as u64)
                    ),
                ),
                _ => (
                    "block",
                    "unknown: the chain does not know this commitment".into(),
                ),
            }
        }));
        let head = text::row(
            ["node", "address", "shares", "stored", "uncommitted"]
                .into_iter()
                .chain(asked.then_some("symbols held"))
                .chain(["state"]),
        );
        let rows = self.nodes.iter().map(|row| {
            let held = asked.then(|| row.held_symbols.map(|held| held.to_string()));
            let figures = [
                row.shares.map(|shares| shares.to_string()),
                row.stored_bytes.map(bytes),
                row.uncommitted_bytes.map(bytes),
            ];
            let figures = figures
                .into_iter()
                .chain(held)
                .map(|figure| figure.unwrap_or("-".into()));
            let state = row.reach.describe(
                row.mode
                    .as_ref()
                    .map_or("up".into(), |mode| format!("up, {mode}")),
            );
            [row.node.to_string(), row.reach.address.to_string()]
                .into_iter()
                .chain(figures)
                .chain([state])
                .collect()
        });
        text::facts(facts)
            + "\n"
            + &text::table(
                &std::iter::once(head).chain(rows).collect::<Vec<_>>(),
                2..5 + usize::from(asked),
            )
    }
}

pub fn run(args: Args, console: Console) -> Finish {
    let network = args.cluster.network()?;
    let overview = block_on(async {
        let give_up = Instant::now() + Duration::from_secs(args.wait.into());
        loop {
            let overview = overview(&network, args.commitment).await?;
            if overview.ready || Instant::now() >= give_up {
                return Ok(overview);
            }
            sleep(Duration::from_millis(100)).await;
        }
    })?;
    console.result(&overview, || overview.text(args.commitment.is_some()))?;
    Ok(if overview.ready {
        Exit::Done
    } else {
        Exit::Failed
    })
}

pub fn health(args: HealthArgs, console: Console) -> Finish {
    let mut cluster = Cluster::open(&args.cluster.cluster)?;
    if args.local {
        let addresses = &mut cluster.config.addresses;
        let all = [&mut addresses.chain, &mut addresses.client]
            .into_iter()
            .chain(&mut addresses.nodes);
        all.for_each(|address| *address = address.loopback().into());
    }
    let network = Network::of(&cluster, &args.cluster.keys(args.service))?;
    if let Role::Node(node) = args.service {
        check_node(&network, node)?;
    }
    block_on(async {
        check_health(&network, args.service)
            .await
            .map_err(|error| Failure::runtime(format!("{}: {error}", args.service)))
    })?;
    console.result(
        &json!({ "service": args.service.to_string(), "serving": true }),
        || format!("{} is serving\n", args.service),
    )?;
    Ok(Exit::Done)
}
