//! Puts and gets on behalf of callers, within the same budgets whichever way they came in.

use std::ops::Range;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::future::OptionFuture;
use futures_util::stream::Stream;
use tokio::sync::oneshot;
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

use super::details::PutDetails;
use super::lingering::Lingering;
use crate::base::Commitment;
use crate::client::{Client, EarlyAnswer, Found, Receipt, Retrieval};
use crate::coding::Verdict;
use crate::protocol::{CallError, Cause, Deployment, MAX_OPEN_CALLS};
use crate::transport::budget::{Budget, Reservation};
use crate::transport::progress::Pacing;
use crate::transport::{Limits, Peer, frames};

/// The most connections to nodes that the gateway's puts and gets use at once. It keeps as many.
const MAX_NODE_CONNECTIONS: usize = 4096;
/// The most puts that one caller has in progress. All together have half as many again, and so do
/// gets. With the puts that linger that makes four times this, which is the most connections to any
/// one node.
const MAX_TURNS_OF_A_CALLER: usize = 32;

/// When a put is answered.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Wait {
    /// As soon as the chain has the block. The ledger has the bytes up to then.
    ForCommit,
    /// When the other nodes have their shares too, or have been given up.
    ForAllSends,
}

/// A client that serves others. Its clones share its budgets.
#[derive(Clone)]
pub struct Gateway {
    pub(super) client: Client,
    puts: Arc<Room>,
    gets: Arc<Room>,
    lingering: Arc<Lingering>,
}

/// What one kind of operation may use. Puts and gets have one each, so neither starves the other.
struct Room {
    bytes: Budget,
    turns: Budget,
}

/// A block that has arrived whole, and the room that it holds.
pub(super) struct Upload {
    pub block: Bytes,
    room: Reservation,
}

/// A get whose block the chain knows, and the turn that it holds.
pub(super) struct Download {
    pub found: Found,
    turn: Reservation,
}

impl Gateway {
    /// A gateway whose operations together buffer no more than the limits allow.
    pub fn new(client: Client, limits: &Limits) -> Self {
        let nodes = client.deployments().current().thresholds().nodes();
        let operations = MAX_NODE_CONNECTIONS / nodes.min(MAX_OPEN_CALLS);
        let of_a_caller = (operations / 4).min(MAX_TURNS_OF_A_CALLER);
        let eighth = limits.buffer_bytes() / 8;
        let room = |bytes| Room {
            bytes: Budget::of_bytes(bytes, 2),
            turns: Budget::of_turns(of_a_caller * 3 / 2, of_a_caller),
        };
        client.keep_connections(MAX_NODE_CONNECTIONS);
        Self {
            client,
            puts: Arc::new(room(4 * eighth)),
            gets: Arc::new(room(3 * eighth)),
            lingering: Arc::new(Lingering::new(of_a_caller, eighth)),
        }
    }

    /// How long an operation on a block of `length` waits for room.
    fn queueing(&self, length: usize) -> Duration {
        self.client.timing().call(length) * 3
    }

    /// Reads a block of at most its `declared` length, or else the deployment's longest. The cause
    /// is [`Cause::Invalid`] for a longer one, and [`Cause::TimedOut`] if the caller is too slow.
    pub(super) async fn receive(
        &self,
        peer: &Peer,
        deployment: &Deployment,
        declared: Option<usize>,
        pieces: impl Stream<Item = Result<Bytes, CallError>> + Send + 'static,
    ) -> Result<Upload, CallError> {
        let length = declared.unwrap_or(0);
        let need = declared.map_or(0, |length| bytes_to_put(deployment, length));
        let room = self.puts.bytes.open(peer.account(), need);
        let pacing = Pacing::new(peer, self.client.timing(), &room, length);
        let pieces = pacing.receive(pieces, Bytes::len, self.queueing(length));
        let most = declared.unwrap_or(deployment.policy().max_block_bytes);
        let block = frames::join(pieces, most).await?;
        Ok(Upload { block, room })
    }

    /// A block that is here already, and has yet to take room.
    pub(super) fn take_in(&self, peer: &Peer, deployment: &Deployment, block: Bytes) -> Upload {
        let need = bytes_to_put(deployment, block.len());
        let room = self.puts.bytes.open(peer.account(), need);
        Upload { block, room }
    }

