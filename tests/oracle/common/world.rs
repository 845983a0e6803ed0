//! The real services on a simulated network and clock, each with a faulty disk.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::atomic::{AtomicBool, AtomicI64, Ordering};
use std::sync::{Arc, Weak};
use std::time::Duration;

use cito::internal::adversary::NodeMode;
use cito::internal::adversary::node::misbehaving;
use cito::internal::base::{ByNode, NodeId, Role, Sampler, Time};
use cito::internal::chain::{ChainService, ChainSetup, Clock, Recovery};
use cito::internal::client::Client;
use cito::internal::cluster::assembly::NodeAssembly;
use cito::internal::protocol::Timing;
use cito::internal::store::node::NodeStore;
use cito::internal::transport::address::{Address, Addresses};
use cito::internal::transport::server::Host;
use cito::internal::transport::{Connector, Dial, Io, Limits};
use futures_util::stream::{self, StreamExt};
use tokio::time::sleep;

use super::TestCommittee;
use super::faulty_disk::FaultyDisk;

const PORT: u16 = 7400;
/// One step of the simulation, and the latency of a link that is well.
pub const TICK: Duration = Duration::from_millis(40);
/// The true date at the start, in milliseconds.
const DATE: i64 = 1_800_000_000_000;
/// The host that runs the test's own client. It is cut off like any other, but never crashed.
pub const CLIENT: Role = Role::Gateway;

/// A chain, a committee and a client, each on a simulated host.
pub struct World {
    sim: turmoil::Sim<'static>,
    pub committee: Arc<TestCommittee>,
    pub modes: ByNode<NodeMode>,
    connector: Arc<Connector>,
    chain_disk: FaultyDisk,
    disks: ByNode<FaultyDisk>,
    stores: Rc<RefCell<ByNode<Weak<NodeStore>>>>,
    /// Whether each node's link to the chain is well.
    is_linked: ByNode<bool>,
    /// How far the chain's system clock is ahead of the true date, in milliseconds.
    skew: Arc<AtomicI64>,
    /// Whether the chain's process has read that clock, which it first does as its check ends.
    has_read_clock: Arc<AtomicBool>,
    chain_starts: u32,
}

impl World {
    /// Has a chain and nodes in these modes. Nothing runs before the first step.
    pub fn new(seed: u64, committee: Arc<TestCommittee>, modes: ByNode<NodeMode>) -> Self {
        let nodes = modes.count();
        // No latency is drawn for a message. Tokio wakes a `watch` channel's readers in a random
        // order, which would then decide who gets which.
        let sim = turmoil::Builder::new()
            .rng_seed(seed)
            .tick_duration(TICK)
            .min_message_latency(TICK)
            .max_message_latency(TICK)
            .tcp_capacity(4096)
            .simulation_duration(Duration::from_secs(900))
            .build();
        let disk = |number| FaultyDisk::new(Sampler::new(seed, "disk", number as u64));
        let mut world = Self {
            sim,
            committee,
            modes,
            connector: Arc::new(connector(nodes)),
            chain_disk: disk(nodes),
            disks: Vec::from_iter((0..nodes).map(disk)).into(),
            stores: Rc::new(ByNode::filled(nodes, Weak::new()).into()),
            is_linked: ByNode::filled(nodes, true),
            skew: Arc::default(),
            has_read_clock: Arc::default(),
            chain_starts: 1,
        };
        world.add_chain();
        for node in world.modes.keys() {
            world.add_node(node);
        }
        world
    }

    fn add_chain(&mut self) {
        let skew = self.skew.clone();
        let has_read_clock = self.has_read_clock.clone();
        let clock: Clock = Arc::new(move || {
            has_read_clock.store(true, Ordering::Relaxed);
            let start = DATE + skew.load(Ordering::Relaxed);
            Time::from_millis(start as u64) + turmoil::sim_elapsed().unwrap_or_default()
        });
        let disk = self.chain_disk.clone();
        let deployments = self.committee.deployments();
        let connector = self.connector.clone();
        self.sim.host(Role::Chain.to_string(), move || {
            let setup = ChainSetup {
                deployments: deployments.clone(),
                table: Arc::new(disk.clone()),
                secret: [7; 32],
                clock: clock.clone(),
                limits: Limits::default(),
                timing: connector.timing,
            };
            let connector = connector.clone();
            async {
                let chain = ChainService::new(setup, connector, Recovery::Strict)?;
                Ok(chain.serve(host().await?).await?)
            }
        });
    }

