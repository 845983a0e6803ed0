//! Putting a block through the gateway, and learning from the chain what came of it.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32};
use std::task::Poll;
use std::time::Duration;

use bytes::Bytes;
use futures_util::FutureExt;
use futures_util::stream::{self, Stream, StreamExt};
use tokio::time::Instant;

use super::details::PutDetails;
use super::messages::read_receipt;
use super::operations::Wait;
use super::remote::RemoteGateway;
use super::results::PutResult;
use crate::base::{ByNode, Commitment, Role, Time};
use crate::chain::RemoteChain;
use crate::client::ledger::Sent;
use crate::client::{Committed, Receipt};
use crate::protocol::chain_rules::{Lookup, Record};
use crate::protocol::{CallError, Cause, Deployment};
use crate::transport::messages::deployment_field;
use crate::transport::pb::client_client::ClientClient;
use crate::transport::status::minding_cut;
use crate::transport::{Meter, frames, offload, pb, within};

/// How far one put's uploads have come.
#[derive(Default)]
struct Tries {
    count: AtomicU32,
    /// Whether any was sent to its end. The gateway disperses no other.
    has_left: Arc<AtomicBool>,
}

impl Tries {
    /// The upload of one more try.
    fn begin(&self, parts: Vec<pb::PutRequest>) -> impl Stream<Item = pb::PutRequest> + use<> {
        self.count.fetch_add(1, Relaxed);
        let has_left = self.has_left.clone();
        let end = stream::poll_fn(move |_| {
            has_left.store(true, Relaxed);
            Poll::Ready(None)
        });
        stream::iter(parts).chain(end)
    }

    /// Whether the block may be committed, although the last try ended in `error`. A refusal speaks
    /// only for its own try.
    fn leave_doubt(&self, error: &CallError) -> bool {
        let is_refusal = !matches!(
            error.cause,
            Cause::Unreachable | Cause::TimedOut | Cause::Unavailable | Cause::Internal
        );
        self.has_left.load(Relaxed) && (!is_refusal || self.count.load(Relaxed) > 1)
    }
}

impl RemoteGateway {
    /// Puts a block. Whether it is committed, at what height and by which certificate, is the
    /// chain's word. The votes and the bytes are the gateway's.
    pub async fn put(&self, block: Bytes, wait: Wait) -> Result<Receipt, CallError> {
        Ok(self.put_in_detail(block, wait).await?.receipt)
    }

    /// The same, with what a report needs beside the receipt. A put that fails because its epoch is
    /// no longer current goes to the one that is.
    pub async fn put_in_detail(&self, block: Bytes, wait: Wait) -> Result<PutResult, CallError> {
        let deployment = self.deployments.current();
        let put = self.put_to(&deployment, block.clone(), wait).await;
        match &put {
            Ok(put) if put.receipt.committed.is_err() => {}
            Err(error) if matches!(error.cause, Cause::OtherDeployment | Cause::Invalid) => {}
            _ => return put,
        }
        _ = within(self.link.timing().call(0) / 4, self.chain.epochs()).await;
        let current = self.deployments.current();
        if current.digest() == deployment.digest() {
            return put;
        }
        self.put_to(&current, block, wait).await
    }

    async fn put_to(
        &self,
        deployment: &Arc<Deployment>,
        block: Bytes,
        wait: Wait,
    ) -> Result<PutResult, CallError> {
        let started = Instant::now();
        deployment.check_length(block.len())?;
        // Under a retention, an old record of the same block would be no proof of this put.
        let began = match deployment.policy().retention_seconds {
            Some(_) => self.chain.head().await?.now,
            None => Time::START,
        };
        // Shared, so that a send which fails does not take the coding's work with it.
        let coding = {
            let (deployment, block) = (deployment.clone(), block.clone());
            let code = move || -> Result<Commitment, CallError> {
                Ok(deployment.encode(block)?.header().commitment())
            };
            offload(code).shared()
        };
        let tries = Tries::default();
        let sending = async {
            let response = self.send(deployment, block.clone(), wait, &tries).await?;
            Ok((response, started.elapsed()))
        };
        let sent = tokio::try_join!(biased; sending, coding.clone());
        let ((mut response, answered), commitment) = match sent {
            Err(error) if tries.leave_doubt(&error) => {
                let committed = self.settle(error, coding.await?, began, started).await?;
                return Ok(unanswered(deployment, committed, started.elapsed()));
            }
            sent => sent?,
        };
        let nodes = deployment.thresholds().nodes();
        let details = response.details.take();
        let mut receipt = read_receipt(response).map_err(|error| {
            Cause::BadAnswer.because(format!("the client service's answer is wrong: {error}"))
        })?;
        if receipt.commitment != commitment || receipt.sent.count() != nodes {
            return Err(Cause::BadAnswer.because("the client service answered about another block"));
        }
        receipt.votes = receipt.votes.min(nodes);

        let is_claimed = receipt.committed.is_ok();
        let may_be_queued = is_claimed && self.is_slow(answered);
        let found = self.look_up(commitment, may_be_queued).await;
        let found = found.map_err(|error| in_doubt(error, commitment))?;
        let record = match is_claimed {
            true => found.record,
            false => self.still_kept(found),
        };
        match committed_since(began, record) {
            Some(committed) => receipt.committed = Ok(committed),
            None if is_claimed => {
                return Err(Cause::BadAnswer.because(
                    "the client service says that the block is committed, and the chain does not",
                ));
            }
            None => {}
        }
        Ok(PutResult {
            receipt,
            is_answer_lost: false,
            deployment: deployment.digest(),
            details: details.and_then(|details| PutDetails::read(&details, nodes, answered)),
            answered,
            checked: started.elapsed(),
        })
    }