    /// Disperses a block to the end, also if its caller hangs up. Half a dispersal would leave
    /// shares that count against the gateway's own quota, which all callers share. An answer at the
    /// commit has no details.
    pub(super) async fn put(
        &self,
        peer: &Peer,
        deployment: &Arc<Deployment>,
        upload: Upload,
        wait: Wait,
    ) -> Result<(Receipt, Option<PutDetails>), CallError> {
        let started = Instant::now();
        let Upload { block, room } = upload;
        let bytes = bytes_to_put(deployment, block.len());
        let queueing = self.queueing(block.len());
        let (answer, answered) = oneshot::channel();
        let gateway = self.clone();
        let account = peer.account().clone();
        let deployment = deployment.clone();
        tokio::spawn(async move {
            let admitting = async {
                room.grow_to(bytes, queueing).await?;
                gateway.puts.turns.reserve(&account, 1, queueing).await
            };
            let turn = match admitting.await {
                Ok(turn) => turn,
                Err(error) => return drop(answer.send(Err(error))),
            };
            let (early, committed) = EarlyAnswer::new();
            let committed = OptionFuture::from((wait == Wait::ForCommit).then_some(committed));
            let end = early.end_of_sends();
            let _done = end.clone().drop_guard();
            let mut putting = pin!(gateway.client.put_early(&deployment, block, early));
            tokio::select! {
                biased;
                Some(Ok(receipt)) = committed => {
                    gateway.linger(bytes, end, [room, turn]);
                    _ = answer.send(Ok((receipt, None)));
                    _ = putting.await;
                }
                put = &mut putting => {
                    _ = answer.send(put.map(|dispersal| {
                        let details = PutDetails::of(&dispersal, started.elapsed());
                        (dispersal.receipt, Some(details))
                    }));
                }
            }
        });
        let lost = |_| Err(Cause::Internal.because("the put met a bug in cito"));
        answered.await.unwrap_or_else(lost)
    }

    /// Moves a put from its caller's reservations to the bound on those that linger.
    fn linger(&self, bytes: usize, end: CancellationToken, reservations: [Reservation; 2]) {
        self.lingering.add(bytes, end);
        drop(reservations);
    }

    /// Starts a get, by asking the chain for the block's header.
    pub(super) async fn look_up(
        &self,
        peer: &Peer,
        commitment: Commitment,
    ) -> Result<Download, CallError> {
        let queueing = self.queueing(0);
        let turn = self.gets.turns.reserve(peer.account(), 1, queueing).await?;
        let found = self.client.look_up(commitment).await?;
        Ok(Download { found, turn })
    }

    /// Retrieves the block, or an excerpt if only a `part` is needed and the coding allows that.
    /// The answer is to be sent with the pacing, which holds its room.
    pub(super) async fn retrieve(
        &self,
        peer: &Peer,
        download: Download,
        part: Option<Range<usize>>,
    ) -> Result<(Retrieval, Pacing), CallError> {
        let account = peer.account();
        let Download { found, turn } = download;
        let found = found.content_with(part);
        let length = found.length();
        // The symbols that are fetched, those that are decoded, and the block.
        let queueing = self.queueing(length);
        let room = self.gets.bytes.reserve(account, 3 * length, queueing);
        let room = room.await?;
        let retrieval = self.client.retrieve_found(found, rand::random()).await?;
        drop(turn);

        let bytes = match &retrieval.verdict {
            _ if let Some(excerpt) = &retrieval.grounds.excerpt => excerpt.body_bytes(),
            Verdict::Block(block) => block.len() + retrieval.grounds.witness.len(),
            Verdict::IncorrectCoding(proof) => proof.body.len(),
            Verdict::Stalled(_) => 0,
        };
        room.shrink_to(bytes);
        let pacing = Pacing::new(peer, self.client.timing(), &room, bytes);
        Ok((retrieval, pacing))
    }
}

/// The room that a put takes: for the block, its parity, and a copy.
fn bytes_to_put(deployment: &Deployment, length: usize) -> usize {
    length + deployment.coding().coded_bytes(length)
}
