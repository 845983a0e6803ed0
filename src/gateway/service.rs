//! The gateway's gRPC service, `cito.v1.Client`.

use bytes::Bytes;
use futures_util::stream::{self, BoxStream, StreamExt, TryStreamExt};
use tonic::service::Routes;
use tonic::{Request, Response, Status, Streaming};
use tonic_health::server::HealthReporter;

use super::messages::{get_responses, put_response};
use super::operations::Gateway;
use crate::protocol::{CallError, Cause};
use crate::telemetry::alarms::VERSION;
use crate::transport::messages::{MAX_MESSAGE_BYTES, named_deployment, read_commitment};
use crate::transport::pb::client_server::{self, ClientServer};
use crate::transport::server::{Host, ServeError, account_of};
use crate::transport::{frames, pb, within};

impl Gateway {
    /// Serves gRPC until the host is stopped.
    pub async fn serve(self, host: Host) -> Result<(), ServeError> {
        let server = ClientServer::new(self).max_decoding_message_size(MAX_MESSAGE_BYTES);
        let names = [client_server::SERVICE_NAME];
        host.serve(Routes::new(server), &names, HealthReporter::new())
            .await
    }

    /// Reads a put's first message, which says what will follow.
    async fn receive_first(
        &self,
        parts: &mut Streaming<pb::PutRequest>,
    ) -> Result<pb::PutRequest, CallError> {
        let reading = async { Ok(parts.message().await?) };
        let first = within(self.client.timing().call(0), reading).await?;
        first.ok_or_else(|| {
            Cause::Invalid.because("a put has at least one message, which gives the block's length")
        })
    }

    /// Reads a block of exactly `length` bytes, so that a broken upload is never committed in part.
    async fn receive_block(
        &self,
        start: Bytes,
        rest: Streaming<pb::PutRequest>,
        length: usize,
    ) -> Result<Bytes, CallError> {
        let pieces = stream::iter([Ok(start)]).chain(rest.map_ok(|part| part.data));
        let block = within(
            self.client.timing().call(length),
            frames::join(pieces, length),
        )
        .await?;
        if block.len() != length {
            let message = format!(
                "the upload ended after {} of its {length} bytes",
                block.len()
            );
            return Err(Cause::Invalid.because(message));
        }
        Ok(block)
    }
}

#[tonic::async_trait]
impl client_server::Client for Gateway {
    async fn put(
        &self,
        request: Request<Streaming<pb::PutRequest>>,
    ) -> Result<Response<pb::PutResponse>, Status> {
        let account = account_of(&request);
        let mut parts = request.into_inner();
        let first = self.receive_first(&mut parts).await?;
        let deployment = named_deployment(self.client.deployments(), &first.deployment)?;
        let length = first.length.try_into().unwrap_or(usize::MAX);
        deployment.check_length(length).map_err(CallError::from)?;

        let _room = self.reserve_for_put(&account, deployment, length).await?;
        let block = self.receive_block(first.data, parts, length).await?;
        let dispersal = self.client.put(deployment, block).await?;
        Ok(Response::new(put_response(dispersal.receipt)))
    }

    type GetStream = BoxStream<'static, Result<pb::GetResponse, Status>>;

    async fn get(
        &self,
        request: Request<pb::GetRequest>,
    ) -> Result<Response<Self::GetStream>, Status> {
        named_deployment(self.client.deployments(), &request.get_ref().deployment)?;
        let commitment = read_commitment(&request.get_ref().commitment)?;
        let (retrieval, room) = self.retrieve(&account_of(&request), commitment).await?;
        let responses = stream::iter(get_responses(retrieval).map(Ok));
        Ok(Response::new(room.cover(responses)))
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
