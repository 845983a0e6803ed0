//! The chain's gRPC service.

use std::sync::Arc;
use std::time::{SystemTime, UNIX_EPOCH};

use bytes::Bytes;
use futures_util::stream::{self, BoxStream, StreamExt, TryStreamExt};
use tonic::service::Routes;
use tonic::{Request, Response, Status, Streaming};
use tonic_health::server::HealthReporter;

use crate::coding::cit::IncorrectCodingProof;
use crate::protocol::chain_rules::Verified;
use crate::protocol::keys::CommitteeError;
use crate::protocol::{Certificate, Deployment, Time};
use crate::store::Table;
use crate::store::log::ChainLog;
use crate::telemetry::metrics::METRICS;
use crate::transport::budget::Budget;
use crate::transport::error::{check_deployment, commitment_from, within};
use crate::transport::limits::{Limits, Timing};
use crate::transport::link::MAX_MESSAGE_BYTES;
use crate::transport::pb::chain_server::{self, ChainServer};
use crate::transport::server::{Host, ServeError, client_of};
use crate::transport::{CallError, Cause, frames, offload, pb};

pub(crate) const LIST_LIMIT: usize = 256;

pub type Clock = Arc<dyn Fn() -> Time + Send + Sync>;

pub fn system_clock() -> Clock {
    Arc::new(|| {
        SystemTime::now()
            .duration_since(UNIX_EPOCH)
            .map_or(0, |since| since.as_millis() as Time)
    })
}

#[derive(Clone)]
pub struct Chain(Arc<State>);

struct State {
    deployment: Arc<Deployment>,
    log: ChainLog,
    clock: Clock,
    timing: Timing,
    budget: Budget,
    largest_proof: usize,
}

impl Chain {
    /// Refuses a committee whose keys lack proofs of possession.
    pub fn new(
        deployment: Arc<Deployment>,
        table: Arc<dyn Table>,
        clock: Clock,
        limits: &Limits,
        timing: Timing,
    ) -> Result<Self, CommitteeError> {
        deployment.committee()?;
        let log = ChainLog::new(table, *deployment.policy());
        METRICS
            .chain_height
            .set(log.head(clock()).map_or(0, |head| head.height as i64));
        let largest_proof = IncorrectCodingProof::largest(
            &deployment.plan().coding,
            deployment.policy().max_block_bytes,
        );
        Ok(Self(Arc::new(State {
            deployment,
            log,
            clock,
            timing,
            budget: Budget::new(limits),
            largest_proof,
        })))
    }

    pub async fn serve(self, mut host: Host) -> Result<(), ServeError> {
        // Every node keeps a connection, and they may all be on one machine.
        let nodes = self.0.deployment.plan().thresholds.nodes() as u32;
        host.limits.connections = host.limits.connections.saturating_add(nodes);
        host.limits.connections_per_peer = host.limits.connections_per_peer.saturating_add(nodes);
        host.serve(
            Routes::new(ChainServer::new(self).max_decoding_message_size(MAX_MESSAGE_BYTES)),
            &[chain_server::SERVICE_NAME],
            HealthReporter::new(),
        )
        .await
    }

    async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce(&State) -> Result<T, CallError> + Send + 'static,
    ) -> Result<Response<T>, Status> {
        let state = self.0.clone();
        Ok(Response::new(offload(move || work(&state)).await?))
    }
}

fn receipt(height: u64) -> pb::Receipt {
    METRICS
        .chain_height
        .inner()
        .fetch_max(height as i64, std::sync::atomic::Ordering::Relaxed);
    pb::Receipt { height }
}

impl State {
    fn submit(&self, certificate: Bytes) -> Result<pb::Receipt, CallError> {
        let certificate = Certificate::decode(certificate)?;
        let commitment = certificate.header.commitment();
        let height = self.log.commit(
            &Verified::certificate(&self.deployment, certificate)?,
            (self.clock)(),
        )?;
        tracing::info!(%commitment, height, "committed");
        Ok(receipt(height))
    }

