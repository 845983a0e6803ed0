//! The honest node: it verifies, stores, and only then signs.

use std::sync::Arc;

use futures_util::stream;
use tokio::sync::Mutex;
use tokio::time::Instant;

use super::service::{Behaviour, NodeStatus, Offer, Repaired};
use crate::base::NodeId;
use crate::chain::remote::ChainClient;
use crate::coding::cit::bundle::BundleError;
use crate::coding::cit::{Batch, Bundle, Commitment, Header, SymbolId};
use crate::planner::cost;
use crate::protocol::node_rules::{Intake, Refusal, check_deadline};
use crate::protocol::{SecretKey, Signature, Statement, Time};
use crate::store::Table;
use crate::store::shares::{Record, ShareStore};
use crate::telemetry::metrics::METRICS;
use crate::transport::budget::Budget;
use crate::transport::error::within;
use crate::transport::frames::Frames;
use crate::transport::limits::Limits;
use crate::transport::link::Network;
use crate::transport::{CallError, Cause, frames, offload};

pub struct Node {
    pub(crate) id: NodeId,
    pub(crate) network: Arc<Network>,
    pub(crate) chain: Arc<ChainClient>,
    pub(crate) shares: Arc<ShareStore>,
    /// Held by the one repair that may run at a time.
    pub(crate) repairing: Mutex<()>,
    key: SecretKey,
    budget: Budget,
}

impl Node {
    pub fn new(
        id: NodeId,
        key: SecretKey,
        network: Arc<Network>,
        chain: Arc<ChainClient>,
        table: Arc<dyn Table>,
        limits: Limits,
    ) -> Self {
        let shares = Arc::new(ShareStore::new(network.deployment.clone(), table, limits));
        Self {
            id,
            network,
            chain,
            shares,
            repairing: Mutex::default(),
            key,
            budget: Budget::new(&limits),
        }
    }

    pub(crate) async fn record(&self, commitment: Commitment) -> Result<Option<Record>, CallError> {
        let shares = self.shares.clone();
        Ok(offload(move || shares.record(commitment)).await?)
    }

    async fn check_deadline(&self, deadline: Time) -> Result<(), CallError> {
        let policy = self.network.deployment.policy();
        if check_deadline(policy, deadline, self.chain.estimate_time(false).await?).is_ok() {
            return Ok(());
        }
        // The chain's clock may have jumped or stood still, so nobody is refused on an estimate.
        Ok(check_deadline(
            policy,
            deadline,
            self.chain.estimate_time(true).await?,
        )?)
    }

    async fn header(&self, offer: &Offer) -> Result<Header, CallError> {
        match &offer.header {
            Some(header) => Ok(header.clone()),
            None => Ok(self
                .record(offer.commitment)
                .await?
                .ok_or(Refusal::NoHeader)?
                .header),
        }
    }

    async fn vote(
        &self,
        client: String,
        offer: &Offer,
        mut frames: Frames,
    ) -> Result<Signature, CallError> {
        let deployment = self.network.deployment.clone();
        let mut intake = Intake::new(&deployment, self.id, self.header(offer).await?, offer.tier)?;
        let length = intake.header().length();
        let bytes = cost::bundled(deployment.plan(), intake.assigned(), length) as usize;
        let receiving = async {
            self.check_deadline(offer.deadline).await?;
            let room = self.budget.reserve(&client, bytes).await;
            while let Some(bundle) =
                frames::read_bundle(&mut frames, deployment.shape(), length, |batch| {
                    Ok(intake.expect(batch)?)
                })
                .await?
            {
                METRICS
                    .payload_bytes
                    .add("received", bundle.body_bytes() as u64);
                intake.push(bundle);
            }
            Ok(room)
        };
        let room = within(self.network.timing.call(bytes), receiving).await?;
        let (shares, key, tier, deadline) = (
            self.shares.clone(),
            self.key.clone(),
            offer.tier,
            offer.deadline,
        );
        offload(move || {
            let _room = room;
            let delivery = intake.verify(&deployment)?;
            shares.put(&delivery, deadline, &client)?;
            Ok(Statement::new(delivery.header(), tier, deadline).sign(&key))
        })
        .await
    }
}

