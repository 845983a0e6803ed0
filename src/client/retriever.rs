//! The driver of the get machine: it fetches and verifies what it is told to, and then decodes.

use std::sync::Arc;
use std::time::Duration;

use tokio::task::JoinSet;
use tokio::time::Instant;

use super::ledger::{Carried, Fetched};
use crate::base::{ByLayer, ByNode, Height, NodeId, Tier};
use crate::coding::{
    BundleError, Decoder, Grounds, Header, IncorrectCodingProof, Origin, Request, Verdict,
    VerifiedBundle,
};
use crate::node::{FetchError, RemoteNode};
use crate::protocol::get::{Conduct, Get, GetAction, GetEvent};
use crate::protocol::{Cause, Deployment};
use crate::telemetry::metrics::{MALFORMED, METRICS, ROOT_MISMATCH};
use crate::transport::{Connector, Meter, contained, joined, offload, sleep_until_some};

/// What a retrieval came to.
#[derive(Debug, Clone)]
pub struct Retrieval {
    /// The block, or why not.
    pub verdict: Verdict,
    /// What a block was decoded from.
    pub grounds: Grounds,
    /// How each symbol was come by, for reports. Empty if the chain had a proof already.
    pub origins: ByLayer<Vec<Origin>>,
    /// What each node did.
    pub conduct: ByNode<Conduct>,
    /// The bytes that passed between the client and each node.
    pub fetched: ByNode<Fetched>,
    /// The bytes on the client's sockets to the chain.
    pub chain_wire: u64,
    /// Where the chain marked the block invalid, if it has.
    pub invalid_at: Option<Height>,
}

impl Retrieval {
    /// A retrieval that asked none of the `nodes`, since the chain had this proof.
    pub(super) fn from_chain(
        proof: IncorrectCodingProof,
        invalid_at: Option<Height>,
        nodes: usize,
    ) -> Self {
        Self {
            verdict: Verdict::IncorrectCoding(proof.into()),
            grounds: Grounds::default(),
            origins: ByLayer::default(),
            conduct: ByNode::filled(nodes, Conduct::NotAsked),
            fetched: ByNode::filled(nodes, Fetched::default()),
            chain_wire: 0,
            invalid_at,
        }
    }

    /// The nodes that served data that does not verify, ascending.
    pub fn caught(&self) -> Vec<NodeId> {
        self.conduct
            .keys_where(|&conduct| conduct == Conduct::Caught)
    }
}

type Reply = Result<Vec<VerifiedBundle>, FetchError>;

/// One retrieval's connections and symbols. Dropping it ends all of its calls.
pub(super) struct Retriever<'a> {
    connector: &'a Connector,
    deployment: &'a Arc<Deployment>,
    header: &'a Header,
    started: Instant,
    decoder: Box<dyn Decoder>,
    fetches: JoinSet<(NodeId, Reply)>,
    carried: ByNode<Carried>,
    meters: ByNode<Meter>,
}

impl<'a> Retriever<'a> {
    /// Prepares to retrieve the block with this header. Nothing is asked for yet.
    pub fn new(
        connector: &'a Connector,
        deployment: &'a Arc<Deployment>,
        header: &'a Header,
    ) -> Self {
        let nodes = deployment.thresholds().nodes();
        Self {
            connector,
            deployment,
            header,
            started: Instant::now(),
            decoder: deployment.coding().decoder(header.clone()),
            fetches: JoinSet::new(),
            carried: ByNode::filled(nodes, Carried::default()),
            meters: (0..nodes).map(|_| Meter::default()).collect(),
        }
    }

    /// Runs the machine over the nodes of `order`, which hold their shares of `tier`.
    pub async fn run(mut self, tier: Tier, order: Vec<NodeId>) -> Retrieval {
        let picker = self.deployment.coding().picker(self.header, tier);
        let nodes = self.deployment.thresholds().nodes();
        let mut get = Get::new(
            picker,
            nodes,
            order,
            self.header.length(),
            self.connector.timing,
        );
        loop {
            while let Some(action) = get.poll_action(self.started.elapsed()) {
                match action {
                    GetAction::Fetch(request) => self.fetch(request),
                    GetAction::Decode => return self.decode(get.into_conduct()).await,
                }
            }
            let event = self.next_event(get.poll_timeout()).await;
            get.handle(event, self.started.elapsed());
        }
    }

    fn fetch(&mut self, Request { node, manifests }: Request) {
        let remote = RemoteNode::new(
            self.connector,
            self.deployment,
            node,
            self.meters[node].clone(),
        );
        let header = self.header.clone();
        let fetching = async move { remote?.fetch(&header, &manifests).await };
        self.fetches
            .spawn(async move { (node, contained(fetching).await) });
    }

    async fn next_event(&mut self, timer: Option<Duration>) -> GetEvent {
        let ended = tokio::select! {
            biased;
            Some(ended) = self.fetches.join_next() => ended,
            () = sleep_until_some(self.started, timer) => return GetEvent::Timeout,
        };
        match joined(ended).await {
            (node, Ok(bundles)) => self.take(node, &bundles),
            (node, Err(error)) => self.judge(node, &error),
        }
    }

    fn take(&mut self, node: NodeId, bundles: &[VerifiedBundle]) -> GetEvent {
        let coding = self.deployment.coding();
        for bundle in bundles {
            self.decoder.add(bundle);
            let size = coding.bundle_size(bundle.manifest(), self.header.length());
            self.carried[node].add(Carried {
                symbols: size.symbols as u64,
                proofs: size.proof as u64,
            });
        }
        GetEvent::Served(node)
    }

    /// Tells a node that sent something wrong from one that sent nothing.
    fn judge(&self, id: NodeId, error: &FetchError) -> GetEvent {
        let commitment = self.header.commitment();
        let node = id.number();
        let label = match error {
            FetchError::Instead(held) => return GetEvent::Redirected(id, held.clone()),
            FetchError::Unverified(BundleError::Mismatch | BundleError::Fingerprint) => {
                ROOT_MISMATCH
            }
            FetchError::Unverified(_) => MALFORMED,
            FetchError::Call(call) if call.cause == Cause::BadAnswer => MALFORMED,
            FetchError::Call(_) => {
                tracing::debug!(%commitment, node, "served nothing: {error}");
                return GetEvent::Failed(id);
            }
        };
        METRICS.rejected_bundles.add(label, 1);
        tracing::info!(%commitment, node, "caught serving bad data: {error}");
        GetEvent::Caught(id)
    }

    async fn decode(mut self, conduct: ByNode<Conduct>) -> Retrieval {
        self.fetches.shutdown().await;
        let decoder = self.decoder;
        let decoded = offload(move || decoder.finish()).await;
        let fetched = self.carried.iter().map(|(node, &carried)| Fetched {
            carried,
            wire: self.meters[node].bytes(),
        });
        Retrieval {
            verdict: decoded.verdict,
            grounds: decoded.grounds,
            origins: decoded.origins,
            conduct,
            fetched: fetched.collect(),
            chain_wire: 0,
            invalid_at: None,
        }
    }
}
