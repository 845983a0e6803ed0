//! The services that a trial runs on: the cluster, or a deployment that is started beside it.

use std::sync::Arc;

use serde::Serialize;

use super::costs::Rivals;
use crate::base::EpochNumber;
use crate::client::Client;
use crate::cluster::folder::Cluster;
use crate::coding::Header;
use crate::planner::Plan;
use crate::protocol::{CallError, Deployment, DeploymentFile, Deployments, Scheme};
use crate::transport::Connector;

/// A deployment, and the way to its running services.
pub struct Site {
    /// The deployment as it is stored.
    pub file: DeploymentFile,
    /// The plan that it was made from.
    pub plan: Plan,
    /// Its epoch.
    pub epoch: EpochNumber,
    /// Those of every epoch, and the file of the first.
    pub deployments: Deployments,
    founding: DeploymentFile,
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
    /// The same nodes, for a block that was coded by `plan`, which may be an earlier epoch's.
    pub fn with_coding_of(&self, plan: &Plan) -> Self {
        Self {
            nodes: self.nodes,
            faulty: self.faulty,
            quorum: self.quorum,
            ..Self::of(plan)
        }
    }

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
            guarantee: guarantee.describe(thresholds),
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
            epoch: EpochNumber::FIRST,
            deployments: file.deployment().into(),
            founding: file.clone(),
            file,
            plan,
            connector,
        }
    }

    /// The site of the epoch that `cluster` has caught up with.
    pub fn of(cluster: &Cluster, connector: &Connector) -> Self {
        Self {
            epoch: cluster
                .deployments
                .register()
                .epoch_of(cluster.deployment())
                .number,
            deployments: cluster.deployments.clone(),
            founding: cluster.founding.clone(),
            ..Self::new(cluster.file.clone(), cluster.aim(connector))
        }
    }

    /// The plan of the epoch that a block is of.
    pub fn plan_of(&self, header: &Header) -> Plan {
        let epoch = self.deployments.register().find(header.deployment());
        let proposal = epoch.and_then(|epoch| epoch.proposal);
        Plan::of(proposal.as_ref().map_or(&self.founding, |it| it.file()))
    }

    /// What its services agree on.
    pub fn deployment(&self) -> &Arc<Deployment> {
        self.file.deployment()
    }

    /// A client that remembers nothing, so that it asks a liar as readily as a newcomer would.
    pub fn client(&self) -> Result<Client, CallError> {
        Client::connect(&self.connector, self.deployments.clone())
    }
}
