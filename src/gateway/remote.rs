//! Calling the gateway, and holding what it says against the chain.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::stream::{self, StreamExt, TryStreamExt};
use tonic::transport::Channel;

use super::messages::{read_receipt, read_stall};
use crate::base::{Commitment, NodeId, Role};
use crate::chain::{Chain, RemoteChain};
use crate::client::Receipt;
use crate::coding::{Header, Verdict};
use crate::protocol::chain_rules::Record;
use crate::protocol::{CallError, Cause, Deployment, MAX_OPEN_CALLS};
use crate::transport::link::Link;
use crate::transport::messages::{commitment_field, deployment_field};
use crate::transport::pb::client_client::ClientClient;
use crate::transport::pb::get_response::Outcome;
use crate::transport::{Connector, Meter, frames, offload, pb};

/// What a get through the gateway came to.
#[derive(Debug, Clone)]
pub struct Got {
    /// A block or a proof has been verified here. A stall is the gateway's word.
    pub verdict: Verdict,
    /// What the chain held before the get.
    pub record: Record,
    /// Whether the block's retention had ended, which would explain a stall.
    pub expired: bool,
    /// The nodes that the gateway says it caught serving bad data.
    pub caught: Vec<NodeId>,
    /// The bytes that the gateway says were on its sockets to nodes.
    pub wire: u64,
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

    /// Succeeds if the gateway answers soon, and serves this deployment.
    pub async fn status(&self) -> Result<(), CallError> {
        let request = pb::ClientStatusRequest {
            deployment: deployment_field(&self.deployment),
        };
        let call = async { Ok(self.stub().status(request).await?) };
        self.link.call(self.link.timing().call(0) / 4, call).await?;
        Ok(())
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

    /// Gets a block. A block is coded again and held against the chain's header, and a proof is
    /// verified.
    pub async fn get(&self, commitment: Commitment) -> Result<Got, CallError> {
        let (record, now) = self.chain.record(commitment).await?;
        let header = record.certificate.header.clone();
        let length = header.length();
        let most_bytes = length.max(self.deployment.coding().largest_proof(length));
        let receive = || self.receive(commitment, most_bytes);
        let (first, data) = self
            .link
            .call_again(self.time_limit(length), receive)
            .await?;

        let caught = first.caught.iter().copied().map(NodeId::new).collect();
        let wire = first.wire;
        let deployment = self.deployment.clone();
        let Some(verdict) = offload(move || verify(&deployment, &header, &first, data)).await
        else {
            return Err(Cause::BadAnswer
                .because("what the client service sent does not match the chain's header"));
        };
        Ok(Got {
            verdict,
            expired: now > record.retained_until(self.deployment.policy()),
            record,
            caught,
            wire,
        })
    }

    /// The first message of the gateway's answer, and the data of all of them.
    async fn receive(
        &self,
        commitment: Commitment,
        most_bytes: usize,
    ) -> Result<(pb::GetResponse, Bytes), CallError> {
        let request = pb::GetRequest {
            deployment: deployment_field(&self.deployment),
            commitment: commitment_field(commitment),
        };
        let mut parts = self.stub().get(request).await?.into_inner();
        let first = parts.message().await?.unwrap_or_default();
        let pieces = stream::iter([Ok(first.data.clone())]).chain(parts.map_ok(|part| part.data));
        let data = frames::join(pieces, most_bytes)
            .await
            .map_err(CallError::in_answer)?;
        Ok((first, data))
    }
}

/// The verdict that an answer claims, unless its `data` does not bear that out under `header`.
fn verify(
    deployment: &Deployment,
    header: &Header,
    first: &pb::GetResponse,
    data: Bytes,
) -> Option<Verdict> {
    match first.outcome() {
        Outcome::Retrieved => {
            let coded = deployment.encode(data.clone()).ok()?;
            (coded.header() == header).then_some(Verdict::Block(data))
        }
        Outcome::IncorrectCoding => {
            let proof = deployment.read_proof_against(header, data)?;
            Some(Verdict::IncorrectCoding(proof.into()))
        }
        Outcome::Stalled => Some(Verdict::Stalled(read_stall(first))),
        Outcome::Unspecified => None,
    }
}
