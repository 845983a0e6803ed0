//! Calling one node.

use std::sync::Arc;

use bytes::Bytes;
use futures_util::stream::{self, StreamExt, TryStreamExt};
use tokio::task::yield_now;
use tonic::transport::Channel;

use super::behaviour::{NodeStatus, Offer, Repaired, ScrubReport};
use crate::base::{Commitment, Height, NodeId, Role, Time};
use crate::coding::{Bundle, BundleError, Header, Manifest, VerifiedBundle};
use crate::protocol::{CallError, Cause, Deployment, Signature};
use crate::store::node::Usage;
use crate::telemetry::alarms::Condition;
use crate::transport::backup::{Download, MAX_PART_BYTES};
use crate::transport::frames::{self, Frame};
use crate::transport::link::Link;
use crate::transport::messages::{
    MAX_MESSAGE_BYTES, commitment_field, deployment_field, other_node, read_alarms, read_condition,
};
use crate::transport::pb::node_client::NodeClient;
use crate::transport::pb::offer::Block;
use crate::transport::pb::store_request::Part;
use crate::transport::pool::Pool;
use crate::transport::status::{minding_deadline, tame};
use crate::transport::{Connector, Meter, offload, pb};

/// Why a fetch gave no symbols.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum FetchError {
    /// The node sent bundles of the right form, and one does not verify.
    #[error(transparent)]
    Unverified(BundleError),
    /// The node says that it holds these symbols in place of its share.
    #[error("it holds other symbols in place of its share")]
    Instead(Manifest),
    /// The call failed. With [`Cause::BadAnswer`], the node sent something malformed.
    #[error(transparent)]
    Call(#[from] CallError),
}

/// A node's answer to a fetch, unverified.
enum Served {
    Bundles(Vec<Bundle>),
    Instead(Manifest),
}

/// One node of a deployment, over a connection that nothing else uses meanwhile.
pub struct RemoteNode {
    pub(super) deployment: Arc<Deployment>,
    id: NodeId,
    pub(super) link: Link,
}

impl RemoteNode {
    /// `meter` counts the bytes on its socket, which closes when this is dropped.
    pub fn new(
        connector: &Connector,
        deployment: &Arc<Deployment>,
        id: NodeId,
        meter: Meter,
    ) -> Result<Self, CallError> {
        Ok(Self {
            link: connector.link(Role::Node(id), meter)?,
            deployment: deployment.clone(),
            id,
        })
    }

    /// The same over a connection of `pool`.
    pub fn lent(
        pool: &Pool,
        deployment: &Arc<Deployment>,
        id: NodeId,
        meter: Meter,
    ) -> Result<Self, CallError> {
        Ok(Self {
            link: pool.lend(Role::Node(id), meter)?,
            deployment: deployment.clone(),
            id,
        })
    }

    /// Whether `error` may only mean that a kept connection had died.
    pub fn was_stale(&self, error: &CallError) -> bool {
        self.link.was_stale(error)
    }

    fn stub(&self) -> NodeClient<Channel> {
        NodeClient::new(self.link.channel()).max_decoding_message_size(MAX_MESSAGE_BYTES)
    }

    /// Sends an offer and `frames`, about `bytes` in all, and returns the vote unchecked. Frames
    /// are taken only as the connection has room for them.
    pub async fn store(
        &self,
        offer: Offer,
        frames: impl Iterator<Item = Frame> + Send + 'static,
        bytes: usize,
    ) -> Result<Signature, CallError> {
        let block = match offer.header {
            Some(header) => Block::Header(header.encode().into()),
            None => Block::Commitment(commitment_field(offer.commitment)),
        };
        let first = Part::Offer(pb::Offer {
            block: Some(block),
            tier: offer.tier.number().into(),
            deadline: offer.deadline.millis(),
        });
        // The pause gives the offer an HTTP/2 frame of its own. In one with the share, it would be
        // read only when that has come, and on a thin link its deadline may have passed by then.
        let pause = stream::once(yield_now()).flat_map(|()| stream::empty());
        let rest = stream::iter(frames.map(|frame| Part::Frame(frame.into())));
        let parts = stream::iter([first]).chain(pause).chain(rest);
        let requests = parts.map(|part| pb::StoreRequest { part: Some(part) });
        let call = async { self.stub().store(requests).await.map_err(minding_deadline) };
        let answer = self.link.transfer(bytes, call).await?.into_inner();
        Signature::try_from(&answer.signature[..])
            .map_err(|_| Cause::BadAnswer.because("its vote is no signature"))
    }

    /// Asks for these disjoint, ascending manifests, and takes exactly those, verified.
    pub async fn fetch(
        &self,
        header: &Header,
        manifests: &[Manifest],
    ) -> Result<Vec<VerifiedBundle>, FetchError> {
        let coding = self.deployment.coding();
        let sizes = manifests
            .iter()
            .map(|manifest| coding.bundle_size(manifest, header.length()));
        let bytes = sizes.map(|size| size.total()).sum();
        let receiving = self.link.transfer(bytes, self.receive(header, manifests));
        let bundles = match receiving.await? {
            Served::Bundles(bundles) => bundles,
            Served::Instead(held) => return Err(FetchError::Instead(held)),
        };

        let deployment = self.deployment.clone();
        let header = header.clone();
        let verify_all = move || {
            let verify = |bundle| deployment.coding().verify(&header, bundle);
            bundles.into_iter().map(verify).collect::<Result<_, _>>()
        };
        offload(verify_all).await.map_err(FetchError::Unverified)
    }

