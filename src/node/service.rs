//! A node's gRPC service, over any behaviour.

use std::sync::Arc;

use bytes::Bytes;
use futures_util::stream::{BoxStream, StreamExt, TryStreamExt};
use tokio::task::JoinSet;
use tonic::service::Routes;
use tonic::{Request, Response, Status, Streaming};
use tonic_health::ServingStatus;
use tonic_health::server::HealthReporter;

use super::behaviour::{Behaviour, Offer, Switch};
use super::honest::HonestNode;
use super::settling::Settler;
use super::surroundings::Surroundings;
use crate::base::{DeploymentDigest, Height, NodeId, Tier, Time};
use crate::coding::{Header, Listing};
use crate::protocol::{CallError, Cause, SecretKey};
use crate::store::Table;
use crate::store::shares::ShareStore;
use crate::transport::messages::{MAX_MESSAGE_BYTES, deployment_field, read_commitment};
use crate::transport::pb::fault_server::{self, FaultServer};
use crate::transport::pb::node_server::{self, NodeServer};
use crate::transport::pb::offer::Block;
use crate::transport::pb::store_request::Part;
use crate::transport::server::{Host, ServeError, account_of};
use crate::transport::{pb, within};

/// The longest request to change the mode.
const MAX_FAULT_MESSAGE_BYTES: usize = 1024;

/// A whole node, ready to be served.
pub struct NodeService {
    calls: NodeCalls,
    switch: Option<Arc<dyn Switch>>,
    settler: Option<Settler>,
}

impl NodeService {
    /// An honest node, whose shares are in `table`. `key` is that of member `id`.
    pub fn new(
        id: NodeId,
        key: SecretKey,
        table: Arc<dyn Table>,
        surroundings: Arc<Surroundings>,
    ) -> Self {
        let deployments = surroundings.deployments.clone();
        let shares = Arc::new(ShareStore::new(
            deployments,
            table,
            surroundings.limits.quotas(),
        ));
        let honest = HonestNode::new(id, key, shares.clone(), surroundings.clone());
        let settler = Settler {
            node: id,
            shares,
            surroundings: surroundings.clone(),
        };
        Self {
            calls: NodeCalls {
                id,
                behaviour: Arc::new(honest),
                surroundings,
            },
            switch: None,
            settler: Some(settler),
        }
    }

    /// The deployment that new blocks go to.
    pub fn deployment(&self) -> DeploymentDigest {
        self.calls.surroundings.deployments.current().digest()
    }

    /// What answers its calls so far, for a wrapper to pass them on to.
    pub fn behaviour(&self) -> Arc<dyn Behaviour> {
        self.calls.behaviour.clone()
    }

    /// Has `behaviour` answer its calls instead.
    pub fn with_behaviour(mut self, behaviour: Arc<dyn Behaviour>) -> Self {
        self.calls.behaviour = behaviour;
        self
    }

    /// Also offers `switch`, to any caller.
    pub fn with_switch(mut self, switch: Arc<dyn Switch>) -> Self {
        self.switch = Some(switch);
        self
    }

    /// Never asks the chain about its shares, so they neither expire nor leave the quotas.
    pub fn without_settling(mut self) -> Self {
        self.settler = None;
        self
    }

    /// Serves until the host is stopped.
    pub async fn serve(self, host: Host) -> Result<(), ServeError> {
        // Dropping the set ends the task.
        let mut upkeep = JoinSet::new();
        if let Some(settler) = self.settler {
            upkeep.spawn(settler.run());
        }
        let health = HealthReporter::new();
        let behaviour = self.calls.behaviour.clone();
        let mut names = vec![node_server::SERVICE_NAME];
        let mut routes =
            Routes::new(NodeServer::new(self.calls).max_decoding_message_size(MAX_MESSAGE_BYTES));
        if let Some(switch) = self.switch {
            let faults = FaultCalls {
                switch,
                behaviour,
                health: health.clone(),
            };
            faults.report_health().await;
            names.push(fault_server::SERVICE_NAME);
            routes = routes.add_service(
                FaultServer::new(faults).max_decoding_message_size(MAX_FAULT_MESSAGE_BYTES),
            );
        }
        host.serve(routes, &names, health).await
    }
}

/// The RPCs of `cito.v1.Node`.
struct NodeCalls {
    id: NodeId,
    behaviour: Arc<dyn Behaviour>,
    surroundings: Arc<Surroundings>,
}

