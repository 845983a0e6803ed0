//! The chain's gRPC service: one trusted process that stands in for a blockchain.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{SystemTime, UNIX_EPOCH};

use bytes::Bytes;
use futures_util::stream::{self, BoxStream, StreamExt, TryStreamExt};
use tonic::service::Routes;
use tonic::{Request, Response, Status, Streaming};
use tonic_health::server::HealthReporter;

use crate::base::{Commitment, Height, Time};
use crate::coding::IncorrectCodingProof;
use crate::protocol::chain_rules::Verified;
use crate::protocol::{CallError, Cause, Certificate, CommitteeError, Deployments, Timing};
use crate::store::Table;
use crate::store::log::ChainLog;
use crate::telemetry::metrics::METRICS;
use crate::transport::budget::Budget;
use crate::transport::messages::{
    MAX_MESSAGE_BYTES, commitment_field, named_deployment, read_commitment,
};
use crate::transport::pb::chain_server::{self, ChainServer};
use crate::transport::server::{Host, ServeError, account_of};
use crate::transport::{Limits, frames, offload, pb, within};

/// The most entries that one call lists.
const LIST_LIMIT: usize = 256;

/// The system's time, which the chain's follows.
pub type Clock = Arc<dyn Fn() -> Time + Send + Sync>;

/// The real time of day.
pub fn system_clock() -> Clock {
    Arc::new(|| {
        let since_epoch = SystemTime::now().duration_since(UNIX_EPOCH);
        Time::START + since_epoch.unwrap_or_default()
    })
}

/// The chain's log, behind its rules and its RPCs.
#[derive(Clone)]
pub struct ChainService(Arc<State>);

struct State {
    deployments: Deployments,
    log: ChainLog,
    clock: Clock,
    timing: Timing,
    budget: Budget,
    /// The most bytes that a proof of any of the deployments can have.
    largest_proof: usize,
}

impl ChainService {
    /// A chain whose log is in `table`. It refuses a committee whose keys lack proofs of
    /// possession, which takes half a millisecond a node to find out.
    pub fn new(
        deployments: Deployments,
        table: Arc<dyn Table>,
        clock: Clock,
        limits: &Limits,
        timing: Timing,
    ) -> Result<Self, CommitteeError> {
        let mut largest_proof = 0;
        for deployment in deployments.all() {
            deployment.committee()?;
            let longest_block = deployment.policy().max_block_bytes;
            largest_proof = largest_proof.max(deployment.coding().largest_proof(longest_block));
        }
        let log = ChainLog::new(table);
        let height = log.head(clock()).map_or(Height::EMPTY, |head| head.height);
        METRICS.chain_height.set(height.number() as i64);
        Ok(Self(Arc::new(State {
            deployments,
            log,
            clock,
            timing,
            budget: Budget::new(limits),
            largest_proof,
        })))
    }

    /// Serves until the host is stopped.
    pub async fn serve(self, mut host: Host) -> Result<(), ServeError> {
        // Every node keeps a connection, and they may all be on one machine.
        let nodes = self.0.deployments.current().thresholds().nodes() as u32;
        host.limits.connections = host.limits.connections.saturating_add(nodes);
        host.limits.connections_per_peer = host.limits.connections_per_peer.saturating_add(nodes);
        let server = ChainServer::new(self).max_decoding_message_size(MAX_MESSAGE_BYTES);
        let names = [chain_server::SERVICE_NAME];
        host.serve(Routes::new(server), &names, HealthReporter::new())
            .await
    }

    /// Refuses a caller of another deployment, which would take "unknown" for the truth.
    fn check_deployment(&self, field: &[u8]) -> Result<(), CallError> {
        named_deployment(&self.0.deployments, field).map(drop)
    }

    /// Answers with `work`, which verifies or waits for the disk.
    async fn answer<T: Send + 'static>(
        &self,
        work: impl FnOnce(&State) -> Result<T, CallError> + Send + 'static,
    ) -> Result<Response<T>, Status> {
        let state = self.0.clone();
        Ok(Response::new(offload(move || work(&state)).await?))
    }
}

impl State {
    fn head(&self) -> Result<pb::HeadResponse, CallError> {
        let head = self.log.head((self.clock)())?;
        Ok(pb::HeadResponse {
            height: head.height.number(),
            now: head.now.millis(),
        })
    }

    fn submit(&self, certificate: Bytes) -> Result<pb::Receipt, CallError> {
        let certificate =
            Verified::certificate(&self.deployments, Certificate::decode(certificate)?)?;
        let height = self.log.commit(&certificate, (self.clock)())?;
        let commitment = certificate.get().header.commitment();
        tracing::info!(%commitment, height = height.number(), "committed");
        Ok(receipt(height))
    }