    async fn receive(&self, header: &Header, manifests: &[Manifest]) -> Result<Served, CallError> {
        let request = pb::FetchRequest {
            commitment: commitment_field(header.commitment()),
            batches: manifests
                .iter()
                .map(|manifest| manifest.listing().into())
                .collect(),
        };
        let answer = self.stub().fetch(request).await?.into_inner();
        let mut rest = answer.map_ok(Frame::from).map_err(CallError::from);
        let first = rest.try_next().await.map_err(CallError::in_answer)?;
        if let Some(frame) = first.as_ref().filter(|frame| frame.instead) {
            let held = self.deployment.coding().manifest(frame.listing.clone());
            return Ok(Served::Instead(
                held.map_err(|error| Cause::BadAnswer.because(error))?,
            ));
        }
        let mut frames = stream::iter(first.map(Ok)).chain(rest).boxed();
        let mut bundles = Vec::new();
        for asked in manifests {
            let admit = |sent: &Manifest| {
                if sent != asked {
                    return Err(Cause::BadAnswer.because("it sent symbols that were not asked for"));
                }
                Ok(())
            };
            let reading = frames::read_bundle(
                &mut frames,
                self.deployment.coding(),
                header.length(),
                admit,
            );
            let bundle = reading.await.map_err(CallError::in_answer)?;
            bundles.push(bundle.ok_or_else(|| Cause::NotFound.because("it served nothing"))?);
        }
        Ok(Served::Bundles(bundles))
    }

    /// Asks what it stores, and checks that it is the node that was meant.
    pub async fn status(&self, commitment: Option<Commitment>) -> Result<NodeStatus, CallError> {
        let request = pb::NodeStatusRequest {
            commitment: commitment.map(commitment_field).unwrap_or_default(),
            deployment: deployment_field(&self.deployment),
        };
        let call = async { Ok(self.stub().status(request).await?.into_inner()) };
        let status = self.link.call(self.link.timing().call(0) / 4, call).await?;
        if status.deployment != deployment_field(&self.deployment) {
            return Err(Cause::OtherDeployment.because("it is on another deployment"));
        }
        if status.node != self.id.number() {
            return Err(Cause::BadAnswer.because(other_node(status.node)));
        }
        let version = (!status.version.is_empty()).then(|| tame(&status.version));
        let time = |millis| (millis > 0).then_some(Time::from_millis(millis));
        Ok(NodeStatus {
            usage: Usage {
                shares: status.shares,
                bytes: status.stored_bytes,
                uncommitted_bytes: status.uncommitted_bytes,
                lacking: status.lacking,
            },
            held_symbols: status.held_symbols,
            mode: (!status.mode.is_empty()).then(|| tame(&status.mode)),
            can_vote: status.can_vote || version.is_none(),
            height: version.as_ref().map(|_| Height::new(status.height)),
            version,
            time: time(status.time),
            exposed_until: time(status.exposed_until),
            alarms: read_alarms(&status.alarms),
        })
    }

    /// Its version and its alarms, which it tells at once.
    pub async fn condition(&self) -> Result<Condition, CallError> {
        let request = pb::AlarmsRequest {
            deployment: deployment_field(&self.deployment),
        };
        let call = async { Ok(self.stub().alarms(request).await?.into_inner()) };
        read_condition(self.link.call(self.link.timing().call(0) / 4, call).await)
    }

    /// Asks for a backup of its store.
    pub async fn backup(self) -> Result<Download, CallError> {
        let request = pb::BackupRequest {
            deployment: deployment_field(&self.deployment),
            node: Some(self.id.number()),
        };
        let mut stub = self.stub().max_decoding_message_size(MAX_PART_BYTES);
        Download::start(self.link, stub.backup(request)).await
    }

    /// Has it check the next part of what a repair does not come by. An empty `cursor` is the
    /// start. The cause is [`Cause::Unsupported`] if it is of release 1.
    pub async fn scrub(&self, cursor: Bytes) -> Result<ScrubReport, CallError> {
        let longest_block = self.deployment.policy().max_block_bytes;
        let request = pb::ScrubRequest { cursor };
        let call = async { Ok(self.stub().scrub(request).await?.into_inner()) };
        let limit = self.link.timing().call(longest_block);
        let pb::ScrubResponse { cursor, damaged } = self.link.call(limit, call).await?;
        Ok(ScrubReport { cursor, damaged })
    }

    /// Has it check its shares of the next few entries of the log after a height, and rebuild those
    /// that are missing or damaged.
    pub async fn repair(&self, after: Height) -> Result<Repaired, CallError> {
        let longest_block = self.deployment.policy().max_block_bytes;
        let request = pb::RepairRequest {
            after: after.number(),
        };
        let call = async { Ok(self.stub().repair(request).await?.into_inner()) };
        let done = self
            .link
            .call(self.link.timing().call(longest_block) * 4, call)
            .await?;
        Ok(Repaired {
            reached: Height::new(done.reached),
            rebuilt: done.rebuilt,
            intact: done.intact,
            skipped: done.skipped,
            stalled: done.stalled,
            stood_in: done.stood_in,
            not_owed: done.not_owed,
        })
    }
}
