//! A node's RPCs, over any behaviour.

use std::sync::Arc;

use bytes::Bytes;
use futures_util::stream::{BoxStream, StreamExt, TryStreamExt};
use tokio_util::sync::CancellationToken;
use tonic::{Request, Response, Status, Streaming};

use super::behaviour::{Behaviour, Offer, Switch};
use super::condition::Node;
use crate::base::{Height, NodeId, Tier, Time};
use crate::coding::{Header, Listing};
use crate::protocol::pages::Page;
use crate::protocol::{CallError, Cause, Deployment};
use crate::store::node::NodeSource;
use crate::transport::backup::{BackupStream, Backups};
use crate::transport::health;
use crate::transport::messages::{
    alarms_field, alarms_response, deployment_field, marks_field, named_deployment, other_node,
    outline_field, read_commitment,
};
use crate::transport::pb::node_server;
use crate::transport::pb::offer::Block;
use crate::transport::pb::store_request::Part;
use crate::transport::progress::Pacing;
use crate::transport::proposals::{self, Chunks};
use crate::transport::{Peer, offload, pb};

/// The RPCs of `cito.v1.Node`.
pub(super) struct NodeCalls {
    pub node: Arc<Node>,
    pub behaviour: Arc<dyn Behaviour>,
    pub switch: Option<Arc<dyn Switch>>,
    pub backups: Backups,
    pub stop: CancellationToken,
}

impl NodeCalls {
    /// Its number in the deployment that a request names.
    fn number_in(&self, field: &[u8]) -> Result<NodeId, CallError> {
        let deployments = &self.node.surroundings.deployments;
        let number = deployments.number_in(&*named_deployment(deployments, field)?, self.node.name);
        number.ok_or_else(|| Cause::OtherDeployment.because("it is no member of that deployment"))
    }

    /// The deployment that a request for its status names, or else the earliest that has it, which
    /// is what a caller of release 1 expects. Each with its number there.
    fn place(&self, field: &[u8]) -> Option<(Arc<Deployment>, NodeId)> {
        let deployments = &self.node.surroundings.deployments;
        let named = named_deployment(deployments, field)
            .ok()
            .filter(|_| !field.is_empty());
        let register = deployments.register();
        let mut candidates = named
            .into_iter()
            .chain(register.epochs().map(|it| it.deployment));
        candidates.find_map(|it| Some((it.clone(), register.number_in(&it, self.node.name)?)))
    }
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
        let peer = Peer::of(&request);
        let mut parts = request.into_inner();
        let first = Pacing::first(&peer, self.node.surroundings.timing, &mut parts);
        let offer = read_offer(first.await?)?;
        let frames = parts.map(|request| match request?.part {
            Some(Part::Frame(frame)) => Ok(frame.into()),
            _ => Err(Cause::Invalid.because("only frames may follow the offer")),
        });
        let signature = self.behaviour.store(peer, offer, frames.boxed()).await?;
        Ok(Response::new(pb::StoreResponse {
            signature: Bytes::copy_from_slice(&signature),
        }))
    }

    type FetchStream = BoxStream<'static, Result<pb::Frame, Status>>;

    async fn fetch(
        &self,
        request: Request<pb::FetchRequest>,
    ) -> Result<Response<Self::FetchStream>, Status> {
        let peer = Peer::of(&request);
        let request = request.into_inner();
        let wanted: Vec<Listing> = request.batches.into_iter().map(Listing::from).collect();
        // Otherwise a short request could ask for the share many times over.
        if !Listing::are_disjoint(&wanted) {
            return Err(Status::invalid_argument(
                "a request has at most one batch for each layer, ascending",
            ));
        }
        let commitment = read_commitment(&request.commitment)?;
        let frames = self.behaviour.fetch(peer, commitment, wanted).await?;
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
        let (deployment, node) = self.place(&request.get_ref().deployment).unzip();
        Ok(Response::new(pb::NodeStatusResponse {
            deployment: deployment
                .map(|it| deployment_field(&it))
                .unwrap_or_default(),
            node: node.map_or(0, NodeId::number),
            shares: status.usage.shares,
            stored_bytes: status.usage.bytes,
            uncommitted_bytes: status.usage.uncommitted_bytes,
            held_symbols: status.held_symbols,
            mode: status.mode.unwrap_or_default(),
            version: status.version.unwrap_or_default(),
            can_vote: status.can_vote,
            height: Height::number_or_zero(status.height),
            time: status.time.map_or(0, Time::millis),
            lacking: status.usage.lacking,
            exposed_until: status.exposed_until.map_or(0, Time::millis),
            alarms: alarms_field(status.alarms),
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

    async fn scrub(
        &self,
        request: Request<pb::ScrubRequest>,
    ) -> Result<Response<pb::ScrubResponse>, Status> {
        let report = self.behaviour.scrub(request.into_inner().cursor).await?;
        Ok(Response::new(pb::ScrubResponse {
            cursor: report.cursor,
            damaged: report.damaged,
        }))
    }

    async fn log(
        &self,
        request: Request<pb::LogRequest>,
    ) -> Result<Response<pb::LogResponse>, Status> {
        let request = request.into_inner();
        let node = self.number_in(&request.deployment)?;
        let copy = self.behaviour.log(request.after.map(Height::new)).await?;
        let latest = copy.latest.map(|head| Page::from(head).encode());
        Ok(Response::new(pb::LogResponse {
            node: node.number(),
            outline: outline_field(self.node.surroundings.deployments.register().outline()),
            latest: latest.unwrap_or_default().into(),
            marks: marks_field(&copy.marks),
            pages: copy.pages,
        }))
    }

    async fn alarms(
        &self,
        request: Request<pb::AlarmsRequest>,
    ) -> Result<Response<pb::AlarmsResponse>, Status> {
        let deployments = &self.node.surroundings.deployments;
        named_deployment(deployments, &request.get_ref().deployment)?;
        let mut alarms = self.node.alarms.list();
        alarms.extend(self.switch.iter().flat_map(|switch| switch.alarms()));
        Ok(Response::new(alarms_response(alarms)))
    }

    type BackupStream = BackupStream;

    async fn backup(
        &self,
        request: Request<pb::BackupRequest>,
    ) -> Result<Response<BackupStream>, Status> {
        let request = request.into_inner();
        let id = self.number_in(&request.deployment)?;
        if request.node.is_some_and(|meant| meant != id.number()) {
            return Err(Status::invalid_argument(other_node(id.number())));
        }
        // A behaviour that refuses to show its log, as a crashed one does, shows no store either.
        self.behaviour.log(None).await?;
        let store = self.node.store.clone();
        let source = offload(|| NodeSource::new(store).map_err(CallError::from)).await?;
        Ok(self.backups.send(source, &self.stop)?)
    }

    type ProposalStream = Chunks;

    async fn proposal(
        &self,
        request: Request<pb::ProposalRequest>,
    ) -> Result<Response<Chunks>, Status> {
        let register = self.node.surroundings.deployments.register();
        Ok(Response::new(proposals::serve(
            &register,
            request.get_ref(),
        )?))
    }
}

/// What a node answers to the standard health check.
#[derive(Clone)]
pub(super) struct Health {
    pub node: Arc<Node>,
    pub switch: Option<Arc<dyn Switch>>,
    pub reporter: health::Health,
}

impl Health {
    /// A node whose disk takes no writes is not serving, and one that plays dead must look it.
    pub async fn update(self) {
        let plays_dead = self.switch.is_some_and(|switch| switch.plays_dead());
        let is_serving = !plays_dead && !self.node.alarms.has_disk_trouble();
        self.reporter.report(is_serving).await;
    }
}
