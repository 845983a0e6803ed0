//! The chain's gRPC service: one trusted process that stands in for a blockchain.

use std::convert::Infallible;
use std::sync::Arc;

use bytes::Bytes;
use futures_util::stream::{BoxStream, StreamExt, TryStreamExt};
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep};
use tokio_util::sync::CancellationToken;
use tonic::service::Routes;
use tonic::{Request, Response, Status, Streaming};

use super::backup::ChainSource;
use super::checking::{Check, Recovery};
use super::clock::HEARTBEAT;
use super::state::{ChainSetup, StartError, State};
use super::{feed, seating};
use crate::base::{Commitment, Height, NodeId, Role};
use crate::protocol::pages::Page;
use crate::protocol::{CallError, Cause};
use crate::telemetry::alarms::{Alarm, Alarms};
use crate::telemetry::metrics::METRICS;
use crate::transport::backup::{BackupStream, Backups};
use crate::transport::buffers::Buffers;
use crate::transport::health::Health;
use crate::transport::messages::{
    MAX_MESSAGE_BYTES, alarms_field, alarms_response, commitment_field, named_deployment,
    read_commitment, read_marks,
};
use crate::transport::pb::chain_server::{self, ChainServer};
use crate::transport::progress::Pacing;
use crate::transport::seats::ExtraSeats;
use crate::transport::server::{Host, ServeError};
use crate::transport::{Connector, Peer, beside, frames, offload, pb, rest_after};

/// The most entries that one call lists.
const LIST_LIMIT: usize = 256;

/// A whole chain, ready to be served.
pub struct ChainService {
    calls: ChainCalls,
    check: Option<(Arc<Connector>, Recovery)>,
}

impl ChainService {
    /// A chain that checks its log against the nodes that `connector` reaches. It refuses a
    /// committee whose keys lack proofs of possession, which takes half a millisecond a node to
    /// find out.
    pub fn new(
        setup: ChainSetup,
        connector: Arc<Connector>,
        recovery: Recovery,
    ) -> Result<Self, StartError> {
        Ok(Self {
            calls: ChainCalls::new(setup)?,
            check: Some((connector, recovery)),
        })
    }

    /// The same for a chain that is born and dies with its nodes, and so has nothing to check.
    pub fn newborn(setup: ChainSetup) -> Result<Self, StartError> {
        let calls = ChainCalls::new(setup)?;
        calls.state.finish_check(None)?;
        Ok(Self { calls, check: None })
    }

    /// Its alarms, for what only its process knows.
    pub fn alarms(&self) -> &Alarms {
        &self.calls.state.alarms
    }

    /// Serves until the host is stopped.
    pub async fn serve(mut self, mut host: Host) -> Result<(), ServeError> {
        let state = self.calls.state.clone();
        // Every node keeps a connection.
        let nodes = state.deployments.current().thresholds().nodes() as u32;
        host.limits.connections = host.limits.connections.saturating_add(nodes);
        let seats = ExtraSeats::default();

        // Dropping the set ends its tasks.
        let mut upkeep = JoinSet::new();
        if let Some((connector, recovery)) = self.check {
            let addresses = connector.addresses.nodes.as_slice().to_vec();
            upkeep.spawn(seating::seat_nodes(addresses, host.limits, seats.clone()));
            upkeep.spawn(Check::new(state.clone(), connector, recovery).run());
        }
        let health = Health::new(vec![chain_server::SERVICE_NAME]).await;
        let beating = beat(state, health.clone());
        upkeep.spawn(async { match beating.await {} });

        self.calls.stop = host.stop.clone();
        self.calls.has_roles = host.has_roles();
        let server = ChainServer::new(self.calls).max_decoding_message_size(MAX_MESSAGE_BYTES);
        beside(&mut upkeep, host.serve(Routes::new(server), health, seats)).await
    }
}

/// Keeps the time going, the followers told and the health check true.
async fn beat(state: Arc<State>, health: Health) -> Infallible {
    loop {
        let started = Instant::now();
        let beating = state.clone();
        offload(move || {
            if beating.tick().is_err() {
                // Or they would take it for dead.
                beating.publish();
            }
            beating.check_disk();
        })
        .await;
        health.report(!state.alarms.has_disk_trouble()).await;
        let is_failing = state.alarms.is_raised(Alarm::DiskFailing);
        sleep(rest_after(started, HEARTBEAT, is_failing)).await;
    }
}

/// The RPCs of `cito.v1.Chain`.
struct ChainCalls {
    state: Arc<State>,
    buffers: Buffers,
    backups: Backups,
    /// The most bytes that a proof of any of the deployments can have.
    largest_proof: usize,
    last_page: feed::LastPage,
    has_roles: bool,
    stop: CancellationToken,
}

