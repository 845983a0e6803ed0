//! The gateway's gRPC service, `cito.v1.Client`.

use futures_util::stream::{self, BoxStream, StreamExt, TryStreamExt};
use tonic::service::Routes;
use tonic::{Request, Response, Status, Streaming};

use super::messages::{get_responses, put_response, read_part};
use super::operations::{Gateway, Wait};
use crate::protocol::CallError;
use crate::telemetry::alarms::VERSION;
use crate::transport::berths::ExtraBerths;
use crate::transport::health::Health;
use crate::transport::messages::{MAX_MESSAGE_BYTES, named_deployment, read_commitment};
use crate::transport::pb::client_server::{self, ClientServer};
use crate::transport::progress::Pacing;
use crate::transport::server::{Host, ServeError};
use crate::transport::status::marking_cut;
use crate::transport::{Peer, pb};

impl Gateway {
    /// Serves gRPC until the host is stopped.
    pub async fn serve(self, host: Host) -> Result<(), ServeError> {
        let server = ClientServer::new(self).max_decoding_message_size(MAX_MESSAGE_BYTES);
        let health = Health::new(vec![client_server::SERVICE_NAME]).await;
        host.serve(Routes::new(server), health, ExtraBerths::default())
            .await
    }
}

#[tonic::async_trait]
impl client_server::Client for Gateway {
    async fn put(
        &self,
        request: Request<Streaming<pb::PutRequest>>,
    ) -> Result<Response<pb::PutResponse>, Status> {
        let peer = Peer::of(&request);
        let mut parts = request.into_inner();
        let first = Pacing::first(&peer, self.client.timing(), &mut parts).await;
        let Some(first) = first.map_err(marking_cut)? else {
            return Err(Status::invalid_argument(
                "a put has at least one message, which gives the block's length",
            ));
        };
        let deployment = &self.deployment_for(&first.deployment).await?;
        let length = first.length.try_into().unwrap_or(usize::MAX);
        deployment.check_length(length).map_err(CallError::from)?;

        let pieces = stream::iter([Ok(first.data)]).chain(parts.map(|part| Ok(part?.data)));
        let upload = self.receive(&peer, deployment, Some(length), pieces).await;
        let upload = upload.map_err(marking_cut)?;
        // A broken upload is never committed in part.
        let arrived = upload.block.len();
        if arrived != length {
            let message = format!("the upload ended after {arrived} of its {length} bytes");
            return Err(Status::invalid_argument(message));
        }
        let wait = match first.answer_at_commit {
            true => Wait::ForCommit,
            false => Wait::ForAllSends,
        };
        let (receipt, details) = match first.deployment.is_empty() {
            true => {
                self.put_in_any_epoch(&peer, deployment, upload, wait)
                    .await?
            }
            false => Gateway::put(self, &peer, deployment, upload, wait).await?,
        };
        Ok(Response::new(put_response(receipt, details)))
    }

    type GetStream = BoxStream<'static, Result<pb::GetResponse, Status>>;

    async fn get(
        &self,
        request: Request<pb::GetRequest>,
    ) -> Result<Response<Self::GetStream>, Status> {
        named_deployment(self.client.deployments(), &request.get_ref().deployment)?;
        let commitment = read_commitment(&request.get_ref().commitment)?;
        let peer = Peer::of(&request);
        let download = self.look_up(&peer, commitment).await?;
        let range = request.get_ref().range;
        let part = range.map(|range| read_part(range, download.found.length()));
        let (retrieval, pacing) = self.retrieve(&peer, download, part.transpose()?).await?;
        let responses = get_responses(retrieval, request.get_ref().with_details);
        let responses = pacing.send(responses, |_| {});
        Ok(Response::new(responses.map_err(Status::from).boxed()))
    }

    async fn status(
        &self,
        request: Request<pb::ClientStatusRequest>,
    ) -> Result<Response<pb::ClientStatusResponse>, Status> {
        named_deployment(self.client.deployments(), &request.get_ref().deployment)?;
        Ok(Response::new(pb::ClientStatusResponse {
            version: VERSION.into(),
        }))
    }
}
