//! Calling one node.

use std::sync::Arc;

use bytes::Bytes;
use futures_util::stream::{self, StreamExt, TryStreamExt};
use tonic::transport::Channel;

use super::service::{NodeStatus, Offer, Repaired};
use crate::base::{NodeId, Role};
use crate::coding::cit::{Batch, Commitment, Header, VerifiedBundle};
use crate::protocol::Signature;
use crate::store::shares::Usage;
use crate::transport::error::tame;
use crate::transport::frames::Frame;
use crate::transport::link::{Link, MAX_MESSAGE_BYTES, Meter, Network};
use crate::transport::pb::offer::Block;
use crate::transport::pb::store_request::Part;
use crate::transport::{CallError, Cause, frames, offload, pb};

pub struct NodeClient {
    network: Arc<Network>,
    node: NodeId,
    link: Link,
}

fn bytes_of(commitment: Commitment) -> Bytes {
    Bytes::copy_from_slice(commitment.as_bytes())
}

impl NodeClient {
    /// `meter` counts the bytes on this client's socket, which closes when it is dropped.
    pub fn new(network: &Arc<Network>, node: NodeId, meter: Meter) -> Result<Self, CallError> {
        Ok(Self {
            link: network.link(Role::Node(node), meter)?,
            network: network.clone(),
            node,
        })
    }

    fn stub(&self) -> pb::node_client::NodeClient<Channel> {
        pb::node_client::NodeClient::new(self.link.channel.clone())
            .max_decoding_message_size(MAX_MESSAGE_BYTES)
    }

    /// Sends an offer and `frames`, about `bytes` in all. The signature is not checked here.
    pub async fn store(
        &self,
        offer: Offer,
        frames: impl Iterator<Item = Frame> + Send + 'static,
        bytes: usize,
    ) -> Result<Signature, CallError> {
        let block = offer
            .header
            .map_or(Block::Commitment(bytes_of(offer.commitment)), |header| {
                Block::Header(header.encode().into())
            });
        let first = Part::Offer(pb::Offer {
            block: Some(block),
            tier: offer.tier.into(),
            deadline: offer.deadline,
        });
        let parts = std::iter::once(first).chain(frames.map(|frame| Part::Frame(frame.into())));
        let requests = stream::iter(parts.map(|part| pb::StoreRequest { part: Some(part) }));
        let answer = self
            .link
            .call(self.network.timing.call(bytes), async {
                Ok(self.stub().store(requests).await?)
            })
            .await?;
        answer.get_ref().signature[..]
            .try_into()
            .map_err(|_| Cause::BadAnswer.because("its vote is no signature"))
    }

    /// Asks for one batch or more, by ascending layer, and takes exactly those, verified.
    pub async fn fetch(
        &self,
        header: &Header,
        batches: Vec<Batch>,
    ) -> Result<Vec<VerifiedBundle>, CallError> {
        let (deployment, header) = (self.network.deployment.clone(), header.clone());
        let bytes = batches
            .iter()
            .map(|batch| batch.symbol_bytes(deployment.shape(), header.length()))
            .sum();
        let asked = batches.iter().map(|batch| pb::Batch {
            layer: batch.layer() as u32,
            indices: batch.indices().to_vec(),
        });
        let request = pb::FetchRequest {
            commitment: bytes_of(header.commitment()),
            batches: asked.collect(),
        };
        let receiving = async {
            let mut frames = self
                .stub()
                .fetch(request)
                .await?
                .into_inner()
                .map_ok(Frame::from)
                .map_err(CallError::from)
                .boxed();
            let mut bundles = Vec::new();
            for asked in &batches {
                let admit = |batch: &Batch| {
                    (batch == asked).then_some(()).ok_or_else(|| {
                        Cause::Invalid.because("it sent symbols that were not asked for")
                    })
                };
                let bundle =
                    frames::read_bundle(&mut frames, deployment.shape(), header.length(), admit)
                        .await
                        .map_err(CallError::in_answer)?;
                bundles.push(bundle.ok_or_else(|| Cause::NotFound.because("it served nothing"))?);
            }
            Ok(bundles)
        };
        let bundles = self
            .link
            .call(self.network.timing.call(bytes), receiving)
            .await?;
        let verify = move || {
            bundles
                .into_iter()
                .map(|bundle| bundle.verify(deployment.shape(), &header))
                .collect::<Result<_, _>>()
        };
        offload(verify)
            .await
            .map_err(|error| Cause::BadAnswer.because(error))
    }

    pub async fn status(&self, commitment: Option<Commitment>) -> Result<NodeStatus, CallError> {
        let request = pb::NodeStatusRequest {
            commitment: commitment.map(bytes_of).unwrap_or_default(),
        };
        let status = self
            .link
            .call(self.network.timing.call(0) / 4, async {
                Ok(self.stub().status(request).await?.into_inner())
            })
            .await?;
        if status.deployment != self.network.deployment.digest()[..] {
            return Err(Cause::OtherDeployment.because("it is on another deployment"));
        }
        if status.node != self.node {
            return Err(
                Cause::BadAnswer.because(format!("node {} answers at its address", status.node))
            );
        }
        let usage = Usage {
            shares: status.shares,
            bytes: status.stored_bytes,
            uncommitted_bytes: status.uncommitted_bytes,
        };
        Ok(NodeStatus {
            usage,
            held_symbols: status.held_symbols,
            mode: Some(tame(&status.mode)).filter(|mode| !mode.is_empty()),
        })
    }

    pub async fn repair(&self, after: u64) -> Result<Repaired, CallError> {
        let deadline = self
            .network
            .timing
            .call(self.network.deployment.policy().max_block_bytes)
            * 4;
        let done = self
            .link
            .call(deadline, async {
                Ok(self
                    .stub()
                    .repair(pb::RepairRequest { after })
                    .await?
                    .into_inner())
            })
            .await?;
        let pb::RepairResponse {
            reached,
            rebuilt,
            intact,
            skipped,
            stalled,
        } = done;
        Ok(Repaired {
            reached,
            rebuilt,
            intact,
            skipped,
            stalled,
        })
    }

    pub async fn set_mode(&self, mode: &str) -> Result<(), CallError> {
        let mut stub = pb::fault_client::FaultClient::new(self.link.channel.clone());
        let call = async {
            Ok(stub
                .set_mode(pb::SetModeRequest { mode: mode.into() })
                .await
                .map(drop)?)
        };
        self.link
            .call(self.network.timing.call(0), call)
            .await
            .map_err(|error| match error.cause {
                Cause::Denied => Cause::Denied.because("it was not started with --allow-faults"),
                _ => error,
            })
    }
}
