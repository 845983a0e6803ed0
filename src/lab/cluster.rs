//! A chain and a committee in one process, each a real server on its own loopback socket.

use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;

use rayon::prelude::*;
use tokio::net::TcpSocket;
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;

use crate::adversary::NodeMode;
use crate::adversary::node::FaultyNode;
use crate::base::{NodeId, Sampler};
use crate::chain::remote::ChainClient;
use crate::chain::service::{Chain, system_clock};
use crate::node::honest::Node;
use crate::node::service::{Behaviour, NodeService};
use crate::planner::Plan;
use crate::protocol::{Deployment, Policy, SecretKey};
use crate::store::memory::MemoryTable;
use crate::transport::address::{Address, Addresses};
use crate::transport::limits::{Limits, Timing};
use crate::transport::link::{Network, dial_tcp};
use crate::transport::server::{Host, ServeError, accept_tcp};
use crate::transport::{CallError, Cause, offload};

/// From this many sockets on, the kernel's search for a free port is slower than naming ports.
const NAME_PORTS_FROM: usize = 2000;
/// Below the range that outgoing connections take their ports from.
const NAMED_PORTS: std::ops::Range<u32> = 10_000..32_000;

/// A deployment whose keys follow from its seed, so that an experiment repeats to the commitment.
/// Anyone who knows the seed knows the keys: a real cluster's come from `cito init`.
pub fn seeded_deployment(plan: Plan, policy: Policy) -> (Arc<Deployment>, Vec<SecretKey>) {
    let seed = plan.assignment.seed;
    let key = |node: NodeId| {
        let mut material = [0; 32];
        material.copy_from_slice(&Sampler::new(seed, "experiment key", node.into()).bytes(32));
        SecretKey::derive(&material)
    };
    let keys: Vec<SecretKey> = plan.node_ids().into_par_iter().map(key).collect();
    let members = keys.par_iter().map(SecretKey::member).collect();
    (Arc::new(Deployment::new(plan, policy, members)), keys)
}

/// The servers end when this is dropped. Shares are kept in memory, and are not expired.
pub struct LocalCluster {
    pub network: Arc<Network>,
    _servers: JoinSet<Result<(), ServeError>>,
    /// Bound and never listened on, so that a crashed node's port refuses connections.
    _crashed: Vec<TcpSocket>,
}

impl LocalCluster {
    pub async fn start(
        deployment: Arc<Deployment>,
        keys: Vec<SecretKey>,
        modes: &[NodeMode],
        limits: Limits,
        timing: Timing,
    ) -> Result<Self, CallError> {
        Self::start_with(
            deployment,
            keys,
            limits,
            timing,
            |node, honest, key, deployment| match modes[node as usize] {
                NodeMode::Honest => Some(honest),
                NodeMode::Crash => None,
                mode => Some(Arc::new(FaultyNode::new(
                    honest,
                    key,
                    *deployment.digest(),
                    mode,
                ))),
            },
        )
        .await
    }

    /// `behave` turns each honest node into what is served, or into nothing.
    pub async fn start_with(
        deployment: Arc<Deployment>,
        keys: Vec<SecretKey>,
        limits: Limits,
        timing: Timing,
        behave: impl Fn(NodeId, Arc<Node>, SecretKey, &Deployment) -> Option<Arc<dyn Behaviour>>,
    ) -> Result<Self, CallError> {
        let no_socket = |error: io::Error| {
            Cause::Exhausted.because(format!("cannot open a loopback socket: {error}"))
        };
        let chain = deployment.clone();
        let chain = offload(move || {
            Chain::new(
                chain,
                Arc::new(MemoryTable::default()),
                system_clock(),
                &limits,
                timing,
            )
        })
        .await;
        let chain = chain.map_err(|error| Cause::Invalid.because(error))?;

        let mut sockets = bind(keys.len() + 1).map_err(no_socket)?;
        let mut nodes: Vec<Address> = sockets
            .iter()
            .map(|socket| socket.local_addr().map(Address::from))
            .collect::<io::Result<_>>()
            .map_err(no_socket)?;
        let (chain_socket, chain_address) = (sockets.remove(keys.len()), nodes.remove(keys.len()));
        // The client runs in this process, so nobody dials a client service.
        let addresses = Addresses {
            client: chain_address.clone(),
            chain: chain_address,
            nodes,
        };
        let network = Arc::new(Network {
            deployment,
            addresses,
            timing,
            credentials: None,
            dial: dial_tcp(),
        });
        let host = |socket: TcpSocket| {
            let incoming = accept_tcp(socket.listen(1024).map_err(no_socket)?);
            Ok::<_, CallError>(Host {
                incoming,
                limits,
                credentials: None,
                discoverable: false,
                stop: CancellationToken::new(),
            })
        };

        let (mut servers, mut crashed) = (JoinSet::new(), Vec::new());
        servers.spawn(chain.serve(host(chain_socket)?));
        // One connection to the chain serves every node, which saves two descriptors for each.
        let chain = Arc::new(ChainClient::new(&network)?);
        for ((node, key), socket) in (0..).zip(keys).zip(sockets) {
            let honest = Arc::new(Node::new(
                node,
                key.clone(),
                network.clone(),
                chain.clone(),
                Arc::new(MemoryTable::default()),
                limits,
            ));
            match behave(node, honest, key, &network.deployment) {
                Some(behaviour) => drop(
                    servers.spawn(
                        NodeService {
                            network: network.clone(),
                            node,
                            behaviour,
                            switch: None,
                        }
                        .serve(host(socket)?),
                    ),
                ),
                None => crashed.push(socket),
            }
        }
        Ok(Self {
            network,
            _servers: servers,
            _crashed: crashed,
        })
    }
}

/// Binds `count` sockets on 127.0.0.1 and, when its ports run out, on the next loopback addresses.
fn bind(count: usize) -> io::Result<Vec<TcpSocket>> {
    let ports = NAMED_PORTS.len() as u32;
    let mut places = (0..254 * ports).map(|at| match count < NAME_PORTS_FROM {
        true => SocketAddr::from((Ipv4Addr::LOCALHOST, 0)),
        false => SocketAddr::from((
            [127, 0, 0, 1 + (at / ports) as u8],
            (NAMED_PORTS.start + at % ports) as u16,
        )),
    });
    let next = |_| {
        let socket = TcpSocket::new_v4()?;
        let mut tries = places.by_ref().map(|place| socket.bind(place));
        let in_use = |tried: &io::Result<()>| {
            count >= NAME_PORTS_FROM
                && tried
                    .as_ref()
                    .is_err_and(|error| error.kind() == io::ErrorKind::AddrInUse)
        };
        tries
            .find(|tried| !in_use(tried))
            .unwrap_or(Err(io::ErrorKind::AddrInUse.into()))
            .map(|()| socket)
    };
    (0..count).map(next).collect()
}
