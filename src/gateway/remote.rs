//! Calling the gateway, and holding what it says against the chain.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use bytes::Bytes;
use futures_util::stream;
use tokio::sync::Semaphore;
use tokio::time::Instant;
use tonic::transport::Channel;

use super::details::PutDetails;
use super::messages::read_receipt;
use super::operations::Wait;
use super::results::PutResult;
use crate::base::{ByNode, Commitment, Role, Time};
use crate::chain::{Chain, RemoteChain};
use crate::client::ledger::Sent;
use crate::client::{Committed, Receipt};
use crate::protocol::{CallError, Cause, Deployment, Deployments, MAX_OPEN_CALLS};
use crate::telemetry::alarms::Condition;
use crate::transport::link::Link;
use crate::transport::messages::deployment_field;
use crate::transport::pb::client_client::ClientClient;
use crate::transport::pool::Pool;
use crate::transport::status::tame;
use crate::transport::{Connector, Meter, frames, offload, pb, within};

/// The most puts that are open at once, each on its own connection. Further ones wait here.
const MAX_OPEN_PUTS: usize = 16;

/// The gateway of one cluster. Only the chain is trusted.
pub struct RemoteGateway {
    pub(super) deployments: Deployments,
    pub(super) link: Link,
    /// Puts share no connection. One that waits for room at the gateway would fill its window, and
    /// so stop the uploads that hold the room.
    put_links: Pool,
    put_turns: Semaphore,
    pub(super) chain: Arc<dyn Chain>,
}

impl RemoteGateway {
    /// The gateway and the chain that `connector` reaches. It connects when it first needs to.
    pub fn connect(
        connector: &Arc<Connector>,
        deployments: impl Into<Deployments>,
    ) -> Result<Self, CallError> {
        let deployments = deployments.into();
        Ok(Self {
            link: connector.link(Role::Gateway, Meter::default())?,
            put_links: Pool::new(connector.clone()),
            put_turns: Semaphore::new(MAX_OPEN_PUTS),
            chain: RemoteChain::connect(connector, &deployments)?,
            deployments,
        })
    }

    /// The chain that its answers are held against.
    pub fn chain(&self) -> &dyn Chain {
        &*self.chain
    }

    pub(super) fn stub(&self) -> ClientClient<Channel> {
        ClientClient::new(self.link.channel())
    }

    /// Longer than the gateway can take: its queue, and every round with every call timing out.
    fn time_limit(&self, length: usize) -> Duration {
        /// The calls' worth of time that the queue and the upload can take.
        const QUEUE: u32 = 7;
        let timing = self.link.timing();
        let deployment = self.deployments.current();
        let tiers = deployment.votes_needed().count() as u32;
        let rounds = timing.attempts.get().saturating_add(tiers);
        let waves = deployment.thresholds().nodes().div_ceil(MAX_OPEN_CALLS) as u32 + 2;
        let calls = rounds.saturating_mul(waves).saturating_add(QUEUE);
        timing.call(2 * length).saturating_mul(calls)
    }

    /// Its version, if it is up and of this deployment. It has no alarms.
    pub async fn status(&self) -> Result<Condition, CallError> {
        let request = pb::ClientStatusRequest {
            deployment: deployment_field(&self.deployments.first()),
        };
        let call = async { Ok(self.stub().status(request).await?.into_inner()) };
        let status = self.link.call(self.link.timing().call(0) / 4, call).await?;
        Ok(Condition {
            version: (!status.version.is_empty()).then(|| tame(&status.version)),
            alarms: Vec::new(),
        })
    }

    /// Makes a call about a block of `length` that the chain or this side has already found in
    /// order. So if the gateway calls it unknown or invalid, the gateway is wrong.
    pub(super) async fn call<T, F>(
        &self,
        link: &Link,
        length: usize,
        call: impl Fn() -> F,
    ) -> Result<T, CallError>
    where
        F: Future<Output = Result<T, CallError>>,
    {
        let once = || link.call(self.time_limit(length), call());
        let answer = link.insist(once).await;
        answer.map_err(|error| match error.cause {
            Cause::NotFound | Cause::Invalid => Cause::BadAnswer.because(format!(
                "the client service wrongly refused a request that is in order: {error}"
            )),
            _ => error,
        })
    }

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
        let code = || {
            let (deployment, block) = (deployment.clone(), block.clone());
            offload(move || -> Result<Commitment, CallError> {
                Ok(deployment.encode(block)?.header().commitment())
            })
        };
        let tries = AtomicU32::new(0);
        let sending = async {
            let response = self.send(deployment, block.clone(), wait, &tries).await?;
            Ok((response, started.elapsed()))
        };
        let ((mut response, answered), commitment) = match tokio::try_join!(biased; sending, code())
        {
            // The first try may have committed before its answer was lost and the epoch changed.
            Err(error)
                if error.cause == Cause::OtherDeployment && tries.load(Ordering::Relaxed) > 1 =>
            {
                let commitment = code().await?;
                let committed = self.committed(commitment, began).await?.ok_or(error)?;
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

        match self.committed(commitment, began).await? {
            Some(committed) => receipt.committed = Ok(committed),
            None if receipt.committed.is_ok() => {
                return Err(Cause::BadAnswer.because(
                    "the client service says that the block is committed, and the chain does not",
                ));
            }
            None => {}
        }
        Ok(PutResult {
            receipt,
            deployment: deployment.digest(),
            details: details.and_then(|details| PutDetails::read(&details, nodes, answered)),
            answered,
            checked: started.elapsed(),
        })
    }

    /// The chain's word on a block whose put `began` then.
    async fn committed(
        &self,
        commitment: Commitment,
        began: Time,
    ) -> Result<Option<Committed>, CallError> {
        let record = self.chain.lookup(commitment).await?.record;
        let record = record.filter(|record| record.certificate.deadline >= began);
        Ok(record.map(|record| Committed {
            certificate: record.certificate,
            height: record.height,
        }))
    }

    /// What the gateway says of a put, unchecked. It counts its `tries`.
    async fn send(
        &self,
        deployment: &Deployment,
        block: Bytes,
        wait: Wait,
        tries: &AtomicU32,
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
        let stub = || ClientClient::new(link.channel());
        let send = || async {
            tries.fetch_add(1, Ordering::Relaxed);
            let upload = async { Ok(stub().put(stream::iter(parts.clone())).await?) };
            link.attend(upload).await
        };
        Ok(self.call(&link, block.len(), send).await?.into_inner())
    }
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
        deployment: deployment.digest(),
        details: None,
        answered: took,
        checked: took,
    }
}