impl ChainCalls {
    fn new(setup: ChainSetup) -> Result<Self, StartError> {
        let faulty = setup.deployments.current().thresholds().faulty();
        Ok(Self {
            last_page: feed::LastPage::default(),
            has_roles: false,
            largest_proof: setup.deployments.largest_proof(),
            buffers: Buffers::new(&setup.limits, faulty),
            backups: Backups::new(setup.timing),
            state: Arc::new(State::new(setup)?),
            stop: CancellationToken::new(),
        })
    }

    /// Refuses a caller of another deployment, which would take "unknown" for the truth.
    fn check_deployment(&self, field: &[u8]) -> Result<(), CallError> {
        named_deployment(&self.state.deployments, field).map(drop)
    }

    /// Answers with `work`, which verifies or waits for the disk, and makes do with a log that may
    /// not be whole.
    async fn answer<T: Send + 'static>(
        &self,
        work: impl FnOnce(&State) -> Result<T, CallError> + Send + 'static,
    ) -> Result<Response<T>, Status> {
        _ = self.state.await_checked().await;
        let state = self.state.clone();
        Ok(Response::new(offload(move || work(&state)).await?))
    }

    /// The same for work that needs the whole log.
    async fn answer_if_checked<T: Send + 'static>(
        &self,
        work: impl FnOnce(&State) -> Result<T, CallError> + Send + 'static,
    ) -> Result<Response<T>, Status> {
        self.state.await_checked().await?;
        self.answer(work).await
    }
}

fn receipt(height: Height) -> pb::Receipt {
    pb::Receipt {
        height: height.number(),
    }
}

fn lookup(state: &State, commitment: Commitment) -> Result<pb::LookupResponse, CallError> {
    let lookup = state.lookup(commitment)?;
    let mut response = pb::LookupResponse {
        now: lookup.now.millis(),
        ..Default::default()
    };
    if let Some(record) = lookup.record {
        response.height = record.height.number();
        response.certificate = record.certificate.encode().into();
        response.invalid_at = Height::number_or_zero(record.invalid_at);
        response.lacks_proof = record.lacks_proof;
    }
    Ok(response)
}

fn entry(state: &State, height: Height) -> Result<Bytes, CallError> {
    let was_checked = state.is_checked();
    let is_in_log = height > Height::EMPTY && height <= state.head().height;
    match state.note_read(state.log.entry(height))? {
        Some(entry) => Ok(entry),
        None if is_in_log => Err(Cause::Unavailable.because(format!(
            "the proof at height {height} was lost with the chain's disk: a get through a client \
             service newer than release 1 makes it again"
        ))),
        None if !was_checked => Err(state.not_checked()),
        None => Err(Cause::NotFound.because(format!("the log has no entry {height}"))),
    }
}

fn list(state: &State, after: Height) -> Result<pb::ListResponse, CallError> {
    let was_checked = state.is_checked();
    let listed = state.note_read(state.log.list(after, LIST_LIMIT))?;
    // An empty list says that the log ends here.
    if listed.is_empty() && !was_checked {
        return Err(state.not_checked());
    }
    Ok(pb::ListResponse {
        commitments: listed.into_iter().map(commitment_field).collect(),
    })
}

fn page(state: &State, after: Height, until: Height) -> Result<pb::EncodedPage, CallError> {
    let tip = state.log.tip()?;
    let start = state.log.mark(after.min(tip.mark.height))?;
    let page = state.page(start.unwrap_or(tip.mark), until, tip)?;
    Ok(pb::EncodedPage {
        page: page.encode().into(),
    })
}

#[tonic::async_trait]
impl chain_server::Chain for ChainCalls {
    async fn head(
        &self,
        request: Request<pb::HeadRequest>,
    ) -> Result<Response<pb::HeadResponse>, Status> {
        self.check_deployment(&request.get_ref().deployment)?;
        let head = self.answer(|state| Ok(state.head())).await?;
        Ok(head.map(|head| pb::HeadResponse {
            height: head.height.number(),
            now: head.now.millis(),
        }))
    }

    async fn submit(
        &self,
        request: Request<pb::SubmitRequest>,
    ) -> Result<Response<pb::Receipt>, Status> {
        let certificate = request.into_inner().certificate;
        let submit = |state: &State| state.submit(certificate).map(receipt);
        let submitted = self.answer_if_checked(submit).await;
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
        self.answer(move |state| lookup(state, commitment)).await
    }

    async fn convict(
        &self,
        request: Request<Streaming<pb::Chunk>>,
    ) -> Result<Response<pb::Receipt>, Status> {
        let peer = Peer::of(&request);
        let timing = self.state.timing;
        // A proof does not say how long it is.
        let room = self.buffers.for_upload(&peer).open(peer.account(), 0);
        let pieces = request.into_inner().map(|chunk| Ok(chunk?.data));
        let pacing = Pacing::new(&peer, timing, &room, 0);
        let pieces = pacing.receive(pieces, Bytes::len, timing.call(0));
        let proof = frames::join(pieces, self.largest_proof).await?;
        let convict = move |state: &State| {
            let _held = &room;
            state.convict(proof).map(receipt)
        };
        self.answer_if_checked(convict).await
    }

