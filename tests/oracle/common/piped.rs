//! A chain and a committee that are joined by pipes, so that a test can pause the clock and shape
//! their links.

use std::collections::HashMap;
use std::future::ready;
use std::net::Ipv4Addr;
use std::sync::Arc;

use cito::internal::adversary::NodeMode;
use cito::internal::adversary::node::switchable;
use cito::internal::base::{NodeId, Role};
use cito::internal::chain::{ChainService, ChainSetup};
use cito::internal::client::Client;
use cito::internal::cluster::assembly::NodeAssembly;
use cito::internal::gateway::{Gateway, RemoteGateway};
use cito::internal::protocol::Timing;
use cito::internal::store::memory::MemoryTable;
use cito::internal::transport::address::{Address, Addresses};
use cito::internal::transport::server::Host;
use cito::internal::transport::shaping::Network;
use cito::internal::transport::{Connector, Dial, Io, Limits};
use futures_util::stream::{self, StreamExt};
use tokio::sync::mpsc;

use super::{Caller, TestCommittee, at};

/// The running services. They end with the test's runtime.
pub struct Piped {
    /// It calls over links that are not shaped.
    pub caller: Caller,
}

impl Piped {
    /// Starts the chain, the client service, and honest nodes whose modes can be set.
    pub fn start(committee: &TestCommittee) -> Self {
        let nodes = committee.keys.count();
        let mut listeners = HashMap::new();
        let mut host = |role| {
            let (sender, mut receiver) = mpsc::unbounded_channel();
            listeners.insert(address_of(role), sender);
            let pipes = stream::poll_fn(move |context| receiver.poll_recv(context));
            Host {
                incoming: pipes.map(|io| (io, Ipv4Addr::LOCALHOST.into())).boxed(),
                limits: Limits::default(),
                credentials: None,
                discoverable: false,
                stop: Default::default(),
            }
        };
        let chain_host = host(Role::Chain);
        let gateway_host = host(Role::Gateway);
        let node_hosts = Vec::from_iter(committee.keys.keys().map(Role::Node).map(host));
        let dial: Dial = Arc::new(move |address| {
            let (near, far) = tokio::io::duplex(64 << 10);
            _ = listeners[&address].send(Box::new(far) as Box<dyn Io>);
            Box::pin(async { Ok(Box::new(near) as Box<dyn Io>) })
        });
        let caller = Caller {
            connector: Connector {
                addresses: Addresses::from_list(Role::all(nodes).map(address_of)).unwrap(),
                timing: Timing::default(),
                credentials: None,
                dial,
                later: None,
            },
            deployment: committee.deployment.clone(),
        };

        let setup = ChainSetup {
            deployments: committee.deployments(),
            table: Arc::new(MemoryTable::default()),
            secret: [7; 32],
            clock: Arc::new(|| at(1_000_000)),
            limits: Limits::default(),
            timing: Timing::default(),
        };
        tokio::spawn(ChainService::newborn(setup).unwrap().serve(chain_host));
        for ((node, key), host) in committee.keys.iter().zip(node_hosts) {
            let assembly = NodeAssembly::new(caller.client(), Limits::default());
            let honest = assembly.node(key.clone(), committee.store(node));
            tokio::spawn(switchable(honest, key.clone(), NodeMode::Honest).serve(host));
        }
        let gateway = Gateway::new(caller.client(), &Limits::default());
        tokio::spawn(gateway.serve(gateway_host));
        Self { caller }
    }

    /// The client service, with each connection to it put through `line`.
    pub fn gateway_behind(
        &self,
        line: impl Fn(Box<dyn Io>) -> Box<dyn Io> + Clone + Send + Sync + 'static,
    ) -> RemoteGateway {
        self.gateway_over(move |role, service| match role {
            Role::Gateway => ready(line(service)),
            _ => ready(service),
        })
    }

    /// The same, where `line` makes the connections to the chain too, and may take its time.
    pub fn gateway_over<F: Future<Output = Box<dyn Io>> + Send>(
        &self,
        line: impl Fn(Role, Box<dyn Io>) -> F + Clone + Send + Sync + 'static,
    ) -> RemoteGateway {
        let mut connector = self.caller.connector.clone();
        let dial = connector.dial;
        connector.dial = Arc::new(move |address| {
            let role = match address == address_of(Role::Gateway) {
                true => Role::Gateway,
                false => Role::Chain,
            };
            let (dialled, line) = (dial(address), line.clone());
            Box::pin(async move { Ok(line(role, dialled.await?).await) })
        });
        RemoteGateway::connect(&connector.into(), self.caller.deployment.clone()).unwrap()
    }

    /// A client with an uplink of this rate, and a round trip of 100 ms.
    pub fn client_at(&self, uplink: &str) -> Client {
        self.client_with_slow_nodes(uplink, &[], uplink)
    }

    /// The same, where the links of the `slow` nodes have a rate of their own.
    pub fn client_with_slow_nodes(&self, uplink: &str, slow: &[NodeId], rate: &str) -> Client {
        let mut caller = self.caller.clone();
        let mut of_slow = caller.connector.addresses.clone();
        of_slow.nodes = slow
            .iter()
            .map(|&node| address_of(Role::Node(node)))
            .collect();
        let network = Network {
            uplink: Some(uplink.parse().unwrap()),
            node_link: Some(rate.parse().unwrap()),
            round_trip: Some("100ms".parse().unwrap()),
        };
        caller.connector.dial = network.shape(caller.connector.dial, &of_slow);
        caller.client()
    }
}

fn address_of(role: Role) -> Address {
    Address {
        host: role.to_string(),
        port: 7400,
    }
}
