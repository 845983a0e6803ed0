//! A node's gRPC service, over any behaviour.

use std::sync::Arc;

use bytes::Bytes;
use futures_util::stream::{BoxStream, StreamExt, TryStreamExt};
use serde::Serialize;
use tonic::service::Routes;
use tonic::{Request, Response, Status, Streaming};
use tonic_health::ServingStatus;
use tonic_health::server::HealthReporter;

use crate::base::NodeId;
use crate::coding::cit::{Batch, Commitment, Header};
use crate::protocol::{Signature, Time};
use crate::store::shares::Usage;
use crate::transport::error::{commitment_from, within};
use crate::transport::frames::Frames;
use crate::transport::link::{MAX_MESSAGE_BYTES, Network};
use crate::transport::pb::fault_server::FaultServer;
use crate::transport::pb::node_server::NodeServer;
use crate::transport::pb::offer::Block;
use crate::transport::pb::store_request::Part;
use crate::transport::pb::{fault_server, node_server};
use crate::transport::server::{Host, ServeError, client_of};
use crate::transport::{CallError, Cause, pb};

/// What a client asks a node to vote for.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Offer {
    pub commitment: Commitment,
    /// Left out if the node holds it already.
    pub header: Option<Header>,
    pub tier: u8,
    pub deadline: Time,
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct NodeStatus {
    pub usage: Usage,
    /// Of the block that was asked about.
    pub held_symbols: u32,
    /// Set if the node allows faults.
    pub mode: Option<String>,
}

/// How far a repair got, and what became of the blocks on the way.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize)]
pub struct Repaired {
    #[serde(rename = "height")]
    pub reached: u64,
    pub rebuilt: u64,
    pub intact: u64,
    pub skipped: u64,
    pub stalled: u64,
}

/// What a node does with each call. `client` names whom to charge.
#[tonic::async_trait]
pub trait Behaviour: Send + Sync {
    async fn store(
        &self,
        client: String,
        offer: Offer,
        frames: Frames,
    ) -> Result<Signature, CallError>;
    async fn fetch(
        &self,
        client: String,
        commitment: Commitment,
        batches: Vec<Batch>,
    ) -> Result<Frames, CallError>;
    async fn status(&self, commitment: Option<Commitment>) -> Result<NodeStatus, CallError>;
    async fn repair(&self, after: u64) -> Result<Repaired, CallError>;
}

/// The control that a node started with `--allow-faults` offers.
pub trait Switch: Send + Sync {
    fn set_mode(&self, mode: &str) -> Result<(), CallError>;
}

#[derive(Clone)]
pub struct NodeService {
    pub network: Arc<Network>,
    pub node: NodeId,
    pub behaviour: Arc<dyn Behaviour>,
    pub switch: Option<Arc<dyn Switch>>,
}

impl NodeService {
    pub async fn serve(self, host: Host) -> Result<(), ServeError> {
        let (health, mut names) = (HealthReporter::new(), vec![node_server::SERVICE_NAME]);
        let mut routes =
            Routes::new(NodeServer::new(self.clone()).max_decoding_message_size(MAX_MESSAGE_BYTES));
        if let Some(switch) = self.switch {
            let faults = Faults {
                switch,
                behaviour: self.behaviour,
                health: health.clone(),
            };
            faults.report_health().await;
            names.push(fault_server::SERVICE_NAME);
            routes = routes.add_service(FaultServer::new(faults).max_decoding_message_size(1024));
        }
        host.serve(routes, &names, health).await
    }
}

fn offer_from(request: Option<pb::StoreRequest>) -> Result<Offer, CallError> {
    let Some(Part::Offer(pb::Offer {
        block: Some(block),
        tier,
        deadline,
    })) = request.and_then(|request| request.part)
    else {
        return Err(Cause::Invalid.because("an upload starts with an offer that names a block"));
    };
    let (commitment, header) = match block {
        Block::Header(bytes) => {
            Header::decode(bytes).map(|header| (header.commitment(), Some(header)))?
        }
        Block::Commitment(bytes) => (commitment_from(&bytes)?, None),
    };
    let tier = tier
        .try_into()
        .map_err(|_| Cause::Invalid.because(format!("the deployment has no tier {tier}")))?;
    Ok(Offer {
        commitment,
        header,
        tier,
        deadline,
    })
}

