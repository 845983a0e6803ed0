//! A client service and a node that say whatever a test has scripted.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};

use bytes::Bytes;
use cito::internal::base::{Commitment, Height};
use cito::internal::coding::Listing;
use cito::internal::node::{
    Behaviour, LogCopy, NodeService, NodeStatus, Offer, Repaired, ScrubReport,
};
use cito::internal::protocol::{CallError, Signature};
use cito::internal::transport::Peer;
use cito::internal::transport::frames::{Frame, Frames};
use cito::internal::transport::pb::client_server::{self, ClientServer};
use cito::internal::transport::pb::get_response::Outcome;
use cito::internal::transport::pb::{
    ClientStatusRequest, ClientStatusResponse, GetRequest, GetResponse, PutRequest, PutResponse,
};
use futures_util::future::{BoxFuture, FutureExt};
use futures_util::stream::{self, BoxStream, StreamExt};
use tokio::task::JoinSet;
use tonic::transport::Server;
use tonic::transport::server::TcpIncoming;
use tonic::{Request, Response, Status, Streaming};

/// What a client service says that it has retrieved.
#[derive(Clone, Default)]
pub struct Answer {
    pub block: Bytes,
    pub witness: Bytes,
    /// Whether the witness is sent again and again.
    pub is_endless: bool,
}

/// A client service that gives one answer to every get, and one to every put. It calls nobody, and
/// ends when it is dropped.
pub struct ScriptedGateway {
    script: Script,
    _server: JoinSet<Result<(), tonic::transport::Error>>,
}

impl ScriptedGateway {
    /// Listens on this port of loopback.
    pub fn start(port: u16) -> Self {
        let script = Script::default();
        let incoming = TcpIncoming::bind(([127, 0, 0, 1], port).into()).unwrap();
        let service = ClientServer::new(script.clone());
        let mut server = JoinSet::new();
        server.spawn(Server::builder().serve_with_incoming(service, incoming));
        Self {
            script,
            _server: server,
        }
    }

    /// Has every later get come back as retrieved.
    pub fn will_say(&self, answer: Answer) {
        let mut lines = self.script.0.lock().unwrap();
        lines.get = Some(Ok(GetResponse {
            outcome: Outcome::Retrieved.into(),
            data: answer.block,
            ..GetResponse::default()
        }));
        lines.witness = answer.witness;
        lines.is_endless = answer.is_endless;
    }

    /// Sets the first message of every later get, or its failure.
    pub fn will_answer_gets(&self, first: Result<GetResponse, Status>) {
        self.script.0.lock().unwrap().get = Some(first);
    }

    /// Sets the answer to every later put.
    pub fn will_answer_puts(&self, answer: Result<PutResponse, Status>) {
        self.script.0.lock().unwrap().put = Some(answer);
    }

    /// Fails the next put alone.
    pub fn will_fail_next_put(&self, failure: Status) {
        self.script.0.lock().unwrap().next_put = Some(failure);
    }

    /// Has `event` happen between the next get's request and its answer.
    pub fn during_next_get(&self, event: impl Future<Output = ()> + Send + 'static) {
        self.script.0.lock().unwrap().during_get = Some(event.boxed());
    }
}

#[derive(Default)]
struct Lines {
    get: Option<Result<GetResponse, Status>>,
    witness: Bytes,
    is_endless: bool,
    during_get: Option<BoxFuture<'static, ()>>,
    put: Option<Result<PutResponse, Status>>,
    next_put: Option<Status>,
}

#[derive(Clone, Default)]
struct Script(Arc<Mutex<Lines>>);

fn unscripted<T>() -> Result<T, Status> {
    Err(Status::unimplemented("the test has scripted no answer"))
}

#[tonic::async_trait]
impl client_server::Client for Script {
    type GetStream = BoxStream<'static, Result<GetResponse, Status>>;

    async fn get(&self, _: Request<GetRequest>) -> Result<Response<Self::GetStream>, Status> {
        let event = self.0.lock().unwrap().during_get.take();
        if let Some(event) = event {
            event.await;
        }
        let lines = self.0.lock().unwrap();
        let first = lines.get.clone().unwrap_or_else(unscripted)?;
        let witness = GetResponse {
            witness: lines.witness.clone(),
            ..GetResponse::default()
        };
        let copies = if lines.is_endless { usize::MAX } else { 1 };
        let messages = stream::iter([first]).chain(stream::repeat(witness).take(copies));
        Ok(Response::new(messages.map(Ok).boxed()))
    }

    async fn put(
        &self,
        request: Request<Streaming<PutRequest>>,
    ) -> Result<Response<PutResponse>, Status> {
        let mut upload = request.into_inner();
        while upload.message().await?.is_some() {}
        let mut lines = self.0.lock().unwrap();
        let answer = lines.next_put.take().map(Err).or(lines.put.clone());
        answer.unwrap_or_else(unscripted).map(Response::new)
    }

    async fn status(
        &self,
        _: Request<ClientStatusRequest>,
    ) -> Result<Response<ClientStatusResponse>, Status> {
        Ok(Response::new(ClientStatusResponse::default()))
    }
}

/// A node that votes honestly. It answers each fetch by saying, without end, that it holds some
/// shards in place of its own.
pub struct FalseHolder {
    honest: Arc<dyn Behaviour>,
    claim: Listing,
    fetches: Arc<AtomicUsize>,
}

impl FalseHolder {
    /// Has `service` claim these shards, and count the fetches that it is sent in `fetches`.
    pub fn around(service: NodeService, claim: Listing, fetches: Arc<AtomicUsize>) -> NodeService {
        let holder = Self {
            honest: service.behaviour(),
            claim,
            fetches,
        };
        service.with_behaviour(Arc::new(holder))
    }
}

#[tonic::async_trait]
impl Behaviour for FalseHolder {
    async fn store(
        &self,
        peer: Peer,
        offer: Offer,
        frames: Frames,
    ) -> Result<Signature, CallError> {
        self.honest.store(peer, offer, frames).await
    }

    async fn fetch(&self, _: Peer, _: Commitment, _: Vec<Listing>) -> Result<Frames, CallError> {
        self.fetches.fetch_add(1, Ordering::Relaxed);
        let frame = Frame {
            listing: self.claim.clone(),
            instead: true,
            ..Frame::default()
        };
        Ok(stream::repeat(frame).map(Ok).boxed())
    }

    async fn status(&self, commitment: Option<Commitment>) -> Result<NodeStatus, CallError> {
        self.honest.status(commitment).await
    }

    async fn repair(&self, after: Height) -> Result<Repaired, CallError> {
        self.honest.repair(after).await
    }

    async fn scrub(&self, cursor: Bytes) -> Result<ScrubReport, CallError> {
        self.honest.scrub(cursor).await
    }

    async fn log(&self, after: Option<Height>) -> Result<LogCopy, CallError> {
        self.honest.log(after).await
    }

    async fn heal(&self) -> Result<bool, CallError> {
        self.honest.heal().await
    }
}
