//! Calling the gateway, and holding what it says against the chain.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::stream::{self, StreamExt};
use tokio::sync::Semaphore;
use tokio::time::Instant;
use tonic::Status;
use tonic::transport::Channel;

use super::details::{GetDetails, PutDetails};
use super::messages::{read_receipt, read_stall};
use super::operations::Wait;
use super::results::{GetTimes, Got, PutResult};
use crate::base::{Commitment, NodeId, Role, Time};
use crate::chain::{Chain, RemoteChain};
use crate::client::{Committed, Receipt};
use crate::coding::{Coding, Header, Listing, Stall, Verdict};
use crate::protocol::chain_rules::Record;
use crate::protocol::{CallError, Cause, Deployment, MAX_OPEN_CALLS, SlowLink};
use crate::telemetry::alarms::Condition;
use crate::transport::link::Link;
use crate::transport::messages::{commitment_field, deployment_field};
use crate::transport::pb::client_client::ClientClient;
use crate::transport::pb::get_response::Outcome;
use crate::transport::pool::Pool;
use crate::transport::status::tame;
use crate::transport::{Connector, Meter, frames, offload, pb};

/// The most puts that are open at once, each on its own connection. Further ones wait here.
const MAX_OPEN_PUTS: usize = 16;

/// The gateway's answer to a get, unchecked.
struct GetAnswer {
    first: pb::GetResponse,
    /// The block or the proof.
    data: Bytes,
    witness: Bytes,
}

/// The gateway of one deployment. Only the chain is trusted.
pub struct RemoteGateway {
    deployment: Arc<Deployment>,
    link: Link,
    /// Puts share no connection. One that waits for room at the gateway would fill its window, and
    /// so stop the uploads that hold the room.
    put_links: Pool,
    put_turns: Semaphore,
    chain: Arc<dyn Chain>,
}

impl RemoteGateway {
    /// The gateway and the chain that `connector` reaches. It connects when it first needs to.
    pub fn connect(
        connector: &Arc<Connector>,
        deployment: &Arc<Deployment>,
    ) -> Result<Self, CallError> {
        Ok(Self {
            link: connector.link(Role::Gateway, Meter::default())?,
            put_links: Pool::new(connector.clone()),
            put_turns: Semaphore::new(MAX_OPEN_PUTS),
            chain: RemoteChain::connect(connector, &deployment.clone().into())?,
            deployment: deployment.clone(),
        })
    }

    /// The chain that its answers are held against.
    pub fn chain(&self) -> &dyn Chain {
        &*self.chain
    }

    fn stub(&self) -> ClientClient<Channel> {
        ClientClient::new(self.link.channel())
    }

    /// Longer than the gateway can take: its queue, and every round with every call timing out.
    fn time_limit(&self, length: usize) -> Duration {
        /// The calls' worth of time that the queue and the upload can take.
        const QUEUE: u32 = 7;
        let timing = self.link.timing();
        let tiers = self.deployment.votes_needed().count() as u32;
        let rounds = timing.attempts.get().saturating_add(tiers);
        let waves = self
            .deployment
            .thresholds()
            .nodes()
            .div_ceil(MAX_OPEN_CALLS) as u32
            + 2;
        let calls = rounds.saturating_mul(waves).saturating_add(QUEUE);
        timing.call(2 * length).saturating_mul(calls)
    }

