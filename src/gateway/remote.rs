//! Calling the client service, and holding what it says against the chain.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::stream::{self, StreamExt, TryStreamExt};
use tonic::transport::Channel;
use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::{HealthCheckRequest, health_client::HealthClient};

use crate::base::{NodeId, Role};
use crate::chain::remote::ChainClient;
use crate::client::disperser::Receipt;
use crate::client::handle::MAX_OPEN_CALLS;
use crate::client::ledger::{Carried, Sent};
use crate::coding::cit::decoder::Verdict;
use crate::coding::cit::{Commitment, IncorrectCodingProof};
use crate::protocol::chain_rules::Record;
use crate::protocol::{Certificate, Time};
use crate::transport::error::{commitment_from, tame};
use crate::transport::link::{Link, Meter, Network};
use crate::transport::pb::get_response::Outcome;
use crate::transport::{CallError, Cause, frames, offload, pb};

/// What a get came to.
#[derive(Debug, Clone)]
pub struct Got {
    pub verdict: Verdict,
    /// What the chain held before the get.
    pub record: Record,
    /// Whether the block's retention had ended, which would explain a stall.
    pub expired: bool,
    pub caught: Vec<NodeId>,
    pub wire: u64,
}

pub struct Remote {
    network: Arc<Network>,
    link: Link,
    pub chain: ChainClient,
}

impl Remote {
    pub fn new(network: &Arc<Network>) -> Result<Self, CallError> {
        Ok(Self {
            link: network.link(Role::Client, Meter::default())?,
            chain: ChainClient::new(network)?,
            network: network.clone(),
        })
    }

    fn stub(&self) -> pb::client_client::ClientClient<Channel> {
        pb::client_client::ClientClient::new(self.link.channel.clone())
    }

    fn deployment(&self) -> Bytes {
        Bytes::copy_from_slice(self.network.deployment.digest())
    }

    /// Longer than the service can take: its queue, and every round with every call timing out.
    fn deadline(&self, length: usize) -> Duration {
        let (plan, timing) = (self.network.deployment.plan(), self.network.timing);
        let rounds = timing
            .attempts
            .get()
            .saturating_add(plan.assignment.tiers.len() as u32);
        let waves = plan.thresholds.nodes().div_ceil(MAX_OPEN_CALLS) as u32 + 2;
        timing
            .call(2 * length)
            .saturating_mul(rounds.saturating_mul(waves).saturating_add(7))
    }

    pub async fn status(&self) -> Result<(), CallError> {
        let call = async {
            Ok(self
                .stub()
                .status(pb::ClientStatusRequest {
                    deployment: self.deployment(),
                })
                .await
                .map(drop)?)
        };
        self.link.call(self.network.timing.call(0) / 4, call).await
    }

    /// Puts a block. A receipt that says "committed" is for this very block, and the chain agrees.
    pub async fn put(&self, block: Bytes) -> Result<Receipt, CallError> {
        let deployment = self.network.deployment.clone();
        deployment.check_length(block.len())?;
        let first = pb::PutRequest {
            deployment: self.deployment(),
            length: block.len() as u64,
            data: Bytes::new(),
        };
        let send = || async {
            let rest = frames::pieces(block.clone()).map(|data| pb::PutRequest {
                data,
                ..Default::default()
            });
            let parts: Vec<_> = std::iter::once(first.clone()).chain(rest).collect();
            Ok(self.stub().put(stream::iter(parts)).await?.into_inner())
        };
        let answer = self
            .link
            .call_again(self.deadline(block.len()), send)
            .await?;
        let receipt = receipt_from(answer).map_err(CallError::in_answer)?;
        let commitment = offload(move || deployment.tree(block))
            .await?
            .header()
            .commitment();
        if receipt.commitment != commitment
            || receipt.sent.len() != self.network.addresses.nodes.len()
        {
            return Err(Cause::BadAnswer.because("the client service answered about another block"));
        }
        if receipt.committed.is_ok() && self.chain.lookup(commitment).await?.record.is_none() {
            return Err(Cause::BadAnswer.because(
                "the client service says that the block is committed, and the chain does not",
            ));
        }
        Ok(receipt)
    }