/// Reads an upload's first message.
fn read_offer(first: Option<pb::StoreRequest>) -> Result<Offer, CallError> {
    let Some(Part::Offer(pb::Offer {
        block: Some(block),
        tier,
        deadline,
    })) = first.and_then(|request| request.part)
    else {
        return Err(Cause::Invalid.because("an upload starts with an offer that names a block"));
    };
    let (commitment, header) = match block {
        Block::Header(bytes) => {
            let header = Header::decode(bytes)?;
            (header.commitment(), Some(header))
        }
        Block::Commitment(bytes) => (read_commitment(&bytes)?, None),
    };
    let Ok(tier) = u8::try_from(tier) else {
        return Err(Cause::Invalid.because(format!("the deployment has no tier {tier}")));
    };
    Ok(Offer {
        commitment,
        header,
        tier: Tier::new(tier),
        deadline: Time::from_millis(deadline),
    })
}

#[tonic::async_trait]
impl node_server::Node for NodeCalls {
    async fn store(
        &self,
        request: Request<Streaming<pb::StoreRequest>>,
    ) -> Result<Response<pb::StoreResponse>, Status> {
        let account = account_of(&request);
        let mut parts = request.into_inner();
        let first = async { Ok(parts.message().await?) };
        let offer = read_offer(within(self.surroundings.timing.call(0), first).await?)?;
        let frames = parts.map(|request| match request?.part {
            Some(Part::Frame(frame)) => Ok(frame.into()),
            _ => Err(Cause::Invalid.because("only frames may follow the offer")),
        });
        let signature = self.behaviour.store(account, offer, frames.boxed()).await?;
        Ok(Response::new(pb::StoreResponse {
            signature: Bytes::copy_from_slice(&signature),
        }))
    }

    type FetchStream = BoxStream<'static, Result<pb::Frame, Status>>;

    async fn fetch(
        &self,
        request: Request<pb::FetchRequest>,
    ) -> Result<Response<Self::FetchStream>, Status> {
        let account = account_of(&request);
        let request = request.into_inner();
        let wanted: Vec<Listing> = request.batches.into_iter().map(Listing::from).collect();
        // Otherwise a short request could ask for the share many times over.
        if !Listing::are_disjoint(&wanted) {
            return Err(Status::invalid_argument(
                "a request has at most one batch for each layer, ascending",
            ));
        }
        let commitment = read_commitment(&request.commitment)?;
        let frames = self.behaviour.fetch(account, commitment, wanted).await?;
        Ok(Response::new(
            frames.map_ok(pb::Frame::from).map_err(Status::from).boxed(),
        ))
    }

    async fn status(
        &self,
        request: Request<pb::NodeStatusRequest>,
    ) -> Result<Response<pb::NodeStatusResponse>, Status> {
        let commitment = match &request.get_ref().commitment[..] {
            [] => None,
            field => Some(read_commitment(field)?),
        };
        let status = self.behaviour.status(commitment).await?;
        Ok(Response::new(pb::NodeStatusResponse {
            deployment: deployment_field(self.surroundings.deployments.current()),
            node: self.id.number(),
            shares: status.usage.shares,
            stored_bytes: status.usage.bytes,
            uncommitted_bytes: status.usage.uncommitted_bytes,
            held_symbols: status.held_symbols,
            mode: status.mode.unwrap_or_default(),
        }))
    }

    async fn repair(
        &self,
        request: Request<pb::RepairRequest>,
    ) -> Result<Response<pb::RepairResponse>, Status> {
        let repaired = self
            .behaviour
            .repair(Height::new(request.get_ref().after))
            .await?;
        Ok(Response::new(pb::RepairResponse {
            reached: repaired.reached.number(),
            rebuilt: repaired.rebuilt,
            intact: repaired.intact,
            skipped: repaired.skipped,
            stalled: repaired.stalled,
            stood_in: repaired.stood_in,
            not_owed: repaired.not_owed,
        }))
    }
}

/// The RPC of `cito.v1.Fault`.
struct FaultCalls {
    switch: Arc<dyn Switch>,
    behaviour: Arc<dyn Behaviour>,
    health: HealthReporter,
}

impl FaultCalls {
    /// A node that plays dead must look dead to a health check too.
    async fn report_health(&self) {
        let status = match self.behaviour.status(None).await {
            Ok(_) => ServingStatus::Serving,
            Err(_) => ServingStatus::NotServing,
        };
        self.health.set_service_status("", status).await;
    }
}

#[tonic::async_trait]
impl fault_server::Fault for FaultCalls {
    async fn set_mode(
        &self,
        request: Request<pb::SetModeRequest>,
    ) -> Result<Response<pb::SetModeResponse>, Status> {
        self.switch.set_mode(&request.get_ref().mode)?;
        self.report_health().await;
        Ok(Response::new(pb::SetModeResponse {}))
    }
}
