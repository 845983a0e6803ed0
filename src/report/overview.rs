//! A running cluster at a glance.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use serde::Serialize;
use tokio::time::{Instant, sleep};

use crate::base::{NodeId, Role, text};
use crate::cluster::survey::survey;
use crate::coding::cit::Commitment;
use crate::gateway::remote::Remote;
use crate::node::service::NodeStatus;
use crate::protocol::Policy;
use crate::protocol::chain_rules::Lookup;
use crate::transport::CallError;
use crate::transport::address::Address;
use crate::transport::error::within;
use crate::transport::link::Network;

/// The pause between two looks at a cluster that is not ready.
const POLL_INTERVAL: Duration = Duration::from_millis(100);

/// What every service said when it was asked. Its fields, in this order, are JSON that scripts rely
/// on.
#[derive(Serialize)]
pub struct Overview {
    /// Whether a put could commit: the chain, the gateway and a quorum of the nodes are up.
    pub ready: bool,
    deployment: String,
    guarantee: String,
    chain: Reach,
    height: Option<u64>,
    #[serde(rename = "client")]
    gateway: Reach,
    quorum: usize,
    nodes_up: usize,
    nodes: Vec<NodeOverview>,
    /// `None` if no block was asked about, or the chain is down.
    #[serde(rename = "commitment")]
    block: Option<BlockOverview>,
    #[serde(skip)]
    asked_about: Option<Commitment>,
}

/// Whether a service answered.
#[derive(Serialize)]
struct Reach {
    address: Address,
    up: bool,
    error: Option<String>,
}

/// A node's own word on itself. One that is down has no figures.
#[derive(Serialize)]
struct NodeOverview {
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

/// The chain's word on a block. An unknown one has no figures.
#[derive(Serialize)]
struct BlockOverview {
    state: BlockState,
    height: Option<u64>,
    length: Option<usize>,
    signers: Option<usize>,
    invalid_at: Option<u64>,
}

#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "lowercase")]
enum BlockState {
    Unknown,
    Committed,
    Expired,
    Invalid,
}

struct ChainAnswer {
    height: u64,
    /// Of the block that was asked about.
    lookup: Option<Lookup>,
}

impl Overview {
    /// Asks every service, also about the block with this `commitment`, again and again until the
    /// cluster is ready or `patience` has passed. It asks at least once.
    ///
    /// A service that is down is part of the overview. The only error is an address or a TLS
    /// identity with which the chain or the gateway cannot even be called.
    pub async fn await_ready(
        network: &Arc<Network>,
        commitment: Option<Commitment>,
        patience: Duration,
    ) -> Result<Self, CallError> {
        let give_up = Instant::now() + patience;
        loop {
            let overview = Self::gather(network, commitment).await?;
            if overview.ready || Instant::now() >= give_up {
                return Ok(overview);
            }
            sleep(POLL_INTERVAL).await;
        }
    }

    async fn gather(
        network: &Arc<Network>,
        commitment: Option<Commitment>,
    ) -> Result<Self, CallError> {
        let remote = Remote::new(network)?;
        let (chain, gateway, statuses) = tokio::join!(
            within(network.timing.call(0) / 2, ask_chain(&remote, commitment)),
            remote.status(),
            survey(network, commitment),
        );

        let deployment = &network.deployment;
        let quorum = deployment.plan().thresholds.quorum();
        let nodes_up = statuses.iter().filter(|status| status.is_ok()).count();
        let nodes = (0..)
            .zip(&statuses)
            .map(|(node, status)| NodeOverview::new(network, node, status, commitment));
        let answer = chain.as_ref().ok();
        let lookup = answer.and_then(|answer| answer.lookup.as_ref());
        Ok(Self {
            ready: chain.is_ok() && gateway.is_ok() && nodes_up >= quorum,
            deployment: hex::encode(deployment.digest()),
            guarantee: deployment.plan().guarantee.to_string(),
            chain: Reach::new(network, Role::Chain, &chain),
            height: answer.map(|answer| answer.height),
            gateway: Reach::new(network, Role::Client, &gateway),
            quorum,
            nodes_up,
            nodes: nodes.collect(),
            block: lookup.map(|lookup| BlockOverview::new(lookup, deployment.policy())),
            asked_about: commitment,
        })
    }

    /// For people: a few facts, and then a table of the nodes.
    pub fn text(&self) -> String {
        format!("{}\n{}", self.facts(), self.node_table())
    }