#[tonic::async_trait]
impl node_server::Node for NodeService {
    async fn store(
        &self,
        request: Request<Streaming<pb::StoreRequest>>,
    ) -> Result<Response<pb::StoreResponse>, Status> {
        let client = client_of(&request);
        let mut parts = request.into_inner();
        let offer = offer_from(
            within(self.network.timing.call(0), async {
                Ok(parts.message().await?)
            })
            .await?,
        )?;
        let frames = parts.map(|request| match request?.part {
            Some(Part::Frame(frame)) => Ok(frame.into()),
            _ => Err(Cause::Invalid.because("only frames may follow the offer")),
        });
        let signature = self.behaviour.store(client, offer, frames.boxed()).await?;
        Ok(Response::new(pb::StoreResponse {
            signature: Bytes::copy_from_slice(&signature),
        }))
    }

    type FetchStream = BoxStream<'static, Result<pb::Frame, Status>>;

    async fn fetch(
        &self,
        request: Request<pb::FetchRequest>,
    ) -> Result<Response<Self::FetchStream>, Status> {
        let client = client_of(&request);
        let pb::FetchRequest {
            commitment,
            batches,
        } = request.into_inner();
        // With one batch a layer, a request cannot ask for more than the share.
        if !batches.is_sorted_by(|a, b| a.layer < b.layer) {
            return Err(Status::invalid_argument(
                "a request has at most one batch for each layer, ascending",
            ));
        }
        let shape = self.network.deployment.shape();
        let batches = batches
            .into_iter()
            .map(|batch| Batch::new(shape, batch.layer as usize, batch.indices));
        let batches = batches.collect::<Result<_, _>>().map_err(CallError::from)?;
        let frames = self
            .behaviour
            .fetch(client, commitment_from(&commitment)?, batches)
            .await?;
        Ok(Response::new(
            frames.map_ok(Into::into).map_err(Into::into).boxed(),
        ))
    }

    async fn status(
        &self,
        request: Request<pb::NodeStatusRequest>,
    ) -> Result<Response<pb::NodeStatusResponse>, Status> {
        let asked = Some(&request.get_ref().commitment).filter(|bytes| !bytes.is_empty());
        let NodeStatus {
            usage,
            held_symbols,
            mode,
        } = self
            .behaviour
            .status(asked.map(|bytes| commitment_from(bytes)).transpose()?)
            .await?;
        Ok(Response::new(pb::NodeStatusResponse {
            deployment: Bytes::copy_from_slice(self.network.deployment.digest()),
            node: self.node,
            shares: usage.shares,
            stored_bytes: usage.bytes,
            uncommitted_bytes: usage.uncommitted_bytes,
            held_symbols,
            mode: mode.unwrap_or_default(),
        }))
    }

    async fn repair(
        &self,
        request: Request<pb::RepairRequest>,
    ) -> Result<Response<pb::RepairResponse>, Status> {
        let Repaired {
            reached,
            rebuilt,
            intact,
            skipped,
            stalled,
        } = self.behaviour.repair(request.get_ref().after).await?;
        Ok(Response::new(pb::RepairResponse {
            reached,
            rebuilt,
            intact,
            skipped,
            stalled,
        }))
    }
}

struct Faults {
    switch: Arc<dyn Switch>,
    behaviour: Arc<dyn Behaviour>,
    health: HealthReporter,
}

impl Faults {
    async fn report_health(&self) {
        let answers = self.behaviour.status(None).await.is_ok();
        self.health
            .set_service_status(
                "",
                if answers {
                    ServingStatus::Serving
                } else {
                    ServingStatus::NotServing
                },
            )
            .await;
    }
}

#[tonic::async_trait]
impl fault_server::Fault for Faults {
    async fn set_mode(
        &self,
        request: Request<pb::SetModeRequest>,
    ) -> Result<Response<pb::SetModeResponse>, Status> {
        self.switch.set_mode(&request.get_ref().mode)?;
        self.report_health().await;
        Ok(Response::new(pb::SetModeResponse {}))
    }
}
