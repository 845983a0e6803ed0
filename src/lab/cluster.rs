//! A chain and a committee in one process, each a real server on its own loopback socket.

use std::io;
use std::sync::Arc;

use rayon::prelude::*;
use tokio::net::TcpSocket;
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;

use super::loopback;
use crate::adversary::NodeMode;
use crate::adversary::node::misbehaving;
use crate::base::v1::names::draws;
use crate::base::{ByNode, NodeId, Position, Sampler};
use crate::chain::{ChainService, ChainSetup, system_clock};
use crate::client::Client;
use crate::cluster::assembly::NodeAssembly;
use crate::node::NodeService;
use crate::planner::Plan;
use crate::protocol::{
    CallError, Cause, Deployment, DeploymentFile, Deployments, Member, Policy, SecretKey, Timing,
};
use crate::store::memory::{MemoryDisk, MemoryTable};
use crate::store::node::NodeStore;
use crate::transport::address::{Address, Addresses};
use crate::transport::admission::accept_tcp;
use crate::transport::server::{Host, ServeError};
use crate::transport::shaping::Network;
use crate::transport::{Connector, Limits, offload};

/// How many connections may wait for a server to accept them.
const BACKLOG: u32 = 1024;

/// A deployment whose keys follow from its seed, so that an experiment repeats to the commitment.
/// Anyone who knows the seed knows the keys: a real cluster's come from `cito init`.
pub fn seeded_deployment(plan: Plan, policy: Policy) -> (DeploymentFile, ByNode<SecretKey>) {
    let seed = plan.seed();
    let keys: Vec<SecretKey> = (0..plan.thresholds().nodes())
        .into_par_iter()
        .map(|position| seeded_key(seed, NodeId::at(position)))
        .collect();
    let members: Vec<Member> = keys.par_iter().map(SecretKey::member).collect();
    (plan.deploy(policy, members.into()), keys.into())
}

/// The key of an experiment's node.
pub(super) fn seeded_key(seed: u64, node: NodeId) -> SecretKey {
    let mut sampler = Sampler::new(seed, draws::EXPERIMENT_KEY, node.number().into());
    let mut material = [0; 32];
    material.copy_from_slice(&sampler.bytes(32));
    SecretKey::derive(&material)
}

/// A running chain and committee, with no gateway and no TLS. The servers end when this is dropped.
/// Shares are kept in memory, and are neither expired nor healed.
pub struct LocalCluster {
    /// The way to its servers.
    pub connector: Arc<Connector>,
    /// The deployments that they serve.
    pub deployments: Deployments,
    client: Client,
    _servers: JoinSet<Result<(), ServeError>>,
    /// Bound and never listened on, so that a crashed node's port refuses connections.
    _crashed: Vec<TcpSocket>,
}

impl LocalCluster {
    /// Starts the chain, and a node for each of the members' `keys`, which behaves as `modes` says.
    /// Every server listens when this returns.
    ///
    /// # Panics
    ///
    /// If `modes` has fewer entries than `keys`.
    pub async fn start(
        deployment: Arc<Deployment>,
        keys: ByNode<SecretKey>,
        modes: &ByNode<NodeMode>,
        limits: Limits,
        timing: Timing,
    ) -> Result<Self, CallError> {
        let behave = |node, honest, key| match modes[node] {
            NodeMode::Honest => Some(honest),
            NodeMode::Crash => None,
            mode => Some(misbehaving(honest, key, mode)),
        };
        Self::start_with(deployment.into(), keys, limits, timing, behave).await
    }

