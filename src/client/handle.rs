//! A client of the oracle, which calls the nodes and the chain itself.

use std::sync::Arc;

use bytes::Bytes;
use tokio::time::Instant;

use super::disperser::Disperser;
use super::ledger::Fetched;
use super::receipt::Dispersal;
use super::retriever::{Retrieval, Retriever};
use super::supply::Supply;
use crate::base::{Commitment, Height, NodeId, Position, Tier};
use crate::chain::{Chain, RemoteChain};
use crate::coding::{Grounds, IncorrectCodingProof, Verdict};
use crate::node::BlockSource;
use crate::protocol::get::asking_order;
use crate::protocol::{CallError, Certificate, Deployment, Deployments, Timing};
use crate::telemetry::metrics::METRICS;
use crate::transport::{Connector, Meter, offload};

/// Told how many sends of a round have ended, and how many it has.
pub type OnProgress = Arc<dyn Fn(usize, usize) + Send + Sync>;

/// Puts and gets blocks. It keeps nothing between them, so any number may run at once.
#[derive(Clone)]
pub struct Client {
    deployments: Deployments,
    connector: Arc<Connector>,
    chain: Arc<dyn Chain>,
    on_progress: OnProgress,
}

impl Client {
    /// A client of these deployments, which reaches their nodes through `connector`.
    pub fn new(deployments: Deployments, connector: Arc<Connector>, chain: Arc<dyn Chain>) -> Self {
        Self {
            deployments,
            connector,
            chain,
            on_progress: Arc::new(|_, _| {}),
        }
    }

    /// The same, with the chain that `connector` reaches.
    pub fn connect(
        connector: &Arc<Connector>,
        deployments: Deployments,
    ) -> Result<Self, CallError> {
        let chain = RemoteChain::connect(connector, &deployments)?;
        Ok(Self::new(deployments, connector.clone(), chain))
    }

    /// Has each dispersal report to `on_progress`.
    pub fn with_progress(self, on_progress: OnProgress) -> Self {
        Self {
            on_progress,
            ..self
        }
    }

    /// The deployments whose blocks it can put and get.
    pub fn deployments(&self) -> &Deployments {
        &self.deployments
    }

    /// The chain that it trusts.
    pub fn chain(&self) -> &Arc<dyn Chain> {
        &self.chain
    }

    /// How long it waits for calls.
    pub fn timing(&self) -> Timing {
        self.connector.timing
    }

    /// Codes a block for one of its deployments, and disperses it to every node. An error means
    /// that the block is too long, or that the chain could not be used.
    pub async fn put(
        &self,
        deployment: &Arc<Deployment>,
        block: Bytes,
    ) -> Result<Dispersal, CallError> {
        let everyone = NodeId::first(deployment.thresholds().nodes()).collect();
        let deployment = deployment.clone();
        let coded = offload(move || deployment.encode(block)).await?;
        self.disperse(Arc::new(coded), everyone, Tier::CHEAPEST)
            .await
    }

    /// Disperses to these distinct `recipients` alone, from `tier` on.
    ///
    /// # Panics
    /// If the header's deployment has no such node or tier.
    pub async fn disperse(
        &self,
        supply: Arc<dyn Supply>,
        recipients: Vec<NodeId>,
        tier: Tier,
    ) -> Result<Dispersal, CallError> {
        let deployment = self.deployments.of(supply.header())?;
        let disperser = Disperser::new(&self.connector, deployment, &*self.chain, supply)?;
        let dispersal = disperser.run(recipients, tier, &*self.on_progress).await;
        dispersal.inspect_err(|_| METRICS.puts.add("failed", 1))
    }

    /// Takes the header from the chain and the block from the nodes, in an order that `seed` sets.
    /// A proof of incorrect coding is sent to the chain.
    pub async fn retrieve(
        &self,
        commitment: Commitment,
        seed: u64,
    ) -> Result<Retrieval, CallError> {
        let started = Instant::now();
        let chain_meter = Meter::default();
        let chain = self.chain.metered(chain_meter.clone())?;
        let (record, _) = chain.record(commitment).await?;
        let nodes = self
            .deployments
            .of(&record.certificate.header)?
            .thresholds()
            .nodes();

        let mut retrieval = match chain.conviction(&record).await? {
            Some(proof) => Retrieval::from_chain(proof, record.invalid_at, nodes),
            None => {
                let order = asking_order(&record.certificate, nodes, seed);
                self.retrieve_from(&record.certificate, order).await?
            }
        };
        match &retrieval.verdict {
            Verdict::Block(block) => tracing::info!(%commitment, bytes = block.len(), "retrieved"),
            Verdict::Stalled(stall) => {
                METRICS.stalls.inc();
                let layer = stall.layer.number();
                tracing::info!(%commitment, layer, missing = stall.stopping_set.len(), "stalled");
            }
            Verdict::IncorrectCoding(proof) if retrieval.invalid_at.is_none() => {
                retrieval.invalid_at = convict(&*chain, proof).await.or(record.invalid_at);
            }
            Verdict::IncorrectCoding(_) => {}
        }
        retrieval.chain_wire = chain_meter.bytes();

        let total = Fetched::sum(retrieval.fetched.values());
        METRICS
            .payload_bytes
            .add("retrieval", total.carried.total());
        METRICS.wire_bytes.add("retrieval", total.wire);
        METRICS.wire_bytes.add("chain", retrieval.chain_wire);
        METRICS.observe("get", started.elapsed());
        Ok(retrieval)
    }

    /// Retrieves from these distinct nodes alone, the first ones first, and tells the chain
    /// nothing.
    ///
    /// # Panics
    /// If the header's deployment has no such node, or not the certificate's tier.
    pub async fn retrieve_from(
        &self,
        certificate: &Certificate,
        order: Vec<NodeId>,
    ) -> Result<Retrieval, CallError> {
        let deployment = self.deployments.of(&certificate.header)?;
        let retriever = Retriever::new(&self.connector, deployment, &certificate.header);
        Ok(retriever.run(certificate.tier, order).await)
    }
}

/// The verdict stands on the proof. If the chain misses it, the next retrieval sends one.
async fn convict(chain: &dyn Chain, proof: &IncorrectCodingProof) -> Option<Height> {
    METRICS.convictions.inc();
    let marked = chain.convict(proof).await;
    if let Err(error) = &marked {
        let commitment = proof.header.commitment();
        tracing::warn!(%commitment, "the chain did not take the proof: {error}");
    }
    marked.ok()
}

#[tonic::async_trait]
impl BlockSource for Client {
    async fn block(
        &self,
        commitment: Commitment,
        seed: u64,
    ) -> Result<(Verdict, Grounds), CallError> {
        let retrieval = self.retrieve(commitment, seed).await?;
        Ok((retrieval.verdict, retrieval.grounds))
    }
}
