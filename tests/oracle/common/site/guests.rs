//! A site's own services, run in this process on their own ports and folders, for what no flag
//! gives: a wrong date, a small disk, a lie.

use std::net::Ipv4Addr;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};

use cito::internal::base::{NodeId, Role, Time};
use cito::internal::chain::{ChainService, ChainSetup, Recovery};
use cito::internal::cluster::assembly::NodeAssembly;
use cito::internal::cluster::keys::read_seal_key;
use cito::internal::node::NodeService;
use cito::internal::store::chain_folder::ChainFolder;
use cito::internal::store::disk::Disk;
use cito::internal::store::node::NodeStore;
use cito::internal::store::node_folder::NodeFolder;
use cito::internal::transport::Limits;
use cito::internal::transport::admission::accept_tcp;
use cito::internal::transport::server::Host;
use tokio::net::TcpListener;
use tokio::runtime::Runtime;

use super::services::new_runtime;
use super::{CHAIN, Site};
use crate::common::eventually;

impl Site {
    fn host(&self, service: &str, runtime: &Runtime) -> Host {
        let address = (Ipv4Addr::LOCALHOST, self.port(service));
        let bind = || runtime.block_on(TcpListener::bind(address)).ok();
        Host {
            incoming: accept_tcp(eventually("the port is free", bind)),
            limits: Limits::default(),
            credentials: None,
            discoverable: true,
            stop: Default::default(),
        }
    }

    /// Starts the chain, again if it runs, on a system whose time is `date` in milliseconds. That
    /// stands still until the test sets it.
    pub fn start_chain_at(&mut self, date: &Arc<AtomicI64>) {
        self.guests.remove(CHAIN);
        let files = self.cluster.files();
        // A process that another test is starting holds this one's locks and ports for a moment.
        let folder = eventually("the chain's folder opens", || {
            ChainFolder::open(&self.data(CHAIN), files.deployment().digest()).ok()
        });
        let date = date.clone();
        let setup = ChainSetup {
            deployments: files.deployment().clone().into(),
            table: Arc::new(folder),
            secret: read_seal_key(&Role::Chain.keys(&files.folder)).unwrap(),
            clock: Arc::new(move || Time::from_millis(date.load(Ordering::Relaxed) as u64)),
            limits: files.config.limits,
            timing: files.config.timing,
        };
        let connector = Arc::new(self.caller.connector.clone());
        let chain = ChainService::new(setup, connector, Recovery::Strict).unwrap();
        let runtime = new_runtime();
        runtime.spawn(chain.serve(self.host(CHAIN, &runtime)));
        self.guests.insert(CHAIN.into(), runtime);
    }

    /// Moves the chain's time on by a minute, which is what a restart does after a long downtime.
    pub fn skip_a_minute(&mut self, date: &Arc<AtomicI64>) {
        self.await_chain();
        self.stop(CHAIN);
        date.fetch_add(3_600_000, Ordering::Relaxed);
        self.start_chain_at(date);
        self.await_chain();
    }

    /// Starts what `behave` makes of a node, on what `wrap` makes of its folder.
    pub fn start_node_with(
        &mut self,
        node: u32,
        wrap: impl FnOnce(NodeFolder) -> Arc<dyn Disk>,
        behave: impl FnOnce(NodeService) -> NodeService,
    ) {
        let node = NodeId::new(node);
        let role = Role::Node(node);
        let service = role.to_string();
        let files = self.cluster.files();
        let key = files.node_key(node, &role.keys(&files.folder)).unwrap();
        let deployment = files.deployment();
        let folder = NodeFolder::open(&self.data(&service), node, deployment.digest()).unwrap();
        let limits = files.config.limits;
        let deployments = deployment.clone().into();
        let store = NodeStore::open(wrap(folder), node, deployments, limits.quotas()).unwrap();

        let runtime = new_runtime();
        // A client's links belong to the runtime that it is made in.
        let client = runtime.block_on(async { self.caller.client() });
        let honest = NodeAssembly::new(client, limits).node(key, store.into());
        runtime.spawn(behave(honest).serve(self.host(&service, &runtime)));
        self.guests.insert(service, runtime);
    }
}