    /// The same for any deployments and any behaviour. `behave` is given each honest node with its
    /// key, and gives what is served, or `None` for a node whose port refuses connections.
    pub async fn start_with(
        deployments: Deployments,
        keys: ByNode<SecretKey>,
        limits: Limits,
        timing: Timing,
        behave: impl Fn(NodeId, NodeService, SecretKey) -> Option<NodeService>,
    ) -> Result<Self, CallError> {
        let chain = chain_in_memory(deployments.clone(), limits, timing).await?;
        let sockets = Sockets::bind(keys.count()).map_err(no_socket)?;
        let connector = Arc::new(Connector {
            addresses: sockets.addresses().map_err(no_socket)?,
            timing,
            credentials: None,
            dial: loopback::dial(),
            later: None,
        });

        let mut servers = JoinSet::new();
        servers.spawn(chain.serve(listen(sockets.chain, limits)?));

        let client = Client::connect(&connector, deployments.clone())?;
        // One connection to the chain serves every node, which saves two descriptors for each.
        let assembly = NodeAssembly::new(client.clone(), limits);
        let mut crashed = Vec::new();
        for ((node, key), socket) in keys.iter().zip(sockets.nodes) {
            let disk = Arc::new(MemoryDisk::default());
            let store = NodeStore::open(disk, node, deployments.clone(), limits.quotas())?;
            let honest = assembly.node(key.clone(), store.into()).without_upkeep();
            match behave(node, honest, key.clone()) {
                Some(service) => {
                    servers.spawn(service.serve(listen(socket, limits)?));
                }
                None => crashed.push(socket),
            }
        }
        Ok(Self {
            connector,
            deployments,
            client,
            _servers: servers,
            _crashed: crashed,
        })
    }

    /// An honest client of this cluster.
    pub fn client(&self) -> Client {
        self.client.clone()
    }

    /// An honest client that reaches this cluster over links of its own, which its clones share.
    /// What the servers say to each other is not shaped.
    pub fn client_over(&self, network: &Network) -> Result<Client, CallError> {
        if !network.is_shaped() {
            return Ok(self.client());
        }
        let mut connector = Connector::clone(&self.connector);
        connector.dial = network.shape(connector.dial, &connector.addresses);
        Client::connect(&Arc::new(connector), self.deployments.clone())
    }
}

impl Drop for LocalCluster {
    /// The nodes share the client, so its connections would outlast the servers. A server that
    /// closes first holds its port for a minute.
    fn drop(&mut self) {
        self.client.keep_connections(0);
    }
}

/// A chain with an empty log, on the system's clock.
async fn chain_in_memory(
    deployments: Deployments,
    limits: Limits,
    timing: Timing,
) -> Result<ChainService, CallError> {
    let setup = ChainSetup {
        deployments,
        table: Arc::new(MemoryTable::default()),
        secret: rand::random(),
        clock: system_clock(),
        limits,
        timing,
    };
    // It checks every member's key, which takes seconds in a large committee.
    offload(move || ChainService::newborn(setup))
        .await
        .map_err(|error| Cause::Invalid.because(error))
}

/// A bound socket for each server.
struct Sockets {
    chain: TcpSocket,
    /// In the committee's order.
    nodes: Vec<TcpSocket>,
}

impl Sockets {
    fn bind(node_count: usize) -> io::Result<Self> {
        let mut nodes = loopback::bind(node_count + 1)?;
        let chain = nodes.remove(node_count);
        Ok(Self { chain, nodes })
    }

    fn addresses(&self) -> io::Result<Addresses> {
        let address_of = |socket: &TcpSocket| socket.local_addr().map(Address::from);
        let chain = address_of(&self.chain)?;
        let nodes = self.nodes.iter().map(address_of);
        Ok(Addresses {
            // The client runs in this process, so nobody dials a gateway.
            gateway: chain.clone(),
            chain,
            nodes: nodes.collect::<io::Result<_>>()?,
        })
    }
}

/// Starts listening, for a server that runs until its task is dropped.
fn listen(socket: TcpSocket, limits: Limits) -> Result<Host, CallError> {
    let listener = socket.listen(BACKLOG).map_err(no_socket)?;
    Ok(Host {
        incoming: accept_tcp(listener),
        limits,
        credentials: None,
        discoverable: false,
        stop: CancellationToken::new(),
    })
}

fn no_socket(error: io::Error) -> CallError {
    Cause::Exhausted.because(format!("cannot open a loopback socket: {error}"))
}