    /// Asks the chain about a put that has ended in `error`. It `began` then by the chain's clock,
    /// and `started` then by this one.
    async fn settle(
        &self,
        error: CallError,
        commitment: Commitment,
        began: Time,
        started: Instant,
    ) -> Result<Committed, CallError> {
        let may_be_queued = error.cause == Cause::Unreachable && self.is_slow(started.elapsed());
        let error = match self.look_up(commitment, may_be_queued).await {
            Ok(found) => match committed_since(began, self.still_kept(found)) {
                Some(committed) => return Ok(committed),
                // A gateway that has the block disperses it, whether or not its caller waits.
                None => error,
            },
            // Not the gateway's cause, which might have the block put again in another epoch.
            Err(of_chain) => Cause::Unreachable.because(format!("{error}; then {of_chain}")),
        };
        Err(in_doubt(error, commitment))
    }

    /// The record, unless its retention has ended. An earlier put's deadline may lie after this one
    /// began, and its retention end before this one has failed.
    fn still_kept(&self, found: Lookup) -> Option<Record> {
        let Lookup { now, record } = found;
        record.filter(|record| !self.has_expired(record, now))
    }

    /// Whether a put that `took` so long may have shared a deep queue with other uploads.
    fn is_slow(&self, took: Duration) -> bool {
        took > self.link.timing().call(0) / 2
    }

    /// Asks the chain. Unless the call `may_be_queued` behind uploads, a silent chain is at fault
    /// itself, and is not waited for.
    async fn look_up(
        &self,
        commitment: Commitment,
        may_be_queued: bool,
    ) -> Result<Lookup, CallError> {
        let is_silence = |cause| matches!(cause, Cause::TimedOut | Cause::Unreachable);
        match self.chain.lookup(commitment).await {
            Err(error) if may_be_queued && is_silence(error.cause) => {
                let patient = Arc::new(self.connector.behind_a_queue());
                let chain = RemoteChain::connect(&patient, &self.deployments)?;
                chain.lookup(commitment).await
            }
            answer => answer,
        }
    }

    /// What the gateway says of a put, unchecked.
    async fn send(
        &self,
        deployment: &Deployment,
        block: Bytes,
        wait: Wait,
        tries: &Tries,
    ) -> Result<pb::PutResponse, CallError> {
        let first = pb::PutRequest {
            deployment: deployment_field(deployment),
            length: block.len() as u64,
            data: Bytes::new(),
            answer_at_commit: wait == Wait::ForCommit,
        };
        let rest = frames::pieces(block.clone()).map(|data| pb::PutRequest {
            data,
            ..Default::default()
        });
        let parts: Vec<_> = std::iter::once(first).chain(rest).collect();
        let _turn = self.put_turns.acquire().await;
        let link = self.put_links.lend(Role::Gateway, Meter::default())?;
        let upload = || async {
            let mut stub = ClientClient::new(link.channel());
            let answer = stub.put(tries.begin(parts.clone())).await;
            answer.map_err(minding_cut)
        };
        let answer = self.call(&link, block.len(), || link.attend(upload()));
        Ok(answer.await?.into_inner())
    }
}

/// What the chain's record proves of a put that `began` then.
fn committed_since(began: Time, record: Option<Record>) -> Option<Committed> {
    let record = record.filter(|record| record.certificate.deadline >= began)?;
    Some(Committed {
        certificate: record.certificate,
        height: record.height,
    })
}

/// Adds to a put's failure what its caller needs in order to learn the outcome later.
fn in_doubt(error: CallError, commitment: Commitment) -> CallError {
    let message = format!("{error}; the block may be committed all the same, as {commitment}");
    error.cause.because(message)
}

/// The result of a put of which only the chain has told, so that no bytes are known.
fn unanswered(deployment: &Deployment, committed: Committed, took: Duration) -> PutResult {
    let receipt = Receipt {
        commitment: committed.certificate.header.commitment(),
        votes: committed.certificate.signers().count(),
        committed: Ok(committed),
        sent: ByNode::filled(deployment.thresholds().nodes(), Sent::default()),
        chain_wire: 0,
        lingered: Duration::ZERO,
    };
    PutResult {
        receipt,
        is_answer_lost: true,
        deployment: deployment.digest(),
        details: None,
        answered: took,
        checked: took,
    }
}
