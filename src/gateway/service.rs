//! The client service, which puts and gets whole blocks for callers that do not speak to nodes.

use std::sync::Arc;

use bytes::Bytes;
use futures_util::stream::{self, BoxStream, StreamExt, TryStreamExt};
use tonic::service::Routes;
use tonic::{Request, Response, Status, Streaming};
use tonic_health::server::HealthReporter;

use crate::chain::remote::ChainClient;
use crate::client::disperser::Receipt;
use crate::client::handle::{Client, MAX_OPEN_CALLS};
use crate::client::ledger::Fetched;
use crate::client::retriever::Retrieval;
use crate::coding::cit::Commitment;
use crate::coding::cit::decoder::Verdict;
use crate::transport::budget::{Budget, Reservation};
use crate::transport::error::{check_deployment, commitment_from, within};
use crate::transport::limits::Limits;
use crate::transport::link::{MAX_MESSAGE_BYTES, Network};
use crate::transport::pb::client_server::{self, ClientServer};
use crate::transport::pb::get_response::Outcome;
use crate::transport::server::{Host, ServeError, client_of};
use crate::transport::{CallError, Cause, frames, pb};

/// The most connections to nodes that the service's puts and gets have between them.
pub const MAX_NODE_CONNECTIONS: usize = 4096;
/// The most puts and gets in progress, which is also the most connections to any one node.
const MAX_OPERATIONS: usize = 64;

#[derive(Clone)]
pub struct ClientService {
    pub(crate) client: Client,
    budget: Arc<Budget>,
    /// The least that an operation is charged, so that the budget also bounds their number.
    least_charge: usize,
}

impl ClientService {
    pub fn new(network: Arc<Network>, limits: &Limits) -> Self {
        let calls = network
            .deployment
            .plan()
            .thresholds
            .nodes()
            .min(MAX_OPEN_CALLS);
        let operations = (MAX_NODE_CONNECTIONS / calls).min(MAX_OPERATIONS);
        let least_charge = ((limits.buffer_mebibytes.get() as usize) << 20) / operations;
        Self {
            client: Client::new(network),
            budget: Arc::new(Budget::new(limits)),
            least_charge,
        }
    }

    pub async fn serve(self, host: Host) -> Result<(), ServeError> {
        host.serve(
            Routes::new(ClientServer::new(self).max_decoding_message_size(MAX_MESSAGE_BYTES)),
            &[client_server::SERVICE_NAME],
            HealthReporter::new(),
        )
        .await
    }

    /// Waits for room for a block of `length` bytes, its parity, and a copy.
    pub(crate) async fn reserve(
        &self,
        caller: &str,
        length: usize,
    ) -> Result<Reservation, CallError> {
        let waiting = self
            .budget
            .reserve(caller, (3 * length).max(self.least_charge));
        let waited =
            tokio::time::timeout(self.client.network.timing.call(length) * 6, waiting).await;
        waited.map_err(|_| {
            Cause::Exhausted
                .because("the client service is busy with this caller's other requests: try again")
        })
    }

    pub(crate) async fn retrieve(
        &self,
        caller: &str,
        commitment: Commitment,
    ) -> Result<(Retrieval, Reservation), CallError> {
        let (record, _) = ChainClient::new(&self.client.network)?
            .record(commitment)
            .await?;
        let room = self
            .reserve(caller, record.certificate.header.length())
            .await?;
        Ok((
            self.client.retrieve(commitment, rand::random()).await?,
            room,
        ))
    }

    async fn receive(
        &self,
        caller: &str,
        mut parts: Streaming<pb::PutRequest>,
    ) -> Result<(Bytes, Reservation), CallError> {
        let network = &self.client.network;
        let first = within(network.timing.call(0), async { Ok(parts.message().await?) }).await?;
        let first = first.ok_or_else(|| {
            Cause::Invalid.because("a put has at least one message, which gives the block's length")
        })?;
        check_deployment(&network.deployment, &first.deployment)?;
        let length = first.length.try_into().unwrap_or(usize::MAX);
        network.deployment.check_length(length)?;
        let room = self.reserve(caller, length).await?;
        let pieces = stream::iter([Ok(first)])
            .chain(parts)
            .map_ok(|part| part.data);
        let block = within(network.timing.call(length), frames::join(pieces, length)).await?;
        if block.len() != length {
            return Err(Cause::Invalid.because(format!(
                "the upload ended after {} of its {length} bytes",
                block.len()
            )));
        }
        Ok((block, room))
    }
}

impl From<Receipt> for pb::PutResponse {
    fn from(receipt: Receipt) -> Self {
        let nodes = receipt.sent.iter().map(|sent| pb::NodeBytes {
            root: sent.root,
            secure_symbols: sent.secure.symbols,
            secure_proofs: sent.secure.proofs,
            valid_symbols: sent.valid.symbols,
            valid_proofs: sent.valid.proofs,
            votes: sent.votes,
            wire: sent.wire,
        });
        let (certificate, height, reason) = match receipt.committed {
            Ok((certificate, height)) => (certificate.encode().into(), height, String::new()),
            Err(reason) => (Bytes::new(), 0, reason),
        };
        let commitment = Bytes::copy_from_slice(receipt.commitment.as_bytes());
        Self {
            commitment,
            height,
            certificate,
            reason,
            votes: receipt.votes as u32,
            chain_wire: receipt.chain_wire,
            nodes: nodes.collect(),
        }
    }
}

#[tonic::async_trait]
impl client_server::Client for ClientService {
    async fn put(
        &self,
        request: Request<Streaming<pb::PutRequest>>,
    ) -> Result<Response<pb::PutResponse>, Status> {
        let (block, _room) = self
            .receive(&client_of(&request), request.into_inner())
            .await?;
        Ok(Response::new(self.client.put(block).await?.receipt.into()))
    }

    type GetStream = BoxStream<'static, Result<pb::GetResponse, Status>>;

    async fn get(
        &self,
        request: Request<pb::GetRequest>,
    ) -> Result<Response<Self::GetStream>, Status> {
        check_deployment(
            &self.client.network.deployment,
            &request.get_ref().deployment,
        )?;
        let (retrieval, room) = self
            .retrieve(
                &client_of(&request),
                commitment_from(&request.get_ref().commitment)?,
            )
            .await?;
        let mut first = pb::GetResponse {
            caught: retrieval.caught(),
            wire: Fetched::sum(&retrieval.fetched).wire,
            ..Default::default()
        };
        let (outcome, data) = match retrieval.verdict {
            Verdict::Block(block) => (Outcome::Retrieved, block),
            Verdict::IncorrectCoding(proof) => (Outcome::IncorrectCoding, proof.encode().into()),
            Verdict::Stalled {
                layer,
                stopping_set,
            } => {
                (first.layer, first.stopping_set) = (layer as u32, stopping_set);
                (Outcome::Stalled, Bytes::new())
            }
        };
        first.set_outcome(outcome);
        let rest = frames::pieces(data).map(|data| pb::GetResponse {
            data,
            ..Default::default()
        });
        Ok(Response::new(room.cover(stream::iter(
            std::iter::once(first).chain(rest).map(Ok),
        ))))
    }

    async fn status(
        &self,
        request: Request<pb::ClientStatusRequest>,
    ) -> Result<Response<pb::ClientStatusResponse>, Status> {
        check_deployment(
            &self.client.network.deployment,
            &request.get_ref().deployment,
        )?;
        Ok(Response::new(pb::ClientStatusResponse {}))
    }
}
