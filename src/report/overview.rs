//! A running cluster at a glance.

use std::sync::Arc;
use std::time::Duration;

use serde::{Serialize, Serializer};
use tokio::time::{Instant, sleep};

use crate::base::{Commitment, Height, NodeId, Role, text};
use crate::chain::Chain;
use crate::cluster::survey::survey;
use crate::gateway::RemoteGateway;
use crate::node::NodeStatus;
use crate::protocol::chain_rules::{BlockState, Lookup};
use crate::protocol::{CallError, Deployment, Policy};
use crate::transport::address::{Address, Addresses};
use crate::transport::{Connector, within};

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
    height: Option<Height>,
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
    #[serde(serialize_with = "by_name")]
    state: BlockState,
    height: Option<Height>,
    length: Option<usize>,
    signers: Option<usize>,
    invalid_at: Option<Height>,
}

struct ChainAnswer {
    height: Height,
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
        connector: &Arc<Connector>,
        deployment: &Arc<Deployment>,
        commitment: Option<Commitment>,
        patience: Duration,
    ) -> Result<Self, CallError> {
        let give_up = Instant::now() + patience;
        loop {
            let overview = Self::gather(connector, deployment, commitment).await?;
            if overview.ready || Instant::now() >= give_up {
                return Ok(overview);
            }
            sleep(POLL_INTERVAL).await;
        }
    }

    async fn gather(
        connector: &Arc<Connector>,
        deployment: &Arc<Deployment>,
        commitment: Option<Commitment>,
    ) -> Result<Self, CallError> {
        let remote = RemoteGateway::connect(connector, deployment)?;
        let (chain, gateway, statuses) = tokio::join!(
            within(
                connector.timing.call(0) / 2,
                ask_chain(remote.chain(), commitment)
            ),
            remote.status(),
            survey(connector, deployment, commitment),
        );

        let addresses = &connector.addresses;
        let quorum = deployment.thresholds().quorum();
        let nodes_up = statuses.values().filter(|status| status.is_ok()).count();
        let nodes = statuses
            .iter()
            .map(|(node, status)| NodeOverview::new(addresses, node, status, commitment));
        let answer = chain.as_ref().ok();
        let lookup = answer.and_then(|answer| answer.lookup.as_ref());
        Ok(Self {
            ready: chain.is_ok() && gateway.is_ok() && nodes_up >= quorum,
            deployment: deployment.digest().to_string(),
            guarantee: deployment.guarantee().to_string(),
            chain: Reach::new(addresses, Role::Chain, &chain),
            height: answer.map(|answer| answer.height),
            gateway: Reach::new(addresses, Role::Gateway, &gateway),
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
        let height = self.height.unwrap_or(Height::EMPTY);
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
    chain: &dyn Chain,
    commitment: Option<Commitment>,
) -> Result<ChainAnswer, CallError> {
    let lookup = match commitment {
        Some(commitment) => Some(chain.lookup(commitment).await?),
        None => None,
    };
    let height = chain.head().await?.height;
    Ok(ChainAnswer { height, lookup })
}

fn or_dash(figure: Option<impl ToString>) -> String {
    figure.map_or("-".into(), |figure| figure.to_string())
}

impl Reach {
    fn new<T>(addresses: &Addresses, role: Role, answer: &Result<T, CallError>) -> Self {
        Self {
            address: addresses.of(role).clone(),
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
        addresses: &Addresses,
        node: NodeId,
        answer: &Result<NodeStatus, CallError>,
        asked_about: Option<Commitment>,
    ) -> Self {
        let status = answer.as_ref().ok();
        let held_symbols = status.map(|status| status.held_symbols);
        Self {
            node,
            reach: Reach::new(addresses, Role::Node(node), answer),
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
            state: lookup.state(policy),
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
                self.state.name(),
                text::bytes(length as u64)
            ),
            _ => format!(
                "{}: the chain does not know this commitment",
                self.state.name()
            ),
        }
    }
}

fn by_name<S: Serializer>(state: &BlockState, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(state.name())
}