    fn convict(&self, proof: Bytes) -> Result<pb::Receipt, CallError> {
        let proof = Verified::proof(&self.deployment, IncorrectCodingProof::decode(proof)?)?;
        let height = self.log.convict(&proof, (self.clock)())?;
        tracing::info!(commitment = %proof.get().header.commitment(), height, "marked invalid: {}", proof.get().claim);
        METRICS.convictions.inc();
        Ok(receipt(height))
    }
}

#[tonic::async_trait]
impl chain_server::Chain for Chain {
    async fn head(
        &self,
        request: Request<pb::HeadRequest>,
    ) -> Result<Response<pb::HeadResponse>, Status> {
        check_deployment(&self.0.deployment, &request.get_ref().deployment)?;
        self.run(|state| {
            Ok(state
                .log
                .head((state.clock)())
                .map(|head| pb::HeadResponse {
                    height: head.height,
                    now: head.now,
                })?)
        })
        .await
    }

    async fn submit(
        &self,
        request: Request<pb::SubmitRequest>,
    ) -> Result<Response<pb::Receipt>, Status> {
        let submitted = self
            .run(|state| state.submit(request.into_inner().certificate))
            .await;
        METRICS.submissions.add(
            if submitted.is_ok() {
                "accepted"
            } else {
                "rejected"
            },
            1,
        );
        submitted
    }

    async fn lookup(
        &self,
        request: Request<pb::LookupRequest>,
    ) -> Result<Response<pb::LookupResponse>, Status> {
        check_deployment(&self.0.deployment, &request.get_ref().deployment)?;
        let commitment = commitment_from(&request.get_ref().commitment)?;
        self.run(move |state| {
            let lookup = state.log.lookup(commitment, (state.clock)())?;
            let mut response = pb::LookupResponse {
                now: lookup.now,
                ..Default::default()
            };
            if let Some(record) = lookup.record {
                (response.height, response.invalid_at) =
                    (record.height, record.invalid_at.unwrap_or(0));
                response.certificate = record.certificate.encode().into();
            }
            Ok(response)
        })
        .await
    }

    async fn convict(
        &self,
        request: Request<Streaming<pb::Chunk>>,
    ) -> Result<Response<pb::Receipt>, Status> {
        let (client, limit) = (client_of(&request), self.0.largest_proof);
        let receiving = async {
            let room = self.0.budget.reserve(&client, limit).await;
            Ok((
                room,
                frames::join(request.into_inner().map_ok(|chunk| chunk.data), limit).await?,
            ))
        };
        let (_room, proof) = within(self.0.timing.call(limit), receiving).await?;
        self.run(|state| state.convict(proof)).await
    }

    type EntryStream = BoxStream<'static, Result<pb::Chunk, Status>>;

    async fn entry(
        &self,
        request: Request<pb::EntryRequest>,
    ) -> Result<Response<Self::EntryStream>, Status> {
        check_deployment(&self.0.deployment, &request.get_ref().deployment)?;
        let (height, client) = (request.get_ref().height, client_of(&request));
        let room = within(self.0.timing.call(0), async {
            Ok(self.0.budget.reserve(&client, self.0.largest_proof).await)
        })
        .await?;
        self.run(move |state| {
            let entry = state
                .log
                .entry(height)?
                .ok_or_else(|| Cause::NotFound.because(format!("the log has no entry {height}")))?;
            Ok(room.cover(stream::iter(frames::pieces(entry)).map(|data| Ok(pb::Chunk { data }))))
        })
        .await
    }

    async fn list(
        &self,
        request: Request<pb::ListRequest>,
    ) -> Result<Response<pb::ListResponse>, Status> {
        check_deployment(&self.0.deployment, &request.get_ref().deployment)?;
        self.run(move |state| {
            let listed = state.log.list(request.get_ref().after, LIST_LIMIT)?;
            Ok(pb::ListResponse {
                commitments: listed
                    .iter()
                    .map(|commitment| Bytes::copy_from_slice(commitment.as_bytes()))
                    .collect(),
            })
        })
        .await
    }
}
