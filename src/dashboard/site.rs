//! The services that a trial runs on: the cluster, or a deployment that is started beside it.

use std::sync::Arc;

use serde::Serialize;

use super::costs::Rivals;
use crate::client::Client;
use crate::planner::Plan;
use crate::protocol::{CallError, Deployment, DeploymentFile, Scheme};
use crate::transport::Connector;

/// A deployment, and the way to its running services.
pub struct Site {
    /// The deployment as it is stored.
    pub file: DeploymentFile,
    /// The plan that it was made from.
    pub plan: Plan,
    /// The way to its services.
    pub connector: Arc<Connector>,
    /// The other schemes on a committee of its size.
    pub rivals: Arc<Rivals>,
}

/// What the page says of a deployment.
#[derive(Debug, Clone, Serialize)]
pub struct SiteFacts {
    /// N.
    pub nodes: usize,
    /// f.
    pub faulty: usize,
    quorum: usize,
    /// How it codes and assigns.
    pub scheme: Scheme,
    /// Whether blocks are coded as shards, and not as a tree.
    has_shards: bool,
    guarantee: String,
    /// Whether it promises nothing.
    is_unsafe: bool,
}

impl SiteFacts {
    /// Those of a deployment with this plan.
    pub fn of(plan: &Plan) -> Self {
        let thresholds = plan.thresholds();
        let guarantee = plan.guarantee();
        Self {
            nodes: thresholds.nodes(),
            faulty: thresholds.faulty(),
            quorum: thresholds.quorum(),
            scheme: plan.scheme(),
            has_shards: plan.tree().is_none(),
            guarantee: guarantee.to_string(),
            is_unsafe: guarantee.is_void(),
        }
    }
}

impl Site {
    /// The site of a deployment whose services `connector` reaches.
    pub fn new(file: DeploymentFile, connector: Arc<Connector>) -> Self {
        let plan = Plan::of(&file);
        Self {
            rivals: Arc::new(Rivals::of(plan.clone())),
            file,
            plan,
            connector,
        }
    }

    /// What its services agree on.
    pub fn deployment(&self) -> &Arc<Deployment> {
        self.file.deployment()
    }

    /// A client that remembers nothing, so that it asks a liar as readily as a newcomer would.
    pub fn client(&self) -> Result<Client, CallError> {
        Client::connect(&self.connector, self.deployment().clone().into())
    }
}
