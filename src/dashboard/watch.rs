//! Asking the services how they are. Each is asked by one loop of its own, so that one that hangs
//! holds up no other, and every tab reads the same answers.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use serde::Serialize;
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, timeout};

use super::chain_log::ChainView;
use super::nodes::{Access, NodeView, Settings, Sighting};
use super::site::Site;
use crate::base::sync::lock;
use crate::base::{ByNode, NodeId, Role};
use crate::chain::RemoteChain;
use crate::cluster::survey::ask_condition;
use crate::node::RemoteNode;
use crate::protocol::{CallError, Cause};
use crate::transport::Meter;

/// The pause between two calls to a service while somebody looks, in a small cluster.
const PERIOD: Duration = Duration::from_secs(1);
/// A large cluster's pause is this for each node, which bounds the calls of a second.
const PERIOD_PER_NODE: Duration = Duration::from_millis(5);
/// The pause once nobody has looked for as long. It is short of a service's idle timeout.
const UNWATCHED: Duration = Duration::from_secs(30);
/// How long the first look after that waits for fresh answers.
const CATCHING_UP: Duration = Duration::from_millis(500);
/// How long a request waits to learn whether this is a test cluster.
const DECISION: Duration = Duration::from_secs(3);

/// The last answers of a cluster's services.
pub struct Watch {
    site: Arc<Site>,
    nodes: Mutex<ByNode<Sighting>>,
    chain: Mutex<ChainView>,
    gateway_error: Mutex<Option<String>>,
    last_look: Mutex<Instant>,
    /// A send has every loop ask again at once.
    nudges: watch::Sender<()>,
    access: watch::Sender<Access>,
}

/// The cluster on the page.
#[derive(Serialize)]
pub struct ClusterView {
    access: Access,
    /// Why nothing may be changed, if so.
    obstacle: Option<String>,
    nodes: Vec<NodeView>,
    chain: ChainView,
    /// Why the client service did not answer, if it did not.
    client_error: Option<String>,
}

impl Watch {
    /// Starts the loops, which run as long as `tasks` is kept.
    pub fn start(site: Arc<Site>, tasks: &mut JoinSet<()>) -> Arc<Self> {
        let nodes = site.plan.thresholds().nodes();
        let watch = Arc::new(Self {
            site,
            nodes: Mutex::new(ByNode::filled(nodes, Sighting::default())),
            chain: Mutex::default(),
            gateway_error: Mutex::default(),
            last_look: Mutex::new(Instant::now()),
            nudges: watch::Sender::new(()),
            access: watch::Sender::new(Access::Undecided),
        });
        for node in watch.site.plan.node_ids() {
            tasks.spawn(watch.clone().follow_status(node));
            tasks.spawn(watch.clone().follow_faults(node));
        }
        tasks.spawn(watch.clone().follow_chain());
        tasks.spawn(watch.clone().follow_gateway());
        watch
    }

    /// What is known now. The first look after a pause waits a moment for fresh answers.
    pub async fn look(&self) -> ClusterView {
        self.note_look().await;
        let access = *self.access.borrow();
        let nodes = lock(&self.nodes);
        ClusterView {
            access,
            obstacle: access.obstacle(&nodes),
            nodes: nodes.values().map(Sighting::view).collect(),
            chain: lock(&self.chain).clone(),
            client_error: lock(&self.gateway_error).clone(),
        }
    }

    /// Why nothing may be changed, or `None` on a test cluster. Just after a start it waits a little.
    pub async fn obstacle(&self) -> Option<String> {
        self.note_look().await;
        let mut changes = self.access.subscribe();
        let decided = changes.wait_for(|&access| access != Access::Undecided);
        _ = timeout(DECISION, decided).await;
        let access = *self.access.borrow();
        access.obstacle(&lock(&self.nodes))
    }

    /// Has every service asked again now, since something was changed.
    pub fn refresh(&self) {
        self.nudges.send_replace(());
    }

    async fn note_look(&self) {
        let before = std::mem::replace(&mut *lock(&self.last_look), Instant::now());
        if before.elapsed() >= UNWATCHED {
            self.refresh();
            sleep(CATCHING_UP).await;
        }
    }

    /// Waits until the next call is due.
    async fn pause(&self, nudges: &mut watch::Receiver<()>, period: Duration) {
        let is_watched = lock(&self.last_look).elapsed() < UNWATCHED;
        tokio::select! {
            () = sleep(if is_watched { period } else { UNWATCHED }) => {}
            _ = nudges.changed() => {}
        }
    }

    fn node_period(&self) -> Duration {
        let nodes = self.site.plan.thresholds().nodes() as u32;
        PERIOD.max(PERIOD_PER_NODE * nodes)
    }

    /// A connection is kept only while it answers, since a dead one may never say that it is.
    fn reach(&self, node: NodeId, kept: Option<RemoteNode>) -> Result<RemoteNode, CallError> {
        let site = &self.site;
        let dial = || RemoteNode::new(&site.connector, site.deployment(), node, Meter::default());
        kept.map_or_else(dial, Ok)
    }

    async fn follow_status(self: Arc<Self>, node: NodeId) {
        let mut nudges = self.nudges.subscribe();
        let mut kept = None;
        loop {
            let asking = async {
                let remote = self.reach(node, kept.take())?;
                let status = remote.status(None).await?;
                kept = Some(remote);
                Ok(status)
            };
            let answer = asking.await;
            lock(&self.nodes)[node].status = Some(answer);
            self.pause(&mut nudges, self.node_period()).await;
        }
    }

    /// This has a connection of its own, which is what gets its calls past a cut link.
    async fn follow_faults(self: Arc<Self>, node: NodeId) {
        let mut nudges = self.nudges.subscribe();
        let mut kept = None;
        loop {
            let asking = async {
                let remote = self.reach(node, kept.take())?;
                let (named, link) = remote.faults().await?;
                kept = Some(remote);
                Ok((named.name.parse().ok(), link))
            };
            let answer = asking.await;
            // Only a restart changes that.
            let is_refused = matches!(
                &answer,
                Err(CallError {
                    cause: Cause::Unsupported,
                    ..
                })
            );
            self.note_faults(node, answer);
            let period = if is_refused {
                UNWATCHED
            } else {
                self.node_period()
            };
            self.pause(&mut nudges, period).await;
        }
    }

    fn note_faults(&self, node: NodeId, answer: Result<Settings, CallError>) {
        let mut nodes = lock(&self.nodes);
        if nodes[node].note_faults(answer) {
            let faulty = self.site.plan.thresholds().faulty();
            self.access.send_replace(Access::of(&nodes, faulty));
        }
    }

    async fn follow_chain(self: Arc<Self>) {
        let mut nudges = self.nudges.subscribe();
        let connector = &self.site.connector;
        let chain = RemoteChain::connect(connector, &self.site.deployments);
        let mut view = ChainView::default();
        loop {
            let chain = chain.as_deref().map_err(CallError::clone);
            view.refresh(chain, connector.timing.call(0) / 4).await;
            *lock(&self.chain) = view.clone();
            self.pause(&mut nudges, PERIOD).await;
        }
    }

    async fn follow_gateway(self: Arc<Self>) {
        let mut nudges = self.nudges.subscribe();
        let site = &self.site;
        loop {
            let answer =
                ask_condition(&site.connector, &site.deployments.first(), Role::Gateway).await;
            *lock(&self.gateway_error) = answer.err().map(|error| error.to_string());
            self.pause(&mut nudges, PERIOD).await;
        }
    }
}