    fn facts(&self) -> String {
        let height = self.height.unwrap_or(0);
        let chain_up = format!("up at {}, height {height}", self.chain.address);
        let gateway_up = format!("up at {}", self.gateway.address);
        let nodes = format!(
            "{} of {} up; a quorum is {}",
            self.nodes_up,
            self.nodes.len(),
            self.quorum
        );
        let mut facts = vec![
            ("deployment", self.deployment.clone()),
            ("guarantee", self.guarantee.clone()),
            ("chain", self.chain.describe(chain_up)),
            ("client", self.gateway.describe(gateway_up)),
            ("nodes", nodes),
        ];
        if let Some(block) = &self.block {
            facts.push(("block", block.describe()));
        }
        text::facts(facts)
    }

    fn node_table(&self) -> String {
        let mut head = text::row(["node", "address", "shares", "stored", "uncommitted"]);
        if self.asked_about.is_some() {
            head.push("symbols held".into());
        }
        let figure_columns = 2..head.len();
        head.push("state".into());

        let mut rows = vec![head];
        for node in &self.nodes {
            let mut row = vec![
                node.node.to_string(),
                node.reach.address.to_string(),
                or_dash(node.shares),
                or_dash(node.stored_bytes.map(text::bytes)),
                or_dash(node.uncommitted_bytes.map(text::bytes)),
            ];
            if self.asked_about.is_some() {
                row.push(or_dash(node.held_symbols));
            }
            row.push(node.describe());
            rows.push(row);
        }
        text::table(&rows, figure_columns)
    }
}

async fn ask_chain(
    remote: &Remote,
    commitment: Option<Commitment>,
) -> Result<ChainAnswer, CallError> {
    let lookup = match commitment {
        Some(commitment) => Some(remote.chain.lookup(commitment).await?),
        None => None,
    };
    let height = remote.chain.head().await?.height;
    Ok(ChainAnswer { height, lookup })
}

fn or_dash(figure: Option<impl ToString>) -> String {
    figure.map_or("-".into(), |figure| figure.to_string())
}

impl Reach {
    fn new<T>(network: &Network, role: Role, answer: &Result<T, CallError>) -> Self {
        Self {
            address: network.addresses.of(role).clone(),
            up: answer.is_ok(),
            error: answer.as_ref().err().map(CallError::to_string),
        }
    }

    fn describe(&self, if_up: String) -> String {
        match &self.error {
            Some(error) => format!("down: {error}"),
            None => if_up,
        }
    }
}

impl NodeOverview {
    fn new(
        network: &Network,
        node: NodeId,
        answer: &Result<NodeStatus, CallError>,
        asked_about: Option<Commitment>,
    ) -> Self {
        let status = answer.as_ref().ok();
        let held_symbols = status.map(|status| status.held_symbols);
        Self {
            node,
            reach: Reach::new(network, Role::Node(node), answer),
            mode: status.and_then(|status| status.mode.clone()),
            shares: status.map(|status| status.usage.shares),
            stored_bytes: status.map(|status| status.usage.bytes),
            uncommitted_bytes: status.map(|status| status.usage.uncommitted_bytes),
            held_symbols: asked_about.and(held_symbols),
        }
    }

    fn describe(&self) -> String {
        let if_up = match &self.mode {
            Some(mode) => format!("up, {mode}"),
            None => "up".into(),
        };
        self.reach.describe(if_up)
    }
}

impl BlockOverview {
    fn new(lookup: &Lookup, policy: &Policy) -> Self {
        let record = lookup.record.as_ref();
        Self {
            state: block_state(lookup, policy),
            height: record.map(|record| record.height),
            length: record.map(|record| record.certificate.header.length()),
            signers: record.map(|record| record.certificate.signers().count()),
            invalid_at: record.and_then(|record| record.invalid_at),
        }
    }

    fn describe(&self) -> String {
        match (self.height, self.length, self.signers) {
            (Some(height), Some(length), Some(signers)) => format!(
                "{}: {}, certified by {signers} nodes at height {height}",
                self.state,
                text::bytes(length as u64)
            ),
            _ => format!("{}: the chain does not know this commitment", self.state),
        }
    }
}

/// A conviction outranks the end of the retention.
fn block_state(lookup: &Lookup, policy: &Policy) -> BlockState {
    let Some(record) = &lookup.record else {
        return BlockState::Unknown;
    };
    if record.invalid_at.is_some() {
        BlockState::Invalid
    } else if lookup.now > policy.retained_until(record.certificate.deadline) {
        BlockState::Expired
    } else {
        BlockState::Committed
    }
}

impl fmt::Display for BlockState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Unknown => "unknown",
            Self::Committed => "committed",
            Self::Expired => "expired",
            Self::Invalid => "invalid",
        })
    }
}