    /// Its version, if it is up and of this deployment. It has no alarms.
    pub async fn status(&self) -> Result<Condition, CallError> {
        let request = pb::ClientStatusRequest {
            deployment: deployment_field(&self.deployment),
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
    async fn call<T, F>(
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

    /// The same, with what a report needs beside the receipt.
    pub async fn put_in_detail(&self, block: Bytes, wait: Wait) -> Result<PutResult, CallError> {
        let started = Instant::now();
        self.deployment.check_length(block.len())?;
        // Under a retention, an old record of the same block would be no proof of this put.
        let began = match self.deployment.policy().retention_seconds {
            Some(_) => self.chain.head().await?.now,
            None => Time::START,
        };
        let deployment = self.deployment.clone();
        let to_code = block.clone();
        let coding = offload(move || -> Result<Commitment, CallError> {
            Ok(deployment.encode(to_code)?.header().commitment())
        });
        let sending = async { Ok((self.send(block, wait).await?, started.elapsed())) };
        let ((mut response, answered), commitment) = tokio::try_join!(biased; sending, coding)?;
        let nodes = self.deployment.thresholds().nodes();
        let details = response.details.take();
        let mut receipt = read_receipt(response).map_err(|error| {
            Cause::BadAnswer.because(format!("the client service's answer is wrong: {error}"))
        })?;
        if receipt.commitment != commitment || receipt.sent.count() != nodes {
            return Err(Cause::BadAnswer.because("the client service answered about another block"));
        }
        receipt.votes = receipt.votes.min(nodes);

        let record = self.chain.lookup(commitment).await?.record;
        match record.filter(|record| record.certificate.deadline >= began) {
            Some(record) => {
                receipt.committed = Ok(Committed {
                    certificate: record.certificate,
                    height: record.height,
                });
            }
            None if receipt.committed.is_ok() => {
                return Err(Cause::BadAnswer.because(
                    "the client service says that the block is committed, and the chain does not",
                ));
            }
            None => {}
        }
        Ok(PutResult {
            receipt,
            details: details.and_then(|details| PutDetails::read(&details, nodes, answered)),
            answered,
            checked: started.elapsed(),
        })
    }

    /// What the gateway says of a put, unchecked.
    async fn send(&self, block: Bytes, wait: Wait) -> Result<pb::PutResponse, CallError> {
        let first = pb::PutRequest {
            deployment: deployment_field(&self.deployment),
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
        let send = || async { Ok(stub().put(stream::iter(parts.clone())).await?) };
        Ok(self.call(&link, block.len(), send).await?.into_inner())
    }

    /// Gets a block. A block is held against the chain's header, and a proof is verified. Where the
    /// chain has a proof, that stands, whatever the gateway says.
    pub async fn get(&self, commitment: Commitment) -> Result<Got, CallError> {
        self.get_with(commitment, false).await
    }

    /// The same, and it asks the gateway for its details if `with_details`.
    pub async fn get_with(
        &self,
        commitment: Commitment,
        with_details: bool,
    ) -> Result<Got, CallError> {
        let started = Instant::now();
        let (record, now) = self.chain.record(commitment).await?;
        if let Some(convicted) = self.convicted(&record, now, started).await? {
            return Ok(convicted);
        }
        let got = self.ask(record, now, started, with_details).await;
        if got
            .as_ref()
            .is_ok_and(|got| !matches!(got.verdict, Verdict::Stalled(_)))
        {
            return got;
        }
        // The block may have been convicted meanwhile, or have expired.
        let Ok((record, now)) = self.chain.record(commitment).await else {
            return got;
        };
        match self.convicted(&record, now, started).await? {
            Some(convicted) => Ok(convicted),
            None => got.map(|got| Got {
                expired: self.has_expired(&record, now),
                ..got
            }),
        }
    }

    fn has_expired(&self, record: &Record, now: Time) -> bool {
        now > record.retained_until(self.deployment.policy())
    }

    /// The outcome that the chain's own proof gives to a get that `started` then, if it has one.
    async fn convicted(
        &self,
        record: &Record,
        now: Time,
        started: Instant,
    ) -> Result<Option<Got>, CallError> {
        let proof = self.chain.conviction(record).await?;
        Ok(proof.map(|proof| Got {
            verdict: Verdict::IncorrectCoding(proof.into()),
            witness: Bytes::new(),
            record: record.clone(),
            expired: self.has_expired(record, now),
            caught: Vec::new(),
            wire: 0,
            slow_link: None,
            details: None,
            times: GetTimes {
                looked_up: started.elapsed(),
                answered: None,
                checked: started.elapsed(),
            },
        }))
    }

    async fn ask(
        &self,
        record: Record,
        now: Time,
        started: Instant,
        with_details: bool,
    ) -> Result<Got, CallError> {
        let looked_up = started.elapsed();
        let header = record.certificate.header.clone();
        let receive = || self.receive(&header, with_details);
        let answer = self.call(&self.link, header.length(), receive).await?;
        let answered = started.elapsed();
        let details = GetDetails::read(&answer.first, &self.deployment, answered - looked_up);

        let claimed = answer.first.caught.iter().copied().map(NodeId::new);
        let members = self.deployment.members();
        let caught: BTreeSet<_> = claimed
            .filter(|&node| members.get(node).is_some())
            .collect();
        let wire = answer.first.wire;
        let slow_link = SlowLink::at(answer.first.link_bytes_per_second);
        let witness = answer.witness.clone();
        let deployment = self.deployment.clone();
        let Some(verdict) = offload(move || verify(&deployment, &header, answer)).await else {
            return Err(Cause::BadAnswer
                .because("what the client service sent does not match the chain's header"));
        };
        Ok(Got {
            verdict,
            witness,
            expired: self.has_expired(&record, now),
            record,
            caught: caught.into_iter().collect(),
            wire,
            slow_link,
            details,
            times: GetTimes {
                looked_up,
                answered: Some(answered),
                checked: started.elapsed(),
            },
        })
    }

    /// Reads no more than an answer about this header can have.
    async fn receive(&self, header: &Header, with_details: bool) -> Result<GetAnswer, CallError> {
        let coding = self.deployment.coding();
        let length = header.length();
        let most_data = length.max(coding.largest_proof(length));
        let most_witness = coding.largest_witness(length);
        let request = pb::GetRequest {
            deployment: deployment_field(&self.deployment),
            commitment: commitment_field(header.commitment()),
            with_details,
        };
        let mut parts = self.stub().get(request).await?.into_inner();
        let first = parts.message().await?.unwrap_or_default();

        let mut witness = Vec::new();
        let set_witness_aside = |part: Result<pb::GetResponse, Status>| {
            let part = part?;
            if witness.len() + part.witness.len() > most_witness {
                return Err(Cause::BadAnswer.because("the client service sent too long a witness"));
            }
            witness.extend_from_slice(&part.witness);
            Ok(part.data)
        };
        let parts = stream::iter([Ok(first.clone())]).chain(parts);
        let data = frames::join(parts.map(set_witness_aside), most_data).await;
        Ok(GetAnswer {
            first,
            data: data.map_err(CallError::in_answer)?,
            witness: witness.into(),
        })
    }
}

/// The verdict that an answer claims, unless its `data` does not bear that out under `header`.
fn verify(deployment: &Deployment, header: &Header, answer: GetAnswer) -> Option<Verdict> {
    let GetAnswer {
        first,
        data,
        witness,
    } = answer;
    match first.outcome() {
        Outcome::Retrieved => {
            let holds = deployment
                .coding()
                .is_block_of(header, data.clone(), &witness);
            holds.then_some(Verdict::Block(data))
        }
        Outcome::IncorrectCoding => {
            let proof = deployment.read_proof_against(header, data)?;
            Some(Verdict::IncorrectCoding(proof.into()))
        }
        Outcome::Stalled => {
            let stall = read_stall(&first);
            could_stall_at(deployment.coding(), &stall).then_some(Verdict::Stalled(stall))
        }
        Outcome::Unspecified => None,
    }
}

/// Whether a stall names some symbols, in order, that the coding has.
fn could_stall_at(coding: &dyn Coding, stall: &Stall) -> bool {
    let missing = &stall.stopping_set;
    let last = Listing {
        layer: stall.layer.number(),
        indices: missing.last().copied().into_iter().collect(),
    };
    missing.is_sorted_by(|a, b| a < b)
        && stall
            .short_by
            .is_none_or(|short| short as usize <= missing.len())
        && coding.manifest(last).is_ok()
}
