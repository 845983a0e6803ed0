//! The chain's RPCs.

use std::sync::Arc;

use bytes::Bytes;
use futures_util::stream::{BoxStream, StreamExt, TryStreamExt};
use tokio_util::sync::CancellationToken;
use tonic::{Request, Response, Status, Streaming};

use super::backup::ChainSource;
use super::epoch_calls::{self, check_follower, epochs_response, read_follower, read_report};
use super::feed;
use super::state::{ChainSetup, StartError, State};
use crate::base::{Caller, Commitment, Height, Time};
use crate::protocol::epochs::{MAX_SUBMISSION_BYTES, Membership};
use crate::protocol::pages::Page;
use crate::protocol::{CallError, Cause};
use crate::telemetry::metrics::METRICS;
use crate::transport::backup::{BackupStream, Backups};
use crate::transport::budget::Reservation;
use crate::transport::buffers::Buffers;
use crate::transport::messages::{
    alarms_field, alarms_response, commitment_field, named_deployment, outline_digest_field,
    read_commitment, read_marks,
};
use crate::transport::pb::chain_server;
use crate::transport::progress::Pacing;
use crate::transport::proposals::{self, Chunks};
use crate::transport::{Connector, Peer, frames, offload, pb};

/// The most entries that one call lists.
const LIST_LIMIT: usize = 256;

/// The RPCs of `cito.v1.Chain`.
pub(super) struct ChainCalls {
    pub state: Arc<State>,
    buffers: Buffers,
    backups: Backups,
    last_page: feed::LastPage,
    /// The way to the nodes, unless it is born and dies with them.
    pub connector: Option<Arc<Connector>>,
    pub has_roles: bool,
    pub stop: CancellationToken,
}