    /// Gets a block. The service is not trusted: a block is coded again and held against the chain's
    /// header, and a proof is verified.
    pub async fn get(&self, commitment: Commitment) -> Result<Got, CallError> {
        let (record, now): (Record, Time) = self.chain.record(commitment).await?;
        let (deployment, header) = (
            self.network.deployment.clone(),
            record.certificate.header.clone(),
        );
        let limit = header.length().max(IncorrectCodingProof::largest(
            &deployment.plan().coding,
            header.length(),
        ));
        let request = pb::GetRequest {
            deployment: self.deployment(),
            commitment: Bytes::copy_from_slice(commitment.as_bytes()),
        };
        let receive = || async {
            let mut parts = self.stub().get(request.clone()).await?.into_inner();
            let first = parts.message().await?.unwrap_or_default();
            let pieces =
                stream::iter([Ok(first.data.clone())]).chain(parts.map_ok(|part| part.data));
            Ok((
                first,
                frames::join(pieces, limit)
                    .await
                    .map_err(CallError::in_answer)?,
            ))
        };
        let (first, data) = self
            .link
            .call_again(self.deadline(header.length()), receive)
            .await?;
        let expired = now
            > deployment
                .policy()
                .retained_until(record.certificate.deadline);
        let (outcome, stall) = (
            first.outcome(),
            Verdict::Stalled {
                layer: first.layer as usize,
                stopping_set: first.stopping_set,
            },
        );
        let verdict = offload(move || match outcome {
            Outcome::Retrieved => deployment
                .tree(data.clone())
                .is_ok_and(|tree| *tree.header() == header)
                .then_some(Verdict::Block(data)),
            Outcome::IncorrectCoding => IncorrectCodingProof::decode(data)
                .ok()
                .filter(|proof| proof.header == header && deployment.check_proof(proof).is_ok())
                .map(|proof| Verdict::IncorrectCoding(proof.into())),
            Outcome::Stalled => Some(stall),
            Outcome::Unspecified => None,
        });
        let verdict = verdict.await.ok_or_else(|| {
            Cause::BadAnswer
                .because("what the client service sent does not match the chain's header")
        })?;
        Ok(Got {
            verdict,
            record,
            expired,
            caught: first.caught,
            wire: first.wire,
        })
    }
}

fn receipt_from(answer: pb::PutResponse) -> Result<Receipt, CallError> {
    let sent = answer.nodes.iter().map(|node| Sent {
        root: node.root,
        secure: Carried {
            symbols: node.secure_symbols,
            proofs: node.secure_proofs,
        },
        valid: Carried {
            symbols: node.valid_symbols,
            proofs: node.valid_proofs,
        },
        votes: node.votes,
        wire: node.wire,
    });
    let committed = match answer.height {
        0 => Err(tame(&answer.reason)),
        height => Ok((Certificate::decode(answer.certificate)?, height)),
    };
    let commitment = commitment_from(&answer.commitment)?;
    Ok(Receipt {
        commitment,
        committed,
        votes: answer.votes as usize,
        sent: sent.collect(),
        chain_wire: answer.chain_wire,
    })
}

/// Asks any service, by the standard gRPC health check, whether it is serving.
pub async fn check_health(network: &Network, role: Role) -> Result<(), CallError> {
    let link = network.link(role, Meter::default())?;
    let call = async {
        Ok(HealthClient::new(link.channel.clone())
            .check(HealthCheckRequest::default())
            .await?
            .into_inner()
            .status())
    };
    match link.call(network.timing.call(0) / 4, call).await? {
        ServingStatus::Serving => Ok(()),
        _ => Err(Cause::Unavailable.because("it is not serving")),
    }
}
