//! A client of the oracle, which calls the nodes and the chain itself.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use tokio::time::Instant;

use super::committees::Committees;
use super::copying::Copying;
use super::disperser::{Disperser, EarlyAnswer};
use super::receipt::Dispersal;
use super::retrieval::Retrieval;
use super::retriever::{Retriever, Sources};
use super::roster::Roster;
use super::supply::Supply;
use crate::base::{Commitment, Height, NodeId, NodeName, Position, Tier, Time};
use crate::chain::{Chain, RemoteChain};
use crate::coding::{Grounds, Header, IncorrectCodingProof, SymbolId, Verdict};
use crate::node::BlockSource;
use crate::protocol::chain_rules::Record;
use crate::protocol::put::Put;
use crate::protocol::{CallError, Certificate, Deployment, Deployments, Timing};
use crate::telemetry::metrics::METRICS;
use crate::transport::{Connector, Meter, offload};

/// Told how many sends of a round have ended, and how many it has.
pub type OnProgress = Arc<dyn Fn(usize, usize) + Send + Sync>;
/// Shown a dispersal's machine after each event.
pub type OnStep = Arc<dyn Fn(&Put) + Send + Sync>;

/// A block that the chain knows, as a retrieval starts from it.
pub struct Found {
    record: Record,
    now: Time,
    /// How long the chain took to answer, and the bytes of that.
    latency: Duration,
    chain_meter: Meter,
    /// The bytes that are wanted, unless all are.
    part: Option<Range<usize>>,
}

impl Found {
    /// Has the retrieval make do with these bytes of the block, where its coding allows that.
    pub fn content_with(self, part: Option<Range<usize>>) -> Self {
        Self { part, ..self }
    }

    /// The block's header.
    pub fn header(&self) -> &Header {
        &self.record.certificate.header
    }

    /// Whether the chain has marked the block invalid.
    pub fn is_convicted(&self) -> bool {
        self.record.invalid_at.is_some()
    }

    /// The block's length.
    pub fn length(&self) -> usize {
        self.record.certificate.header.length()
    }
}

/// Puts and gets blocks, any number at once. Between them it keeps its connections, and remembers
/// which nodes to ask last. Its clones share both.
#[derive(Clone)]
pub struct Client {
    deployments: Deployments,
    committees: Arc<Committees>,
    chain: Arc<dyn Chain>,
    on_step: OnStep,
}

