//! Sending one node its share, and counting the bytes as they go.

use std::sync::{Arc, Mutex};

use super::ledger::{Carried, Sent};
use super::supply::Supply;
use crate::base::sync::lock;
use crate::base::{ByNode, NodeId};
use crate::coding::{Bundle, Share, SymbolId};
use crate::node::{Offer, RemoteNode};
use crate::protocol::put::Upload;
use crate::protocol::{CallError, Deployment, Signature};
use crate::transport::Meter;
use crate::transport::frames::{self, Frame};
use crate::transport::pool::Pool;

/// The count of one node's bytes, over all of a dispersal's rounds.
struct Count {
    sent: Arc<Mutex<Sent>>,
    meter: Meter,
}

/// What the sends of one dispersal share.
pub(super) struct Uploader {
    pool: Pool,
    flow: Meter,
    deployment: Arc<Deployment>,
    supply: Arc<dyn Supply>,
    counts: ByNode<Count>,
}

impl Uploader {
    /// An uploader whose counts all stand at zero.
    pub fn new(pool: Pool, deployment: Arc<Deployment>, supply: Arc<dyn Supply>) -> Self {
        let flow = Meter::default();
        let new_count = |_| Count {
            sent: Arc::default(),
            meter: flow.sibling(),
        };
        let counts = deployment.members().keys().map(new_count).collect();
        Self {
            pool,
            flow,
            deployment,
            supply,
            counts,
        }
    }

    /// Sends the secure phase and then the valid phase, less what the node holds, and returns the
    /// node's vote.
    pub async fn send(&self, upload: Upload) -> Result<Signature, CallError> {
        let meter = &self.counts[upload.node].meter;
        let lend = || RemoteNode::lent(&self.pool, &self.deployment, upload.node, meter.clone());
        let node = lend()?;
        match self.send_to(&node, upload).await {
            Err(error) if node.was_stale(&error) => self.send_to(&lend()?, upload).await,
            answer => answer,
        }
    }

    /// The sibling of every node's meter.
    pub fn flow(&self) -> &Meter {
        &self.flow
    }

    async fn send_to(&self, node: &RemoteNode, upload: Upload) -> Result<Signature, CallError> {
        let header = self.supply.header();
        let offer = Offer {
            commitment: header.commitment(),
            header: upload.held.is_none().then(|| header.clone()),
            tier: upload.tier,
            deadline: upload.deadline,
        };
        let share = self.missing_share(upload);
        let secure = self.bundles(upload.node, &share.secure);
        let valid = self.bundles(upload.node, &share.valid);
        let bytes = secure.iter().chain(&valid).map(Bundle::body_bytes).sum();

        // The connection pulls these, so nothing is counted for a node that was never reached.
        let sent = &self.counts[upload.node].sent;
        let root_bytes = offer
            .header
            .as_ref()
            .map_or(0, |header| header.root().len());
        let frames = count_root(sent.clone(), root_bytes)
            .chain(counted(secure, sent.clone(), |sent| &mut sent.secure))
            .chain(counted(valid, sent.clone(), |sent| &mut sent.valid));
        node.store(offer, frames, bytes).await
    }

    /// Counts the bytes of a vote that the machine is told of.
    pub fn count_vote(&self, node: NodeId, signature: &Signature) {
        lock(&self.counts[node].sent).votes += signature.len() as u64;
    }

    /// Every node's bytes. They are final once no send is open.
    pub fn ledger(&self) -> ByNode<Sent> {
        let close = |count: &Count| lock(&count.sent).close(count.meter.bytes());
        self.counts.values().map(close).collect()
    }

    fn missing_share(&self, upload: Upload) -> Share {
        let share_of = |tier| {
            self.deployment
                .coding()
                .share(self.supply.header(), upload.node, tier)
        };
        match upload.held {
            Some(held) => share_of(upload.tier).beyond(&share_of(held)),
            None => share_of(upload.tier),
        }
    }

    fn bundles(&self, node: NodeId, symbols: &[SymbolId]) -> Vec<Bundle> {
        let coding = self.deployment.coding();
        let manifests = coding.pack(symbols).into_iter();
        manifests
            .filter_map(|manifest| self.supply.bundle(coding, node, manifest))
            .collect()
    }
}

/// No frames, but counts the offer's root when the first is asked for.
fn count_root(sent: Arc<Mutex<Sent>>, bytes: usize) -> impl Iterator<Item = Frame> {
    let count = move || {
        lock(&sent).root += bytes as u64;
        None
    };
    std::iter::once_with(count).flatten()
}

/// The frames of these bundles, each counted toward its `phase` as it is taken.
fn counted(
    bundles: Vec<Bundle>,
    sent: Arc<Mutex<Sent>>,
    phase: fn(&mut Sent) -> &mut Carried,
) -> impl Iterator<Item = Frame> {
    let count = move |frame: &Frame| {
        phase(&mut lock(&sent)).add(Carried {
            symbols: frame.symbols.len() as u64,
            proofs: frame.proof.len() as u64,
        });
    };
    bundles.into_iter().flat_map(frames::split).inspect(count)
}
