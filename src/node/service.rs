//! A whole node: its RPCs, and the tasks that run beside them.

use std::sync::Arc;

use tokio::task::JoinSet;
use tonic::service::Routes;

use super::behaviour::{Behaviour, Switch};
use super::condition::Node;
use super::faults::{FaultCalls, MAX_FAULT_MESSAGE_BYTES};
use super::following::follow;
use super::healing::{Pace, heal, scrub};
use super::honest::HonestNode;
use super::reporting::{report, take_seats};
use super::rpcs::{Health, NodeCalls};
use super::surroundings::Surroundings;
use super::upkeep::{close, keep_house};
use crate::base::NodeName;
use crate::protocol::{Deployments, SecretKey};
use crate::store::node::NodeStore;
use crate::transport::backup::Backups;
use crate::transport::berths::ExtraBerths;
use crate::transport::messages::MAX_MESSAGE_BYTES;
use crate::transport::pb::fault_server::{self, FaultServer};
use crate::transport::pb::node_server::{self, NodeServer};
use crate::transport::server::{Host, ServeError};
use crate::transport::{beside, health};

/// A whole node, ready to be served.
pub struct NodeService {
    node: Arc<Node>,
    behaviour: Arc<dyn Behaviour>,
    switch: Option<Arc<dyn Switch>>,
    /// `None` if it does nothing between calls.
    pace: Option<Pace>,
}

impl NodeService {
    /// An honest node with this store. `key` is that of the store's node.
    pub fn new(key: SecretKey, store: Arc<NodeStore>, surroundings: Arc<Surroundings>) -> Self {
        let node = Node::new(store.node(), store, surroundings);
        Self {
            behaviour: Arc::new(HonestNode::new(node.clone(), key)),
            node,
            switch: None,
            pace: Some(Pace::default()),
        }
    }

    /// Which node it is.
    pub fn name(&self) -> NodeName {
        self.node.name
    }

    /// The deployments that it serves.
    pub fn deployments(&self) -> &Deployments {
        &self.node.surroundings.deployments
    }

    /// What answers its calls so far, for a wrapper to pass them on to.
    pub fn behaviour(&self) -> Arc<dyn Behaviour> {
        self.behaviour.clone()
    }

    /// Has `behaviour` answer its calls instead.
    pub fn with_behaviour(self, behaviour: Arc<dyn Behaviour>) -> Self {
        Self { behaviour, ..self }
    }

    /// Also offers `switch`, to any caller, and puts the node behind its cable.
    pub fn with_switch(mut self, switch: Arc<dyn Switch>) -> Self {
        self.switch = Some(switch);
        self
    }

    /// Has it heal at this pace.
    pub fn with_pace(mut self, pace: Pace) -> Self {
        self.pace = Some(pace);
        self
    }

    /// Has it do nothing between calls. It does not follow the log, so its shares neither expire
    /// nor leave the quotas, and it sends no byte that a caller has not asked for.
    pub fn without_upkeep(mut self) -> Self {
        self.pace = None;
        self
    }

    /// Serves until the host is stopped.
    pub async fn serve(self, host: Host) -> Result<(), ServeError> {
        let Self {
            node,
            behaviour,
            switch,
            pace,
        } = self;
        let mut names = vec![node_server::SERVICE_NAME];
        names.extend(switch.as_ref().map(|_| fault_server::SERVICE_NAME));
        let health = Health {
            node: node.clone(),
            switch: switch.clone(),
            reporter: health::Health::new(names).await,
        };
        health.clone().update().await;

        // Dropping the set ends its tasks.
        let mut tasks = JoinSet::new();
        if let Some(pace) = pace {
            let health = health.clone();
            tasks.spawn(keep_house(node.clone(), move || health.clone().update()));
            tasks.spawn(follow(node.clone()));
            tasks.spawn(take_seats(node.clone(), behaviour.clone()));
            tasks.spawn(report(node.clone(), behaviour.clone()));
            if pace.heal_percent > 0 {
                tasks.spawn(heal(node.clone(), behaviour.clone(), pace.heal_percent));
            }
            if pace.scrub_bytes_per_second > 0 {
                tasks.spawn(scrub(node.clone(), pace.scrub_bytes_per_second));
            }
        }

        let calls = NodeCalls {
            node: node.clone(),
            behaviour,
            switch: switch.clone(),
            backups: Backups::new(node.surroundings.timing),
            stop: host.stop.clone(),
        };
        let mut routes =
            Routes::new(NodeServer::new(calls).max_decoding_message_size(MAX_MESSAGE_BYTES));
        let reporter = health.reporter.clone();
        let cable = switch.as_ref().map(|switch| switch.cable().clone());
        if let Some(switch) = switch {
            let faults = FaultServer::new(FaultCalls { switch, health });
            routes = routes.add_service(faults.max_decoding_message_size(MAX_FAULT_MESSAGE_BYTES));
        }
        let serving = host.serve_behind(cable, routes, reporter, ExtraBerths::default());
        let served = beside(&mut tasks, serving).await;
        tasks.shutdown().await;
        close(&node).await;
        served
    }
}
