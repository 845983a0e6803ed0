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
use super::step::EpochChange;
use crate::adversary::NodeMode;
use crate::adversary::controls::{Controls, Misconduct};
use crate::adversary::node::controlled;
use crate::base::{EpochNumber, NodeId, Position, Role, Time};
use crate::chain::{ChainService, ChainSetup, Clock, Recovery};
use crate::client::Client;
use crate::cluster::assembly::NodeAssembly;
use crate::protocol::{CallError, Cause, SecretKey};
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

/// The node that a number stands for.
#[derive(Clone)]
struct Occupant {
    /// What it is called on the network, in every epoch.
    host: Role,
    key: SecretKey,
    controls: Controls,
    disk: Arc<MemoryDisk>,
}

impl Occupant {
    fn new(host: NodeId, key: &SecretKey) -> Self {
        Self {
            host: Role::Node(host),
            key: key.clone(),
            controls: Controls::new(NodeMode::Honest),
            disk: Arc::default(),
        }
    }
}

struct Simulation<'a> {
    scenario: &'a Scenario,
    pipes: Pipes,
    /// The client's.
    connector: Connector,
    clock: Clock,
    /// The newest epoch's members.
    occupants: RefCell<BTreeMap<NodeId, Occupant>>,
    /// The hosts of those who leave, each with the epoch that lacks it.
    leavers: RefCell<Vec<(EpochNumber, Role)>>,
    log: RefCell<Arc<MemoryTable>>,
    /// By their hosts.
    running: RefCell<BTreeMap<Role, Serving>>,
}

impl<'a> Simulation<'a> {
    fn start(scenario: &'a Scenario) -> Result<Self, CallError> {
        let nodes = scenario.keys.count();
        let founder = |(node, key)| (node, Occupant::new(node, key));
        let pipes = Pipes::default();
        let born = Instant::now();
        let cluster = Self {
            scenario,
            connector: Connector {
                addresses: Pipes::addresses(nodes),
                timing: scenario.options.timing,
                credentials: None,
                dial: pipes.dial_from(Role::Gateway),
                later: None,
            },
            pipes,
            clock: Arc::new(move || FIRST_MOMENT + born.elapsed()),
            occupants: RefCell::new(scenario.keys.iter().map(founder).collect()),
            leavers: RefCell::default(),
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

    fn start_node(&self, occupant: Occupant) -> Result<Serving, CallError> {
        let Occupant {
            host,
            key,
            controls,
            disk,
        } = occupant;
        let limits = self.scenario.options.limits;
        let mut connector = self.connector_of(host);
        connector.dial = controls.cable.carry_dials(connector.dial);
        let deployments = self.scenario.served();
        let name = deployments.register().name_of(&key.public());
        let client = Client::connect(&connector.into(), deployments.clone())?;
        let store = NodeStore::open(disk, name, deployments, limits.quotas())?;
        let honest = NodeAssembly::new(client, limits).node(key.clone(), store.into());
        let service = controlled(honest, key, controls);
        Ok(tokio::spawn(service.serve(self.host(host))))
    }

    /// Who a number stands for. There is nobody if the epoch that has it was not admitted.
    fn occupant(&self, node: NodeId) -> Option<Occupant> {
        self.occupants.borrow().get(&node).cloned()
    }

    fn host_of(&self, service: Role) -> Option<Role> {
        match service {
            Role::Node(node) => self.occupant(node).map(|occupant| occupant.host),
            Role::Chain => Some(service),
            // The scenario is the client.
            Role::Gateway => None,
        }
    }

    fn abort(&self, host: Role) {
        if let Some(serving) = self.running.borrow_mut().remove(&host) {
            serving.abort();
        }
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
        if let Some(host) = self.host_of(service) {
            self.abort(host);
        }
        match service {
            Role::Node(node) if wipe => {
                let mut occupants = self.occupants.borrow_mut();
                occupants
                    .entry(node)
                    .and_modify(|occupant| occupant.disk = Arc::default());
            }
            Role::Chain if wipe => *self.log.borrow_mut() = Arc::default(),
            _ => {}
        }
    }

    fn start(&self, service: Role) -> Result<(), CallError> {
        let is_down = |host: &Role| !self.running.borrow().contains_key(host);
        let Some(host) = self.host_of(service).filter(is_down) else {
            return Ok(());
        };
        let serving = match service {
            Role::Node(node) if let Some(occupant) = self.occupant(node) => {
                self.start_node(occupant)?
            }
            _ => self.start_chain()?,
        };
        self.running.borrow_mut().insert(host, serving);
        Ok(())
    }

    fn seat(&self, change: &EpochChange) -> Result<(), CallError> {
        let epoch = change.submission.proposal.motion().epoch;
        let past_the_end = NodeId::at(change.thresholds.nodes());
        let mut leavers = Vec::from_iter(
            self.occupants
                .borrow_mut()
                .split_off(&past_the_end)
                .into_values(),
        );
        for joiner in &change.joiners {
            let occupant = Occupant::new(joiner.host, &joiner.key);
            leavers.extend(self.occupants.borrow_mut().insert(joiner.node, occupant));
            Power::start(self, Role::Node(joiner.node))?;
        }
        let hosts = leavers.into_iter().map(|leaver| (epoch, leaver.host));
        self.leavers.borrow_mut().extend(hosts);
        Ok(())
    }

    fn dismiss(&self, epoch: EpochNumber) {
        for (_, host) in self
            .leavers
            .borrow_mut()
            .extract_if(.., |(of, _)| *of <= epoch)
        {
            self.abort(host);
        }
    }
}

impl Arena for Simulation<'_> {
    const IS_LIVE: bool = false;

    fn connector(&self) -> &Connector {
        &self.connector
    }

    async fn set_misconduct(&self, nodes: &[NodeId], misconduct: &Misconduct) -> Refusals {
        for occupant in nodes.iter().filter_map(|&node| self.occupant(node)) {
            occupant.controls.set_misconduct(misconduct.clone());
        }
        Refusals::new()
    }

    async fn set_link(&self, nodes: &[NodeId], link: LinkState) -> Refusals {
        for occupant in nodes.iter().filter_map(|&node| self.occupant(node)) {
            occupant.controls.cable.set(link);
        }
        Refusals::new()
    }

    fn power(&self) -> Option<&dyn Power> {
        Some(self)
    }
}
