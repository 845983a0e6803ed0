//! The real chain and nodes, on a virtual clock and a network in memory.
//!
//! They share one thread, and the clock moves only when all of them wait. So computing takes no
//! virtual time, and the order of events follows from the scenario alone.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep};
use tokio_util::sync::CancellationToken;

use super::arena::{Arena, Power, Refusals};
use super::binding::Scenario;
use super::pipes::Pipes;
use super::player;
use super::record::{Record, StepRecord};
use crate::adversary::NodeMode;
use crate::adversary::controls::{Controls, Misconduct};
use crate::adversary::node::controlled;
use crate::base::{ByNode, NodeId, Role, Time};
use crate::chain::{ChainService, ChainSetup, Clock, Recovery};
use crate::client::Client;
use crate::cluster::assembly::NodeAssembly;
use crate::protocol::{CallError, Cause};
use crate::store::memory::{MemoryDisk, MemoryTable};
use crate::store::node::NodeStore;
use crate::transport::server::{Host, ServeError};
use crate::transport::shaping::LinkState;
use crate::transport::{Connector, joined};

/// The chain's time when it first starts: 1 January 2026.
const FIRST_MOMENT: Time = Time::from_millis(1_767_225_600_000);
/// The nodes have this long to find the chain, before the scenario's time begins.
const WARM_UP: Duration = Duration::from_millis(100);
/// Nobody outside the process ever sees a seal.
const SEAL_SECRET: [u8; 32] = [0; 32];

/// Plays a scenario that was bound by [`Scenario::simulated`]. `ended` hears of each step.
///
/// # Panics
/// If it is called inside a runtime.
pub fn play(scenario: &Scenario, ended: impl Fn(&StepRecord)) -> Result<Record, CallError> {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_time()
        .start_paused(true)
        .build()
        .map_err(|error| Cause::Exhausted.because(error))?;
    runtime.block_on(async {
        let cluster = Simulation::start(scenario)?;
        sleep(WARM_UP).await;
        let record = player::play(scenario, &cluster, &CancellationToken::new(), &ended).await?;
        cluster.finish().await?;
        Ok(record)
    })
}

type Serving = JoinHandle<Result<(), ServeError>>;

struct Simulation<'a> {
    scenario: &'a Scenario,
    pipes: Pipes,
    /// The client's.
    connector: Connector,
    clock: Clock,
    controls: ByNode<Controls>,
    disks: RefCell<ByNode<Arc<MemoryDisk>>>,
    log: RefCell<Arc<MemoryTable>>,
    running: RefCell<BTreeMap<Role, Serving>>,
}

impl<'a> Simulation<'a> {
    fn start(scenario: &'a Scenario) -> Result<Self, CallError> {
        let nodes = scenario.keys.count();
        let pipes = Pipes::default();
        let born = Instant::now();
        let cluster = Self {
            scenario,
            connector: Connector {
                addresses: Pipes::addresses(nodes),
                timing: scenario.options.timing,
                credentials: None,
                dial: pipes.dial_from(Role::Gateway),
            },
            pipes,
            clock: Arc::new(move || FIRST_MOMENT + born.elapsed()),
            controls: (0..nodes)
                .map(|_| Controls::new(NodeMode::Honest))
                .collect(),
            disks: RefCell::new((0..nodes).map(|_| Arc::default()).collect()),
            log: RefCell::default(),
            running: RefCell::default(),
        };
        for service in Role::all(nodes) {
            Power::start(&cluster, service)?;
        }
        Ok(cluster)
    }

    fn connector_of(&self, service: Role) -> Connector {
        Connector {
            dial: self.pipes.dial_from(service),
            ..self.connector.clone()
        }
    }

    fn host(&self, service: Role) -> Host {
        Host {
            incoming: self.pipes.listen(service),
            limits: self.scenario.options.limits,
            credentials: None,
            discoverable: false,
            stop: CancellationToken::new(),
        }
    }

    fn start_chain(&self) -> Result<Serving, CallError> {
        let setup = ChainSetup {
            deployments: self.scenario.served(),
            table: self.log.borrow().clone(),
            secret: SEAL_SECRET,
            clock: self.clock.clone(),
            limits: self.scenario.options.limits,
            timing: self.connector.timing,
        };
        let connector = self.connector_of(Role::Chain).into();
        let chain = ChainService::new(setup, connector, Recovery::Strict);
        let chain = chain.map_err(|error| Cause::Invalid.because(error))?;
        Ok(tokio::spawn(chain.serve(self.host(Role::Chain))))
    }

    fn start_node(&self, node: NodeId) -> Result<Serving, CallError> {
        let limits = self.scenario.options.limits;
        let key = &self.scenario.keys[node];
        let controls = self.controls[node].clone();
        let mut connector = self.connector_of(Role::Node(node));
        connector.dial = controls.cable.carry_dials(connector.dial);
        let client = Client::connect(&connector.into(), self.scenario.served())?;
        let disk = self.disks.borrow()[node].clone();
        let store = NodeStore::open(disk, node, self.scenario.served(), limits.quotas())?;
        let honest = NodeAssembly::new(client, limits).node(key.clone(), store.into());
        let service = controlled(honest, key.clone(), controls);
        Ok(tokio::spawn(service.serve(self.host(Role::Node(node)))))
    }

    /// A service that ended by itself would have looked like one that was down.
    async fn finish(self) -> Result<(), CallError> {
        for serving in self.running.into_inner().into_values() {
            if let Some(ended) = serving.now_or_never() {
                let served = joined(ended).await;
                served.map_err(|error| Cause::Internal.because(error))?;
            }
        }
        Ok(())
    }
}

impl Power for Simulation<'_> {
    fn kill(&self, service: Role, wipe: bool) {
        if let Some(serving) = self.running.borrow_mut().remove(&service) {
            serving.abort();
        }
        match service {
            Role::Node(node) if wipe => self.disks.borrow_mut()[node] = Arc::default(),
            Role::Chain if wipe => *self.log.borrow_mut() = Arc::default(),
            _ => {}
        }
    }

    fn start(&self, service: Role) -> Result<(), CallError> {
        let serving = match service {
            Role::Chain => self.start_chain()?,
            Role::Node(node) => self.start_node(node)?,
            // The scenario is the client.
            Role::Gateway => return Ok(()),
        };
        self.running.borrow_mut().insert(service, serving);
        Ok(())
    }
}

impl Arena for Simulation<'_> {
    const IS_LIVE: bool = false;

    fn connector(&self) -> &Connector {
        &self.connector
    }

    async fn set_misconduct(&self, nodes: &[NodeId], misconduct: &Misconduct) -> Refusals {
        for &node in nodes {
            self.controls[node].set_misconduct(misconduct.clone());
        }
        Refusals::new()
    }

    async fn set_link(&self, nodes: &[NodeId], link: LinkState) -> Refusals {
        for &node in nodes {
            self.controls[node].cable.set(link);
        }
        Refusals::new()
    }

    fn power(&self) -> Option<&dyn Power> {
        Some(self)
    }
}
