//! The real services on a simulated network and clock, and the storm that is let loose on them.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use cito::internal::adversary::NodeMode;
use cito::internal::adversary::node::misbehaving;
use cito::internal::base::{ByNode, NodeId, Role, Sampler, Time};
use cito::internal::chain::{ChainService, ChainSetup, Clock, Recovery};
use cito::internal::client::Client;
use cito::internal::cluster::assembly::NodeAssembly;
use cito::internal::protocol::{Deployments, SecretKey, Timing};
use cito::internal::store::memory::{MemoryDisk, MemoryTable};
use cito::internal::store::node::NodeStore;
use cito::internal::transport::address::{Address, Addresses};
use cito::internal::transport::server::Host;
use cito::internal::transport::{Connector, Dial, Io, Limits};
use futures_util::stream::{self, StreamExt};

use super::TestCommittee;

const PORT: u16 = 7400;
const TICK: Duration = Duration::from_millis(10);
/// The host that runs the test's own client. It is cut off like any other, but never crashed.
const CLIENT: &str = "client";

/// A chain, a committee and a client, each on a simulated host.
pub struct World {
    seed: u64,
    sim: turmoil::Sim<'static>,
    /// Of every host.
    names: Vec<String>,
    connector: Arc<Connector>,
    deployments: Deployments,
    /// How far the chain's system clock is ahead of the simulation's, in milliseconds.
    skew: Arc<AtomicU64>,
}

impl World {
    /// Has a chain and nodes in these modes. Nothing runs until the storm starts.
    pub fn new(seed: u64, committee: &TestCommittee, modes: &ByNode<NodeMode>) -> Self {
        let roles = Role::all(modes.count());
        let names: Vec<String> = roles.map(|role| role.to_string()).collect();
        let sim = turmoil::Builder::new()
            .rng_seed(seed)
            .tick_duration(TICK)
            .max_message_latency(Duration::from_millis(80))
            .tcp_capacity(4096)
            .simulation_duration(Duration::from_secs(900))
            .build();
        let mut world = Self {
            seed,
            sim,
            connector: Arc::new(connector(&names)),
            names,
            deployments: committee.deployments(),
            skew: Arc::new(AtomicU64::new(5000)),
        };
        world.add_chain();
        for (node, key) in committee.keys.iter() {
            world.add_node(node, key.clone(), modes[node]);
        }
        world
    }

    fn add_chain(&mut self) {
        // A table stands for a disk: it outlives its process.
        let table = Arc::new(MemoryTable::default());
        let deployments = self.deployments.clone();
        let connector = self.connector.clone();
        let skew = self.skew.clone();
        let clock: Clock = Arc::new(move || {
            let start = Time::from_millis(skew.load(Ordering::Relaxed));
            start + turmoil::sim_elapsed().unwrap_or_default()
        });
        self.sim.host(Role::Chain.to_string(), move || {
            let setup = ChainSetup {
                deployments: deployments.clone(),
                table: table.clone(),
                secret: [7; 32],
                clock: clock.clone(),
                limits: Limits::default(),
                timing: connector.timing,
            };
            let chain = ChainService::new(setup, connector.clone(), Recovery::Strict);
            async { Ok(chain?.serve(host().await?).await?) }
        });
    }

    fn add_node(&mut self, node: NodeId, key: SecretKey, mode: NodeMode) {
        let disk = Arc::new(MemoryDisk::default());
        let connector = self.connector.clone();
        let deployments = self.deployments.clone();
        self.sim.host(Role::Node(node).to_string(), move || {
            let disk = disk.clone();
            let connector = connector.clone();
            let deployments = deployments.clone();
            let key = key.clone();
            async move {
                let quotas = Limits::default().quotas();
                let store = NodeStore::open(disk, node, deployments.clone(), quotas)?;
                // A client's links belong to the runtime that it is made in.
                let client = Client::connect(&connector, deployments)?;
                let assembly = NodeAssembly::new(client, Limits::default());
                let honest = assembly.node(key.clone(), store.into());
                Ok(misbehaving(honest, key, mode).serve(host().await?).await?)
            }
        });
    }

    /// Has `drive` run on the client's host. The simulation ends when it does.
    pub fn add_client(&mut self, drive: impl AsyncFnOnce(Client) -> turmoil::Result + 'static) {
        let connector = self.connector.clone();
        let deployments = self.deployments.clone();
        self.sim.client(CLIENT, async move {
            drive(Client::connect(&connector, deployments)?).await
        });
    }

    /// Runs for `length` under mishaps that `sampler` draws, and then repairs everything.
    pub fn storm(&mut self, length: Duration, sampler: &mut Sampler) {
        while self.sim.elapsed() < length {
            if let Err(error) = self.sim.step() {
                panic!("seed {}: {error}", self.seed);
            }
            if sampler.below(40) == 0 {
                self.strike(sampler);
            }
        }
        for name in self.names.clone() {
            self.heal(&name);
        }
    }

    /// Runs until the client is done.
    pub fn finish(mut self) {
        if let Err(error) = self.sim.run() {
            panic!("seed {}: {error}", self.seed);
        }
    }

    /// One partition, delay, crash, restart, jump of the chain's clock, or repair.
    fn strike(&mut self, sampler: &mut Sampler) {
        let pair = sampler.distinct(2, self.names.len());
        let one = &*self.names[pair[0] as usize].clone();
        let other = &*self.names[pair[1] as usize].clone();
        match sampler.below(10) {
            0 | 1 => self.sim.partition(one, other),
            2 => {
                let latency = Duration::from_millis(sampler.below(1500) as u64);
                self.sim.set_link_latency(one, other, latency);
            }
            3 if one != CLIENT => self.sim.crash(one),
            4 | 5 if one != CLIENT => self.sim.bounce(one),
            6 => {
                let skew = sampler.below(10_000) as u64;
                self.skew.store(skew, Ordering::Relaxed);
            }
            _ => self.heal(one),
        }
    }

    /// Repairs a host's links, and starts it if it has crashed.
    fn heal(&mut self, name: &str) {
        let latency = Duration::from_millis(20);
        for other in self.names.iter().filter(|other| *other != name) {
            self.sim.repair(name, other.as_str());
            self.sim.set_link_latency(name, other.as_str(), latency);
        }
        if name != CLIENT && !self.sim.is_host_running(name) {
            self.sim.bounce(name);
        }
    }
}

/// The way to the simulated hosts with these names.
fn connector(names: &[String]) -> Connector {
    let addresses = names.iter().map(|name| Address {
        host: name.clone(),
        port: PORT,
    });
    let dial: Dial = Arc::new(|address| {
        Box::pin(async move {
            let stream = turmoil::net::TcpStream::connect((address.host, address.port)).await?;
            Ok(Box::new(stream) as Box<dyn Io>)
        })
    });
    Connector {
        addresses: Addresses::from_list(addresses).unwrap(),
        timing: Timing {
            call_milliseconds: 2000.try_into().unwrap(),
            grace_milliseconds: 500,
            ..Timing::default()
        },
        credentials: None,
        dial,
    }
}

/// Listens on the simulated host that it is called on.
async fn host() -> std::io::Result<Host> {
    let listener = turmoil::net::TcpListener::bind(("0.0.0.0", PORT)).await?;
    let incoming = stream::unfold(listener, |listener| async {
        let (stream, peer) = listener.accept().await.ok()?;
        Some(((Box::new(stream) as Box<dyn Io>, peer.ip()), listener))
    });
    Ok(Host {
        incoming: incoming.boxed(),
        limits: Limits::default(),
        credentials: None,
        discoverable: false,
        stop: Default::default(),
    })
}
