//! Calling the gateway, and holding what it says against the chain.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::stream::{self, StreamExt};
use tonic::Status;
use tonic::transport::Channel;

use super::messages::{read_receipt, read_stall};
use crate::base::{Commitment, NodeId, Role};
use crate::chain::{Chain, RemoteChain};
use crate::client::Receipt;
use crate::coding::{Header, Verdict};
use crate::protocol::chain_rules::Record;
use crate::protocol::{CallError, Cause, Deployment, MAX_OPEN_CALLS};
use crate::telemetry::alarms::Condition;
use crate::transport::link::Link;
use crate::transport::messages::{commitment_field, deployment_field};
use crate::transport::pb::client_client::ClientClient;
use crate::transport::pb::get_response::Outcome;
use crate::transport::status::tame;
use crate::transport::{Connector, Meter, frames, offload, pb};

/// What a get through the gateway came to.
#[derive(Debug, Clone)]
pub struct Got {
    /// A block or a proof has been verified here. A stall is the gateway's word.
    pub verdict: Verdict,
    /// What a block was verified by, beside its header.
    pub witness: Bytes,
    /// What the chain held before the get.
    pub record: Record,
    /// Whether the block's retention had ended, which would explain a stall.
    pub expired: bool,
    /// The nodes that the gateway says it caught serving bad data.
    pub caught: Vec<NodeId>,
    /// The bytes that the gateway says were on its sockets to nodes.
    pub wire: u64,
}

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

    /// Puts a block. A receipt that says "committed" is for this very block, and the chain agrees.
    pub async fn put(&self, block: Bytes) -> Result<Receipt, CallError> {
        self.deployment.check_length(block.len())?;
        let first = pb::PutRequest {
            deployment: deployment_field(&self.deployment),
            length: block.len() as u64,
            data: Bytes::new(),
        };
        let rest = frames::pieces(block.clone()).map(|data| pb::PutRequest {
            data,
            ..Default::default()
        });
        let parts: Vec<_> = std::iter::once(first).chain(rest).collect();
        let send = || async {
            Ok(self
                .stub()
                .put(stream::iter(parts.clone()))
                .await?
                .into_inner())
        };
        let response = self
            .link
            .call_again(self.time_limit(block.len()), send)
            .await?;
        let receipt = read_receipt(response).map_err(CallError::in_answer)?;

        let deployment = self.deployment.clone();
        let commitment = offload(move || deployment.encode(block))
            .await?
            .header()
            .commitment();
        let nodes = self.deployment.thresholds().nodes();
        if receipt.commitment != commitment || receipt.sent.count() != nodes {
            return Err(Cause::BadAnswer.because("the client service answered about another block"));
        }
        if receipt.committed.is_ok() && self.chain.lookup(commitment).await?.record.is_none() {
            return Err(Cause::BadAnswer.because(
                "the client service says that the block is committed, and the chain does not",
            ));
        }
        Ok(receipt)
    }

    /// Gets a block. A block is held against the chain's header, and a proof is verified.
    pub async fn get(&self, commitment: Commitment) -> Result<Got, CallError> {
        let (record, now) = self.chain.record(commitment).await?;
        let header = record.certificate.header.clone();
        let length = header.length();
        let receive = || self.receive(&header);
        let answer = self
            .link
            .call_again(self.time_limit(length), receive)
            .await?;

        let caught = answer
            .first
            .caught
            .iter()
            .copied()
            .map(NodeId::new)
            .collect();
        let wire = answer.first.wire;
        let witness = answer.witness.clone();
        let deployment = self.deployment.clone();
        let Some(verdict) = offload(move || verify(&deployment, &header, answer)).await else {
            return Err(Cause::BadAnswer
                .because("what the client service sent does not match the chain's header"));
        };
        Ok(Got {
            verdict,
            witness,
            expired: now > record.retained_until(self.deployment.policy()),
            record,
            caught,
            wire,
        })
    }

    /// Reads no more than an answer about this header can have.
    async fn receive(&self, header: &Header) -> Result<GetAnswer, CallError> {
        let coding = self.deployment.coding();
        let length = header.length();
        let most_data = length.max(coding.largest_proof(length));
        let most_witness = coding.largest_witness(length);
        let request = pb::GetRequest {
            deployment: deployment_field(&self.deployment),
            commitment: commitment_field(header.commitment()),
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
        Outcome::Stalled => Some(Verdict::Stalled(read_stall(&first))),
        Outcome::Unspecified => None,
    }
}