    fn add_node(&mut self, node: NodeId) {
        let mode = self.modes[node];
        let disk = self.disks[node].clone();
        let connector = self.connector.clone();
        let committee = self.committee.clone();
        let stores = self.stores.clone();
        self.sim.host(Role::Node(node).to_string(), move || {
            let disk = disk.clone();
            let connector = connector.clone();
            let committee = committee.clone();
            let stores = stores.clone();
            async move {
                // As a supervisor would, for a node whose disk fails it at the start.
                let store = loop {
                    match open_store(&committee, node, &disk) {
                        Some(store) => break Arc::new(store),
                        None => sleep(Duration::from_secs(1)).await,
                    }
                };
                stores.borrow_mut()[node] = Arc::downgrade(&store);
                // A client's links belong to the runtime that it is made in.
                let client = Client::connect(&connector, committee.deployments())?;
                let key = committee.keys[node].clone();
                let honest = NodeAssembly::new(client, Limits::default()).node(key.clone(), store);
                Ok(misbehaving(honest, key, mode).serve(host().await?).await?)
            }
        });
    }

    /// Has `drive` run on the client's host.
    pub fn add_client(&mut self, drive: impl AsyncFnOnce(Client) -> turmoil::Result + 'static) {
        let connector = self.connector.clone();
        let deployments = self.committee.deployments();
        self.sim.client(CLIENT.to_string(), async move {
            drive(Client::connect(&connector, deployments)?).await
        });
    }

    /// Runs for one tick, and returns whether the client is done.
    pub fn step(&mut self) -> bool {
        self.sim.step().unwrap_or_else(|error| panic!("{error}"))
    }

    pub fn elapsed(&self) -> Duration {
        self.sim.elapsed()
    }

    /// The chain and the nodes.
    pub fn services(&self) -> impl Iterator<Item = Role> + use<> {
        Role::all(self.modes.count()).filter(|&role| role != CLIENT)
    }

    pub fn disk(&self, service: Role) -> &FaultyDisk {
        match service {
            Role::Node(node) => &self.disks[node],
            _ => &self.chain_disk,
        }
    }

    /// The store that a node has open, if it runs.
    pub fn store(&self, node: NodeId) -> Option<Arc<NodeStore>> {
        self.stores.borrow()[node].upgrade()
    }

    /// Whether a node runs, and its link to the chain is well.
    pub fn is_reachable(&self, node: NodeId) -> bool {
        self.is_linked[node] && self.store(node).is_some()
    }

    /// Whether the chain runs, and has checked its log.
    pub fn is_chain_checked(&self) -> bool {
        self.has_read_clock.load(Ordering::Relaxed)
    }

    pub fn chain_starts(&self) -> u32 {
        self.chain_starts
    }

    /// Sets how far the chain's system clock is ahead, in milliseconds.
    pub fn set_skew(&self, skew: i64) {
        self.skew.store(skew, Ordering::Relaxed);
    }

    /// Ends a service's process, as `kill -9` does.
    pub fn kill(&mut self, service: Role) {
        self.sim.crash(service.to_string());
        self.disk(service).end_process();
        match service {
            Role::Node(node) => self.stores.borrow_mut()[node] = Weak::new(),
            _ => self.has_read_clock.store(false, Ordering::Relaxed),
        }
    }

    /// Starts a service, unless it runs.
    pub fn start(&mut self, service: Role) {
        if !self.sim.is_host_running(service.to_string()) {
            self.sim.bounce(service.to_string());
            self.chain_starts += u32::from(service == Role::Chain);
        }
    }

    /// Gives the link between two hosts a latency, or with `None` cuts it.
    pub fn set_link(&mut self, ends: [Role; 2], latency: Option<Duration>) {
        if let [Role::Chain, Role::Node(node)] | [Role::Node(node), Role::Chain] = ends {
            self.is_linked[node] = latency == Some(TICK);
        }
        let [one, other] = ends.map(|end| end.to_string());
        let Some(latency) = latency else {
            return self.sim.partition(one, other);
        };
        self.sim.repair(&*one, &*other);
        self.sim.set_link_latency(one, other, latency);
    }
}

/// A node's store on `disk`, unless the disk fails.
pub fn open_store(committee: &TestCommittee, node: NodeId, disk: &FaultyDisk) -> Option<NodeStore> {
    let quotas = Limits::default().quotas();
    NodeStore::open(disk.mount(), node, committee.deployments(), quotas).ok()
}

/// The way to the simulated hosts of a cluster with so many nodes.
fn connector(nodes: usize) -> Connector {
    let addresses = Role::all(nodes).map(|role| Address {
        host: role.to_string(),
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
            call_milliseconds: 3000.try_into().unwrap(),
            grace_milliseconds: 300,
            ..Timing::default()
        },
        credentials: None,
        dial,
        later: None,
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
