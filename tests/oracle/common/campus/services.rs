//! Starting and stopping a campus's services.

use std::collections::BTreeMap;
use std::sync::Arc;

use cito::internal::base::{NodeId, Role};
use cito::internal::chain::{ChainService, ChainSetup, Recovery};
use cito::internal::cluster::assembly::NodeAssembly;
use cito::internal::cluster::folder;
use cito::internal::gateway::Gateway;
use cito::internal::store::disk::Disk;
use cito::internal::store::memory::{MemoryDisk, MemoryTable};
use cito::internal::store::node::NodeStore;
use cito::internal::transport::Connector;
use cito::internal::transport::server::Host;
use futures_util::future::BoxFuture;
use futures_util::stream::{self, StreamExt};
use tokio::sync::mpsc;
use tokio::task::JoinHandle;
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

use super::line::{Line, Listeners};
use crate::common::processes::Cluster;
use crate::common::{Caller, at};

/// The end of the address of the client service and of its honest callers.
pub const WRITER: u8 = 2;

/// Its services end with the test's runtime. Its nodes do nothing between calls.
pub struct Campus {
    /// A service reads the config in here when it starts.
    pub files: folder::Cluster,
    /// Each node's disk, which outlasts the node.
    pub disks: BTreeMap<NodeId, Arc<dyn Disk>>,
    listeners: Listeners,
    running: BTreeMap<Role, (CancellationToken, JoinHandle<()>)>,
    _folder: Cluster,
}

impl Campus {
    /// Runs `cito init` under `exact`, with these flags and this config, and starts nothing.
    pub fn init(nodes: usize, flags: &str, config: &str) -> Self {
        let cluster = Cluster::init(nodes, &format!("--scheme exact {flags}"), config);
        Self {
            files: cluster.files(),
            disks: BTreeMap::new(),
            listeners: Listeners::default(),
            running: BTreeMap::new(),
            _folder: cluster,
        }
    }

    pub fn up(nodes: usize, flags: &str, config: &str) -> Self {
        let mut campus = Self::init(nodes, flags, config);
        campus.start_all();
        campus
    }

    /// Starts whatever is not running.
    pub fn start_all(&mut self) {
        for role in Role::all(self.files.deployment().thresholds().nodes()) {
            if !self.running.contains_key(&role) {
                let last = if role == Role::Gateway { WRITER } else { 1 };
                self.start(role, &Line::from(last));
            }
        }
    }

    /// Starts a service, which makes its own calls over `line`.
    pub fn start(&mut self, role: Role, line: &Line) {
        let caller = self.caller(role, line);
        let (listener, mut pipes) = mpsc::unbounded_channel();
        let port = self.port(role);
        self.listeners.lock().unwrap().insert(port, listener);
        let stop = CancellationToken::new();
        let host = Host {
            incoming: stream::poll_fn(move |context| pipes.poll_recv(context)).boxed(),
            limits: self.files.config.limits,
            credentials: caller.connector.credentials.clone(),
            discoverable: true,
            stop: stop.clone(),
        };
        let serving: BoxFuture<_> = match role {
            Role::Chain => Box::pin(self.chain(caller.connector).serve(host)),
            Role::Gateway => Box::pin(Gateway::new(caller.client(), &host.limits).serve(host)),
            Role::Node(node) => {
                let keys = role.keys(&self.files.folder);
                let key = self.files.node_key(node, &keys).unwrap();
                let assembly = NodeAssembly::new(caller.client(), host.limits);
                let honest = assembly.node(key, self.open_store(node));
                Box::pin(honest.without_upkeep().serve(host))
            }
        };
        let task = tokio::spawn(async { serving.await.unwrap() });
        self.running.insert(role, (stop, task));
    }

    fn chain(&self, connector: Connector) -> ChainService {
        let born = Instant::now();
        let setup = ChainSetup {
            deployments: self.files.deployment().clone().into(),
            table: Arc::new(MemoryTable::default()),
            secret: [7; 32],
            clock: Arc::new(move || at(1_800_000_000_000) + born.elapsed()),
            limits: self.files.config.limits,
            timing: self.files.config.timing,
        };
        ChainService::new(setup, Arc::new(connector), Recovery::Strict).unwrap()
    }

    fn open_store(&mut self, node: NodeId) -> Arc<NodeStore> {
        let disk = self.disks.entry(node);
        let disk = disk.or_insert_with(|| Arc::new(MemoryDisk::default()));
        let deployments = self.files.deployment().clone().into();
        let quotas = self.files.config.limits.quotas();
        Arc::new(NodeStore::open(disk.clone(), node, deployments, quotas).unwrap())
    }

    /// Tells a service to stop, and gives the task that ends when it has.
    pub fn stop(&mut self, role: Role) -> JoinHandle<()> {
        let (stop, task) = self.running.remove(&role).unwrap();
        stop.cancel();
        task
    }

    /// Ends a service with no word to its callers.
    pub async fn kill(&mut self, role: Role) {
        let (_, task) = self.running.remove(&role).unwrap();
        task.abort();
        assert!(task.await.unwrap_err().is_cancelled());
    }

    pub fn port(&self, role: Role) -> u16 {
        self.files.config.addresses.of(role).port
    }

    /// A way to the services over `line`, with the certificate of `identity` if there is TLS.
    pub fn caller(&self, identity: Role, line: &Line) -> Caller {
        let connector = self.files.connector(&identity.keys(&self.files.folder));
        let mut connector = Connector::clone(&connector.unwrap());
        connector.dial = line.dial(&self.listeners);
        Caller {
            connector,
            deployment: self.files.deployment().clone(),
        }
    }

    /// An honest caller at the client service's address.
    pub fn writer(&self) -> Caller {
        self.caller(Role::Gateway, &Line::from(WRITER))
    }
}
