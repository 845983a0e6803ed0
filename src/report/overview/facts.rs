//! Asking every service, and judging whether a put could commit.

use std::sync::Arc;
use std::time::Duration;

use serde::Serialize;
use tokio::time::{Instant, sleep};

use super::services::{BlockOverview, ChainOverview, NodeOverview, Service};
use super::troubles::group;
use crate::base::{Commitment, Height, NodeId, Role, Time};
use crate::chain::{Chain, ChainStatus, EpochStatus};
use crate::cluster::survey::survey;
use crate::gateway::RemoteGateway;
use crate::protocol::chain_rules::Lookup;
use crate::protocol::{CallError, Deployments};
use crate::report::epochs::Progress;
use crate::telemetry::alarms::Alarm;
use crate::transport::{Connector, within};

/// The pause between two looks at a cluster that is not ready.
const POLL_INTERVAL: Duration = Duration::from_millis(100);

/// The alarms that keep the chain from committing.
const AGAINST_COMMITTING: [Alarm; 3] = [Alarm::DiskFull, Alarm::DiskFailing, Alarm::Checking];

/// What every service said when it was asked. Its fields, in this order, are JSON that scripts rely
/// on.
#[derive(Serialize)]
pub struct Overview {
    /// Whether a put could commit: the chain would take it, the gateway is up, and a quorum of the
    /// nodes can vote.
    pub ready: bool,
    pub(super) deployment: String,
    pub(super) guarantee: String,
    pub(super) chain: ChainOverview,
    pub(super) height: Option<Height>,
    #[serde(rename = "client")]
    pub(super) gateway: Service,
    pub(super) quorum: usize,
    pub(super) nodes_up: usize,
    pub(super) nodes: Vec<NodeOverview>,
    /// `None` if no block was asked about, or the chain does not say.
    #[serde(rename = "commitment")]
    pub(super) block: Option<BlockOverview>,
    /// Why it is not ready, for people.
    pub(super) reasons: Vec<String>,
    /// The chain's, in milliseconds.
    pub(super) time: Option<u64>,
    pub(super) nodes_voting: usize,
    /// Those that are up.
    pub(super) cannot_vote: Vec<NodeId>,
    behind: Vec<NodeId>,
    rebuilding: Vec<NodeId>,
    disk_full: Vec<NodeId>,
    exposed: Vec<NodeId>,
    /// `None` if the chain does not say. The nodes are the current epoch's.
    pub(super) epochs: Option<Progress>,
    #[serde(skip)]
    pub(super) asked_about: Option<Commitment>,
    /// Why a chain that is up said nothing of that block.
    #[serde(skip)]
    pub(super) block_error: Option<CallError>,
}

struct ChainAnswer {
    status: Result<ChainStatus, CallError>,
    epochs: Option<EpochStatus>,
    /// Of the block that was asked about, if the chain is up.
    lookup: Option<Result<Lookup, CallError>>,
}

impl Overview {
    /// Asks every service, also about the block with this `commitment`, again and again until the
    /// cluster is ready or `patience` has passed. It asks at least once.
    ///
    /// A service that is down is part of the overview. The only error is an address or a TLS
    /// identity with which the chain or the gateway cannot even be called.
    pub async fn await_ready(
        connector: &Arc<Connector>,
        deployments: &Deployments,
        commitment: Option<Commitment>,
        patience: Duration,
    ) -> Result<Self, CallError> {
        let give_up = Instant::now() + patience;
        loop {
            let overview = Self::gather(connector, deployments, commitment).await?;
            if overview.ready || Instant::now() >= give_up {
                return Ok(overview);
            }
            sleep(POLL_INTERVAL).await;
        }
    }