    fn lookup(&self, commitment: Commitment) -> Result<pb::LookupResponse, CallError> {
        let lookup = self.log.lookup(commitment, (self.clock)())?;
        let mut response = pb::LookupResponse {
            now: lookup.now.millis(),
            ..Default::default()
        };
        if let Some(record) = lookup.record {
            response.height = record.height.number();
            response.certificate = record.certificate.encode().into();
            response.invalid_at = Height::number_or_zero(record.invalid_at);
        }
        Ok(response)
    }

    fn convict(&self, proof: Bytes) -> Result<pb::Receipt, CallError> {
        let proof = Verified::proof(&self.deployments, IncorrectCodingProof::decode(proof)?)?;
        let height = self.log.convict(&proof, (self.clock)())?;
        let commitment = proof.get().header.commitment();
        let claim = proof.get().claim;
        tracing::info!(%commitment, height = height.number(), "marked invalid: {claim}");
        METRICS.convictions.inc();
        Ok(receipt(height))
    }

    fn entry(&self, height: Height) -> Result<Bytes, CallError> {
        let entry = self.log.entry(height)?;
        entry.ok_or_else(|| Cause::NotFound.because(format!("the log has no entry {height}")))
    }

    fn list(&self, after: Height) -> Result<pb::ListResponse, CallError> {
        let listed = self.log.list(after, LIST_LIMIT)?;
        Ok(pb::ListResponse {
            commitments: listed.into_iter().map(commitment_field).collect(),
        })
    }
}

fn receipt(height: Height) -> pb::Receipt {
    let height = height.number();
    // Appends end in any order, and a repeated submit gives an old height.
    METRICS
        .chain_height
        .inner()
        .fetch_max(height as i64, Ordering::Relaxed);
    pb::Receipt { height }
}

#[tonic::async_trait]
impl chain_server::Chain for ChainService {
    async fn head(
        &self,
        request: Request<pb::HeadRequest>,
    ) -> Result<Response<pb::HeadResponse>, Status> {
        self.check_deployment(&request.get_ref().deployment)?;
        self.answer(State::head).await
    }

    async fn submit(
        &self,
        request: Request<pb::SubmitRequest>,
    ) -> Result<Response<pb::Receipt>, Status> {
        let certificate = request.into_inner().certificate;
        let submitted = self.answer(|state| state.submit(certificate)).await;
        let result = if submitted.is_ok() {
            "accepted"
        } else {
            "rejected"
        };
        METRICS.submissions.add(result, 1);
        submitted
    }

    async fn lookup(
        &self,
        request: Request<pb::LookupRequest>,
    ) -> Result<Response<pb::LookupResponse>, Status> {
        self.check_deployment(&request.get_ref().deployment)?;
        let commitment = read_commitment(&request.get_ref().commitment)?;
        self.answer(move |state| state.lookup(commitment)).await
    }

    async fn convict(
        &self,
        request: Request<Streaming<pb::Chunk>>,
    ) -> Result<Response<pb::Receipt>, Status> {
        let account = account_of(&request);
        let limit = self.0.largest_proof;
        let receiving = async {
            let room = self.0.budget.reserve(&account, limit).await;
            let pieces = request.into_inner().map_ok(|chunk| chunk.data);
            Ok((frames::join(pieces, limit).await?, room))
        };
        let (proof, _room) = within(self.0.timing.call(limit), receiving).await?;
        self.answer(|state| state.convict(proof)).await
    }

    type EntryStream = BoxStream<'static, Result<pb::Chunk, Status>>;

    async fn entry(
        &self,
        request: Request<pb::EntryRequest>,
    ) -> Result<Response<Self::EntryStream>, Status> {
        self.check_deployment(&request.get_ref().deployment)?;
        let height = Height::new(request.get_ref().height);
        let State {
            budget,
            timing,
            largest_proof,
            ..
        } = &*self.0;
        let room = budget
            .reserve_within(timing.call(0), &account_of(&request), *largest_proof)
            .await?;
        let cut_into_chunks = move |state: &State| {
            let pieces = stream::iter(frames::pieces(state.entry(height)?));
            Ok(room.cover(pieces.map(|data| Ok(pb::Chunk { data }))))
        };
        self.answer(cut_into_chunks).await
    }

    async fn list(
        &self,
        request: Request<pb::ListRequest>,
    ) -> Result<Response<pb::ListResponse>, Status> {
        self.check_deployment(&request.get_ref().deployment)?;
        let after = Height::new(request.get_ref().after);
        self.answer(move |state| state.list(after)).await
    }
}