impl ChainCalls {
    /// Those of a chain that has yet to check its log.
    pub fn new(setup: ChainSetup) -> Result<Self, StartError> {
        let faulty = setup.deployments.current().thresholds().faulty();
        Ok(Self {
            last_page: feed::LastPage::default(),
            connector: None,
            has_roles: false,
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

    /// The pieces of an upload that does not say how long it is, and the room that they take.
    fn receive(
        &self,
        request: Request<Streaming<pb::Chunk>>,
    ) -> (BoxStream<'static, Result<Bytes, CallError>>, Reservation) {
        let peer = Peer::of(&request);
        let timing = self.state.timing;
        let room = self.buffers.for_upload(&peer).open(peer.account(), 0);
        let pieces = request.into_inner().map(|chunk| Ok(chunk?.data));
        let pacing = Pacing::new(&peer, timing, &room, 0);
        (pacing.receive(pieces, Bytes::len, timing.call(0)), room)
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
        outline: outline_digest_field(&state.deployments),
        ..Default::default()
    };
    if let Some(record) = lookup.record {
        response.height = record.height.number();
        response.certificate = record.certificate.encode().into();
        response.taken_at = record.taken_at.map_or(0, Time::millis);
        response.system_time = record.system_time.map_or(0, Time::millis);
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
            outline: outline_digest_field(&self.state.deployments),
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
        let (pieces, room) = self.receive(request);
        let proof = frames::join(pieces, self.state.deployments.largest_proof()).await?;
        let convict = move |state: &State| {
            let _held = &room;
            state.convict(proof).map(receipt)
        };
        self.answer_if_checked(convict).await
    }

    type EntryStream = Chunks;

    async fn entry(
        &self,
        request: Request<pb::EntryRequest>,
    ) -> Result<Response<Self::EntryStream>, Status> {
        self.check_deployment(&request.get_ref().deployment)?;
        let height = Height::new(request.get_ref().height);
        let peer = Peer::of(&request);
        let timing = self.state.timing;
        let largest_proof = self.state.deployments.largest_proof();
        let budget = self.buffers.for_answer(&peer);
        let reserving = budget.reserve(peer.account(), largest_proof, timing.call(0));
        let room = reserving.await?;
        let read = self.answer(move |state| Ok((entry(state, height)?, room)));
        Ok(read.await?.map(|(entry, room)| {
            room.shrink_to(entry.len());
            let pacing = Pacing::new(&peer, timing, &room, entry.len());
            let chunks = proposals::chunks(entry);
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
        let caller = Peer::of(&request).caller();
        let request = request.into_inner();
        self.check_deployment(&request.deployment)?;
        let marks = read_marks(&request.marks)?;
        let node = read_follower(&self.state.deployments.register(), &request)?;
        // Or one node could have another count as one that has lost its votes.
        if self.has_roles && node.is_some_and(|node| caller != Some(Caller::Node(node))) {
            return Err(Status::permission_denied(
                "only a node's own certificate may follow in its name",
            ));
        }
        let greet = move |state: &State| {
            let start = state.note_read(state.log.first_shared(&marks))?;
            let Some(node) = node else {
                return Ok((start, false));
            };
            let has_voted =
                check_follower(&state.deployments.register(), node)? != Membership::Joining;
            Ok((start, state.log.note_follower(node)? && has_voted))
        };
        let (start, is_returning) = self.answer_if_checked(greet).await?.into_inner();
        let deployments = self.state.deployments.clone();
        let respond = move |page: Result<Page, CallError>| {
            if let Some(node) = node {
                check_follower(&deployments.register(), node)?;
            }
            Ok(pb::FollowResponse {
                page: page?.encode().into(),
                is_returning,
                // Read after the page was made, so that it has the epoch of each entry.
                outline: outline_digest_field(&deployments),
            })
        };
        let last_page = self.last_page.clone();
        let pages = feed::pages(self.state.clone(), last_page, start, self.stop.clone());
        Ok(Response::new(pages.map(respond).boxed()))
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

    async fn epochs(
        &self,
        request: Request<pb::EpochsRequest>,
    ) -> Result<Response<pb::EpochsResponse>, Status> {
        self.check_deployment(&request.get_ref().deployment)?;
        // It does not wait for the check, which may need a node to learn of an epoch first.
        let state = self.state.clone();
        let status = offload(move || state.epoch_status()).await;
        Ok(Response::new(epochs_response(status)))
    }

    type ProposalStream = Chunks;

    async fn proposal(
        &self,
        request: Request<pb::ProposalRequest>,
    ) -> Result<Response<Chunks>, Status> {
        let register = self.state.deployments.register();
        Ok(Response::new(proposals::serve(
            &register,
            request.get_ref(),
        )?))
    }

    async fn admit(
        &self,
        request: Request<Streaming<pb::Chunk>>,
    ) -> Result<Response<pb::Acknowledgement>, Status> {
        let (pieces, room) = self.receive(request);
        let submission = frames::join(pieces, MAX_SUBMISSION_BYTES).await?;
        let admit = move |state: &State| {
            let _held = &room;
            state.admit(submission).map(|()| pb::Acknowledgement {})
        };
        self.answer_if_checked(admit).await
    }

    async fn report(
        &self,
        request: Request<pb::ReportRequest>,
    ) -> Result<Response<pb::Acknowledgement>, Status> {
        let report = read_report(request.get_ref())?;
        if let Some(connector) = &self.connector {
            epoch_calls::check_reach(&self.state, connector, report).await?;
        }
        let count = move |state: &State| state.report(&report).map(|()| pb::Acknowledgement {});
        self.answer_if_checked(count).await
    }

    async fn hand_over_epochs(
        &self,
        request: Request<Streaming<pb::Chunk>>,
    ) -> Result<Response<pb::Acknowledgement>, Status> {
        let (pieces, _room) = self.receive(request);
        epoch_calls::take_back(self.state.clone(), pieces).await?;
        Ok(Response::new(pb::Acknowledgement {}))
    }
}
