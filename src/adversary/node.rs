//! A node that misbehaves, around an honest one that keeps its store.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use bytes::Bytes;
use futures_util::stream::{self, StreamExt, TryStreamExt};
use tokio::time::sleep;

use super::NodeMode;
use crate::base::sync::lock;
use crate::coding::cit::hash::Hash;
use crate::coding::cit::{Batch, Commitment};
use crate::node::honest::Node;
use crate::node::service::{Behaviour, NodeStatus, Offer, Repaired, Switch};
use crate::protocol::{SecretKey, Signature, Statement};
use crate::transport::frames::{Frame, Frames};
use crate::transport::{CallError, Cause, offload};

/// How long a slow node takes over each message that it reads, and each byte that it sends.
const DRIP: Duration = Duration::from_secs(1);

pub struct FaultyNode {
    honest: Arc<Node>,
    key: SecretKey,
    deployment: Hash,
    mode: Mutex<NodeMode>,
}

impl FaultyNode {
    pub fn new(honest: Arc<Node>, key: SecretKey, deployment: Hash, mode: NodeMode) -> Self {
        Self {
            honest,
            key,
            deployment,
            mode: Mutex::new(mode),
        }
    }

    /// The mode, unless it is the one that answers nothing.
    fn mode(&self) -> Result<NodeMode, CallError> {
        Some(*lock(&self.mode))
            .filter(|&mode| mode != NodeMode::Crash)
            .ok_or_else(|| Cause::Unreachable.because("the node has crashed"))
    }

    async fn sign(
        &self,
        Offer {
            commitment,
            tier,
            deadline,
            ..
        }: Offer,
    ) -> Signature {
        let (statement, key) = (
            Statement {
                deployment: self.deployment,
                commitment,
                tier,
                deadline,
            },
            self.key.clone(),
        );
        offload(move || statement.sign(&key)).await
    }
}

impl Switch for FaultyNode {
    fn set_mode(&self, mode: &str) -> Result<(), CallError> {
        let mode: NodeMode = mode
            .parse()
            .map_err(|error| Cause::Invalid.because(error))?;
        tracing::warn!(%mode, "the node's mode was set");
        *lock(&self.mode) = mode;
        Ok(())
    }
}

pub(super) fn flip_first_bit(bytes: &mut Bytes) {
    let mut altered = bytes.to_vec();
    altered.iter_mut().take(1).for_each(|byte| *byte ^= 1);
    *bytes = altered.into();
}

/// The same frames, a byte at a time, and never the last byte.
fn drip(frames: Frames) -> Frames {
    let bytewise = frames.map_ok(|frame| {
        let (symbols, head) = (
            frame.symbols.clone(),
            Frame {
                symbols: Bytes::new(),
                proof: Bytes::new(),
                ..frame
            },
        );
        let bytes = (1..symbols.len()).map(move |at| Frame {
            symbols: symbols.slice(at - 1..at),
            ..Frame::default()
        });
        stream::iter(std::iter::once(head).chain(bytes).map(Ok))
    });
    let slowly = bytewise.take(1).try_flatten().then(|frame| async {
        sleep(DRIP).await;
        frame
    });
    slowly.chain(stream::pending()).boxed()
}

#[tonic::async_trait]
impl Behaviour for FaultyNode {
    async fn store(
        &self,
        client: String,
        offer: Offer,
        mut frames: Frames,
    ) -> Result<Signature, CallError> {
        match self.mode()? {
            NodeMode::NoVote => {
                self.honest.store(client, offer, frames).await?;
                Err(Cause::Denied.because("it refuses to vote"))
            }
            NodeMode::BadVote => {
                // A real signature on another statement, which only a pairing can tell from a vote.
                let other = Offer {
                    deadline: offer.deadline ^ 1,
                    ..offer.clone()
                };
                self.honest.store(client, offer, frames).await?;
                Ok(self.sign(other).await)
            }
            NodeMode::Slow => loop {
                frames.try_next().await?;
                sleep(DRIP).await;
            },
            NodeMode::Collude => {
                while frames.try_next().await?.is_some() {}
                Ok(self.sign(offer).await)
            }
            _ => self.honest.store(client, offer, frames).await,
        }
    }

    async fn fetch(
        &self,
        client: String,
        commitment: Commitment,
        batches: Vec<Batch>,
    ) -> Result<Frames, CallError> {
        let mode = self.mode()?;
        if matches!(mode, NodeMode::Withhold | NodeMode::Collude) {
            return Ok(stream::empty().boxed());
        }
        let in_proof = batches
            .first()
            .is_some_and(|batch| batch.layer() > 1 && batch.indices()[0] % 2 == 1);
        let frames = self.honest.fetch(client, commitment, batches).await;
        Ok(match mode {
            NodeMode::Slow => drip(frames.unwrap_or_else(|_| stream::empty().boxed())),
            NodeMode::Corrupt => {
                let alter = move |mut frame: Frame| {
                    flip_first_bit(if in_proof {
                        &mut frame.proof
                    } else {
                        &mut frame.symbols
                    });
                    frame
                };
                frames?.map_ok(alter).boxed()
            }
            _ => frames?,
        })
    }

    async fn status(&self, commitment: Option<Commitment>) -> Result<NodeStatus, CallError> {
        Ok(NodeStatus {
            mode: Some(self.mode()?.to_string()),
            ..self.honest.status(commitment).await?
        })
    }

    async fn repair(&self, after: u64) -> Result<Repaired, CallError> {
        self.mode()?;
        self.honest.repair(after).await
    }
}
