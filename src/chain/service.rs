//! The chain's gRPC service: one trusted process that stands in for a blockchain.

use std::convert::Infallible;
use std::sync::Arc;

use tokio::task::JoinSet;
use tokio::time::{Instant, sleep};
use tonic::service::Routes;

use super::berths::{followers, reserve_for_nodes};
use super::checking::{Recovery, check};
use super::clock::HEARTBEAT;
use super::rpcs::ChainCalls;
use super::state::{ChainSetup, Memo, StartError, State};
use crate::protocol::epochs::Proposal;
use crate::telemetry::alarms::{Alarm, Alarms};
use crate::transport::berths::ExtraBerths;
use crate::transport::health::Health;
use crate::transport::messages::MAX_MESSAGE_BYTES;
use crate::transport::pb::chain_server::{self, ChainServer};
use crate::transport::server::{Host, ServeError};
use crate::transport::{Connector, beside, offload, rest_after};

/// A whole chain, ready to be served.
pub struct ChainService {
    calls: ChainCalls,
    check: Option<(Arc<Connector>, Recovery)>,
    lead: Option<Arc<Proposal>>,
}

impl ChainService {
    /// A chain that checks its log against the nodes that `connector` reaches. It refuses a
    /// committee whose keys lack proofs of possession, which takes half a millisecond a node to
    /// find out.
    pub fn new(
        setup: ChainSetup,
        connector: Arc<Connector>,
        recovery: Recovery,
    ) -> Result<Self, StartError> {
        Ok(Self {
            calls: ChainCalls::new(setup)?,
            check: Some((connector, recovery)),
            lead: None,
        })
    }

    /// The same for a chain that is born and dies with its nodes, and so has nothing to check.
    pub fn newborn(setup: ChainSetup) -> Result<Self, StartError> {
        let calls = ChainCalls::new(setup)?;
        calls.state.finish_check(None)?;
        Ok(Self {
            calls,
            check: None,
            lead: None,
        })
    }

    /// Has it ask the members of this proposal for the epochs, before it checks its log. The
    /// proposal must fit the cluster.
    pub fn with_lead(self, lead: Option<Arc<Proposal>>) -> Self {
        Self { lead, ..self }
    }

    /// Has `memo` keep the epochs that it has, and all that follow. Without them, a chain that has
    /// lost its store would check itself against the founders, who may have left and hold nothing.
    pub fn with_memo(self, memo: Memo) -> Self {
        let state = &self.calls.state;
        let register = state.deployments.register();
        if register.digest().is_some() {
            memo(&register);
        }
        _ = state.memo.set(memo);
        self
    }

    /// Its alarms, for what only its process knows.
    pub fn alarms(&self) -> &Alarms {
        &self.calls.state.alarms
    }

    /// Serves until the host is stopped.
    pub async fn serve(mut self, host: Host) -> Result<(), ServeError> {
        let state = self.calls.state.clone();
        let berths = ExtraBerths::default();
        berths.set_in_all(followers(&state.deployments.register()));

        // Dropping the set ends its tasks.
        let mut upkeep = JoinSet::new();
        if let Some((connector, recovery)) = self.check {
            self.calls.connector = Some(connector.clone());
            let deployments = state.deployments.clone();
            upkeep.spawn(reserve_for_nodes(
                deployments,
                connector.clone(),
                host.limits,
                berths.clone(),
            ));
            upkeep.spawn(check(state.clone(), connector, recovery, self.lead));
        }
        let health = Health::new(vec![chain_server::SERVICE_NAME]).await;
        let beating = beat(state, health.clone());
        upkeep.spawn(async { match beating.await {} });

        self.calls.stop = host.stop.clone();
        self.calls.has_roles = host.has_roles();
        let server = ChainServer::new(self.calls).max_decoding_message_size(MAX_MESSAGE_BYTES);
        beside(&mut upkeep, host.serve(Routes::new(server), health, berths)).await
    }
}

/// Keeps the time going, the followers told and the health check true.
async fn beat(state: Arc<State>, health: Health) -> Infallible {
    loop {
        let started = Instant::now();
        let beating = state.clone();
        offload(move || {
            if beating.tick().is_err() {
                // Or they would take it for dead.
                beating.publish();
            }
            beating.check_disk();
        })
        .await;
        health.report(!state.alarms.has_disk_trouble()).await;
        let is_failing = state.alarms.is_raised(Alarm::DiskFailing);
        sleep(rest_after(started, HEARTBEAT, is_failing)).await;
    }
}