impl Client {
    /// A client of these deployments, which reaches their nodes through `connector`.
    pub fn new(deployments: Deployments, connector: Arc<Connector>, chain: Arc<dyn Chain>) -> Self {
        Self {
            deployments,
            committees: Arc::new(Committees::new(connector)),
            chain,
            on_step: Arc::new(|_| {}),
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
        self.with_observer(Arc::new(move |put| {
            let (ended, all) = put.progress();
            on_progress(ended, all);
        }))
    }

    /// Has each dispersal show itself to `on_step`, in place of any report of its progress.
    pub fn with_observer(self, on_step: OnStep) -> Self {
        Self { on_step, ..self }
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
        self.committees.timing()
    }

    /// Has it keep up to `most` connections to nodes between its calls.
    pub fn keep_connections(&self, most: usize) {
        self.committees.keep_up_to(most);
    }

    /// Codes a block for one of its deployments, and disperses it to every node. An error means
    /// that the block is too long, or that the chain could not be used.
    pub async fn put(
        &self,
        deployment: &Arc<Deployment>,
        block: Bytes,
    ) -> Result<Dispersal, CallError> {
        let (early, _) = EarlyAnswer::new();
        self.put_early(deployment, block, early).await
    }

    /// The same, and it tells `early` of the commit.
    pub async fn put_early(
        &self,
        deployment: &Arc<Deployment>,
        block: Bytes,
        early: EarlyAnswer,
    ) -> Result<Dispersal, CallError> {
        let everyone = NodeId::first(deployment.thresholds().nodes()).collect();
        let deployment = deployment.clone();
        let coded = offload(move || deployment.encode(block)).await?;
        self.disperse_early(Arc::new(coded), everyone, Tier::CHEAPEST, early)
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
        let (early, _) = EarlyAnswer::new();
        self.disperse_early(supply, recipients, tier, early).await
    }

    async fn disperse_early(
        &self,
        supply: Arc<dyn Supply>,
        recipients: Vec<NodeId>,
        tier: Tier,
        early: EarlyAnswer,
    ) -> Result<Dispersal, CallError> {
        let deployment = self.deployments.of(supply.header())?;
        let register = self.deployments.register();
        let pool = self
            .committees
            .of(&register, &register.epoch_of(&deployment))
            .pool;
        let disperser = Disperser::new(&pool, &deployment, &*self.chain, supply, early)?;
        let dispersal = disperser.run(recipients, tier, &*self.on_step).await;
        dispersal.inspect_err(|_| METRICS.puts.add("failed", 1))
    }

    /// Takes the header from the chain and the block from the nodes, in an order that `seed` sets.
    /// A proof of incorrect coding is sent to the chain.
    pub async fn retrieve(
        &self,
        commitment: Commitment,
        seed: u64,
    ) -> Result<Retrieval, CallError> {
        let found = self.look_up(commitment).await?;
        self.retrieve_found(found, seed).await
    }

    /// The first half of [`Self::retrieve`], which tells how long the block is.
    pub async fn look_up(&self, commitment: Commitment) -> Result<Found, CallError> {
        let started = Instant::now();
        let chain_meter = Meter::default();
        let chain = self.chain.metered(chain_meter.clone())?;
        let (record, now) = chain.record(commitment).await?;
        Ok(Found {
            record,
            now,
            latency: started.elapsed(),
            chain_meter,
            part: None,
        })
    }

    /// The other half.
    pub async fn retrieve_found(&self, found: Found, seed: u64) -> Result<Retrieval, CallError> {
        let started = Instant::now();
        let record = &found.record;
        let commitment = record.certificate.header.commitment();
        let deployment = self.deployments.of(&record.certificate.header)?;
        let nodes = self.deployments.current().thresholds().nodes();
        let expired = found.now > record.retained_until(deployment.policy());
        let chain = || self.chain.metered(found.chain_meter.clone());

        let conviction = chain()?.conviction(record).await?;
        let mut retrieval = match conviction {
            Some(proof) => Retrieval::from_chain(proof, record.invalid_at, nodes),
            None => self.ask_nodes(&found, &deployment, seed, expired).await,
        };
        retrieval.expired = expired;
        match &retrieval.verdict {
            Verdict::Block(block) => tracing::info!(%commitment, bytes = block.len(), "retrieved"),
            Verdict::Stalled(_) if record.invalid_at.is_some() => {
                retrieval.invalid_at = record.invalid_at;
                tracing::info!(%commitment, "invalid, and its proof is lost");
            }
            Verdict::Stalled(_) if expired => {
                METRICS.expired_gets.inc();
                tracing::info!(%commitment, "expired");
            }
            Verdict::Stalled(stall) => {
                METRICS.stalls.inc();
                let layer = stall.layer.number();
                tracing::info!(%commitment, layer, missing = stall.stopping_set.len(), "stalled");
            }
            Verdict::IncorrectCoding(proof) if retrieval.invalid_at.is_none() => {
                retrieval.invalid_at = convict(&*chain()?, proof).await.or(record.invalid_at);
            }
            Verdict::IncorrectCoding(_) => {}
        }
        retrieval.chain_wire = found.chain_meter.bytes();

        let total = retrieval.fetched_in_all();
        METRICS
            .payload_bytes
            .add("retrieval", total.carried.total());
        METRICS.wire_bytes.add("retrieval", total.wire);
        METRICS.wire_bytes.add("chain", retrieval.chain_wire);
        METRICS.observe("get", found.latency + started.elapsed());
        Ok(retrieval)
    }

    /// Asks last those that were slow or wrong before, and remembers who is now.
    async fn ask_nodes(
        &self,
        found: &Found,
        deployment: &Arc<Deployment>,
        seed: u64,
        expired: bool,
    ) -> Retrieval {
        let certificate = &found.record.certificate;
        let roster = self.roster(deployment, certificate);
        let members = &roster.members;
        let mut order = roster.asking_order(seed);
        let reserve = members.with_standing(|standing, now| standing.set_aside(&mut order, now));
        let sources = Sources {
            order,
            reserve,
            latency: found.latency,
            // Only nodes that trickle on purpose may be left to ask, and nothing is owed any more.
            limit: expired.then(|| self.timing().call(found.length())),
        };
        let retriever = Retriever::new(&roster, deployment, &certificate.header);
        let retriever = retriever.content_with(found.part.clone());
        let retrieval = retriever.run(sources).await;

        // Only a node that has promised to hold the block is at fault for lacking it.
        let mut at_fault = retrieval.slow.clone();
        let owes_it = |node| !expired && roster.has_promised(node);
        at_fault.retain(|&node| owes_it(node) || !retrieval.lacking.contains(&node));
        members.with_standing(|standing, now| standing.note(&retrieval.conduct, &at_fault, now));
        retrieval.by_members(&roster)
    }

    fn roster<'a>(&self, deployment: &Deployment, certificate: &'a Certificate) -> Roster<'a> {
        let register = self.deployments.register();
        Roster::new(&self.committees, register, deployment, certificate)
    }

    /// Retrieves from these distinct nodes of the current epoch alone, the first ones first, and
    /// tells the chain nothing.
    ///
    /// # Panics
    /// If there is no such node, or the header's deployment lacks the certificate's tier.
    pub async fn retrieve_from(
        &self,
        certificate: &Certificate,
        order: Vec<NodeId>,
    ) -> Result<Retrieval, CallError> {
        let deployment = self.deployments.of(&certificate.header)?;
        let roster = self.roster(&deployment, certificate);
        let retriever = Retriever::new(&roster, &deployment, &certificate.header);
        let sources = Sources {
            order,
            reserve: Vec::new(),
            latency: Duration::ZERO,
            limit: None,
        };
        Ok(retriever.run(sources).await.by_members(&roster))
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

    async fn seats(
        &self,
        certificate: &Certificate,
        wanted: Vec<(NodeId, Vec<SymbolId>)>,
        keeper: NodeName,
    ) -> Option<BTreeMap<SymbolId, Bytes>> {
        let deployment = self.deployments.of(&certificate.header).ok()?;
        let copying = Copying {
            roster: &self.roster(&deployment, certificate),
            deployment: &deployment,
            header: &certificate.header,
        };
        copying.run(wanted, keeper).await
    }
}