    async fn gather(
        connector: &Arc<Connector>,
        deployments: &Deployments,
        commitment: Option<Commitment>,
    ) -> Result<Self, CallError> {
        let remote = RemoteGateway::connect(connector, deployments)?;
        // The chain comes first, so that no node is held to a height that came after its answer.
        let limit = connector.timing.call(0) / 2;
        let (chain, gateway) = tokio::join!(
            ask_chain(remote.chain(), commitment, limit),
            remote.status()
        );
        let epoch = deployments.register().current();
        let deployment = &epoch.deployment;
        let connector = &connector.to(&epoch);
        let statuses = survey(connector, deployment, commitment).await;

        let addresses = &connector.addresses;
        let head = chain.status.as_ref().ok().map(|status| status.head);
        let describe = |(node, status)| {
            let mut overview = NodeOverview::new(addresses, node, status, head);
            overview.held_symbols = commitment.and(overview.held_symbols);
            overview
        };
        let nodes: Vec<NodeOverview> = statuses.iter().map(describe).collect();
        let those = |is_meant: fn(&NodeOverview) -> bool| -> Vec<NodeId> {
            let meant = nodes.iter().filter(|node| is_meant(node));
            meant.map(|node| node.node).collect()
        };
        let time = head.map(|head| head.now).filter(|&now| now > Time::START);
        let lookup = chain.lookup.transpose();
        let found = lookup.as_ref().ok().and_then(Option::as_ref);
        let mut overview = Self {
            ready: false,
            reasons: Vec::new(),
            deployment: deployment.digest().to_string(),
            guarantee: deployment.guarantee().describe(deployment.thresholds()),
            chain: ChainOverview::new(addresses, &chain.status),
            height: head.map(|head| head.height),
            time: time.map(Time::millis),
            gateway: Service::new(addresses, Role::Gateway, gateway.as_ref().cloned()),
            quorum: deployment.thresholds().quorum(),
            nodes_up: those(|node| node.service.up).len(),
            nodes_voting: those(|node| node.can_vote).len(),
            cannot_vote: those(|node| node.service.up && !node.can_vote),
            behind: those(|node| node.behind > Some(0)),
            rebuilding: those(|node| node.service.has(Alarm::Rebuilding)),
            disk_full: those(|node| node.service.has(Alarm::DiskFull)),
            exposed: those(|node| node.exposure.describe().is_some()),
            nodes,
            block: found.map(|lookup| BlockOverview::new(lookup, deployments)),
            epochs: chain.epochs.as_ref().map(Progress::of),
            block_error: lookup.err(),
            asked_about: commitment,
        };
        overview.reasons = overview.obstacles();
        overview.ready = overview.reasons.is_empty();
        Ok(overview)
    }

    /// All that keeps a put from committing, with who and why.
    fn obstacles(&self) -> Vec<String> {
        let mut reasons = Vec::from_iter(self.chain_obstacle());
        if let Some(error) = &self.gateway.error {
            reasons.push(format!("client: down: {error}"));
        }
        if self.nodes_voting < self.quorum {
            reasons.push(format!(
                "{} of the {} nodes can vote, and a quorum is {}",
                self.nodes_voting,
                self.nodes.len(),
                self.quorum
            ));
            let obstacle = |node: &NodeOverview| Some((node.node, node.obstacle()?));
            reasons.extend(group(self.nodes.iter().filter_map(obstacle)));
        }
        reasons
    }

    fn chain_obstacle(&self) -> Option<String> {
        let service = &self.chain.service;
        if let Some(error) = &service.error {
            return Some(format!("chain: down: {error}"));
        }
        if self.chain.can_commit {
            // A script that names a block relies on an answer about it.
            let error = self.block_error.as_ref()?;
            return Some(format!("chain: it cannot look up the block: {error}"));
        }
        let is_obstacle = |kind: &str| AGAINST_COMMITTING.iter().any(|alarm| alarm.name() == kind);
        let mut alarms = service.condition.alarms.iter();
        let alarm = alarms.find(|alarm| is_obstacle(&alarm.kind));
        let reason = alarm.map_or("it is checking its log", |alarm| &alarm.message);
        Some(format!("chain: {reason}"))
    }
}

async fn ask_chain(
    chain: &dyn Chain,
    commitment: Option<Commitment>,
    limit: Duration,
) -> ChainAnswer {
    let status = within(limit, chain.status()).await;
    let lookup = match commitment.filter(|_| status.is_ok()) {
        Some(commitment) => Some(within(limit, chain.lookup(commitment)).await),
        None => None,
    };
    let epochs = match status {
        Ok(_) => within(limit, chain.epochs()).await.ok(),
        Err(_) => None,
    };
    ChainAnswer {
        status,
        epochs,
        lookup,
    }
}