/// The label under which a rejection is counted.
pub(crate) fn rejection_cause(error: &CallError) -> &'static str {
    match error.cause {
        Cause::Invalid | Cause::BadAnswer if error.message == BundleError::Mismatch.to_string() => {
            "root_mismatch"
        }
        Cause::Invalid | Cause::BadAnswer => "malformed",
        Cause::OtherDeployment => "other_deployment",
        Cause::NotFound => "incomplete",
        Cause::Deadline => "deadline",
        Cause::Exhausted => "no_room",
        Cause::TimedOut => "timed_out",
        Cause::Denied | Cause::Unavailable | Cause::Unreachable | Cause::Internal => "failure",
    }
}

#[tonic::async_trait]
impl Behaviour for Node {
    async fn store(
        &self,
        client: String,
        offer: Offer,
        frames: Frames,
    ) -> Result<Signature, CallError> {
        let (started, commitment) = (Instant::now(), offer.commitment);
        let voted = self.vote(client, &offer, frames).await;
        METRICS.observe("store", started.elapsed());
        METRICS
            .votes
            .add(if voted.is_ok() { "signed" } else { "refused" }, 1);
        match &voted {
            Ok(_) => tracing::info!(node = self.id, %commitment, tier = offer.tier, "voted"),
            Err(error) => {
                METRICS.rejected_bundles.add(rejection_cause(error), 1);
                tracing::info!(node = self.id, %commitment, "no vote: {error}");
            }
        }
        voted
    }

    async fn fetch(
        &self,
        client: String,
        commitment: Commitment,
        batches: Vec<Batch>,
    ) -> Result<Frames, CallError> {
        let started = Instant::now();
        let record = self
            .record(commitment)
            .await?
            .ok_or_else(|| Cause::NotFound.because("this node has no share of that block"))?;
        let wanted: Vec<SymbolId> = batches.iter().flat_map(Batch::ids).collect();
        if let Some(&absent) = wanted.iter().find(|id| !record.held.contains(id)) {
            return Err(BundleError::NotHeld(absent).into());
        }
        let (shares, deployment) = (self.shares.clone(), self.network.deployment.clone());
        let bytes = cost::bundled(deployment.plan(), &wanted, record.header.length()) as usize;
        let room = within(self.network.timing.call(bytes), async {
            Ok(self.budget.reserve(&client, bytes).await)
        })
        .await?;
        let bundles = offload(move || {
            let symbols = shares.symbols(record, &wanted)?;
            batches
                .into_iter()
                .map(|batch| Ok(Bundle::cut(deployment.shape(), &symbols, batch)?))
                .collect::<Result<Vec<_>, CallError>>()
        });
        let bundles = bundles.await?;
        METRICS.payload_bytes.add(
            "served",
            bundles.iter().map(Bundle::body_bytes).sum::<usize>() as u64,
        );
        METRICS.observe("fetch", started.elapsed());
        Ok(room.cover(stream::iter(
            bundles.into_iter().flat_map(frames::split).map(Ok),
        )))
    }

    async fn status(&self, commitment: Option<Commitment>) -> Result<NodeStatus, CallError> {
        let shares = self.shares.clone();
        offload(move || {
            let record = commitment
                .map(|commitment| shares.record(commitment))
                .transpose()?
                .flatten();
            Ok(NodeStatus {
                usage: shares.usage()?,
                held_symbols: record.map_or(0, |record| record.held.len() as u32),
                mode: None,
            })
        })
        .await
    }

    async fn repair(&self, after: u64) -> Result<Repaired, CallError> {
        self.repair_from(after).await
    }
}