    type EntryStream = BoxStream<'static, Result<pb::Chunk, Status>>;

    async fn entry(
        &self,
        request: Request<pb::EntryRequest>,
    ) -> Result<Response<Self::EntryStream>, Status> {
        self.check_deployment(&request.get_ref().deployment)?;
        let height = Height::new(request.get_ref().height);
        let peer = Peer::of(&request);
        let timing = self.state.timing;
        let budget = self.buffers.for_answer(&peer);
        let reserving = budget.reserve(peer.account(), self.largest_proof, timing.call(0));
        let room = reserving.await?;
        let read = self.answer(move |state| Ok((entry(state, height)?, room)));
        Ok(read.await?.map(|(entry, room)| {
            room.shrink_to(entry.len());
            let pacing = Pacing::new(&peer, timing, &room, entry.len());
            let chunks = frames::pieces(entry).map(|data| pb::Chunk { data });
            pacing.send(chunks, |_| {}).map_err(Status::from).boxed()
        }))
    }

    async fn list(
        &self,
        request: Request<pb::ListRequest>,
    ) -> Result<Response<pb::ListResponse>, Status> {
        self.check_deployment(&request.get_ref().deployment)?;
        let after = Height::new(request.get_ref().after);
        self.answer(move |state| list(state, after)).await
    }

    async fn status(
        &self,
        request: Request<pb::ChainStatusRequest>,
    ) -> Result<Response<pb::ChainStatusResponse>, Status> {
        self.check_deployment(&request.get_ref().deployment)?;
        let status = self.answer(|state| Ok(state.status())).await?;
        Ok(status.map(|status| pb::ChainStatusResponse {
            height: status.head.height.number(),
            now: status.head.now.millis(),
            version: status.version.unwrap_or_default(),
            can_commit: status.can_commit,
            alarms: alarms_field(status.alarms),
        }))
    }

    type FollowStream = BoxStream<'static, Result<pb::FollowResponse, Status>>;

    async fn follow(
        &self,
        request: Request<pb::FollowRequest>,
    ) -> Result<Response<Self::FollowStream>, Status> {
        let caller = Peer::of(&request).role();
        let request = request.into_inner();
        self.check_deployment(&request.deployment)?;
        let marks = read_marks(&request.marks)?;
        let members = self.state.deployments.current().members();
        let node = request.node.map(NodeId::new);
        if let Some(node) = node.filter(|&node| members.get(node).is_none()) {
            return Err(Status::invalid_argument(format!("there is no node {node}")));
        }
        // Or one node could have another count as one that has lost its votes.
        if self.has_roles && node.is_some_and(|node| caller != Some(Role::Node(node))) {
            return Err(Status::permission_denied(
                "only a node's own certificate may follow in its name",
            ));
        }
        let greet = move |state: &State| {
            let start = state.note_read(state.log.first_shared(&marks))?;
            let noted = node.map(|node| state.log.note_follower(node));
            Ok((start, noted.transpose()? == Some(true)))
        };
        let (start, is_returning) = self.answer_if_checked(greet).await?.into_inner();
        let respond = move |page: Page| pb::FollowResponse {
            page: page.encode().into(),
            is_returning,
        };
        let last_page = self.last_page.clone();
        let pages = feed::pages(self.state.clone(), last_page, start, self.stop.clone());
        Ok(Response::new(
            pages.map_ok(respond).map_err(Status::from).boxed(),
        ))
    }

    async fn page(
        &self,
        request: Request<pb::PageRequest>,
    ) -> Result<Response<pb::EncodedPage>, Status> {
        let request = request.into_inner();
        self.check_deployment(&request.deployment)?;
        let [after, until] = [request.after, request.until].map(Height::new);
        self.answer_if_checked(move |state| page(state, after, until))
            .await
    }

    async fn hand_over(
        &self,
        request: Request<pb::EncodedPage>,
    ) -> Result<Response<pb::Receipt>, Status> {
        let page = request.into_inner().page;
        self.answer_if_checked(|state| state.take_back(Page::decode(page)?).map(receipt))
            .await
    }

    async fn alarms(
        &self,
        request: Request<pb::AlarmsRequest>,
    ) -> Result<Response<pb::AlarmsResponse>, Status> {
        self.check_deployment(&request.get_ref().deployment)?;
        Ok(Response::new(alarms_response(self.state.alarms.list())))
    }

    type BackupStream = BackupStream;

    async fn backup(
        &self,
        request: Request<pb::BackupRequest>,
    ) -> Result<Response<BackupStream>, Status> {
        self.check_deployment(&request.get_ref().deployment)?;
        self.state.await_checked().await?;
        let state = self.state.clone();
        let source = offload(|| ChainSource::new(state).map_err(CallError::from)).await?;
        Ok(self.backups.send(source, &self.stop)?)
    }
}
