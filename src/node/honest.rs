//! The honest node: it verifies, stores, and only then signs.

use std::sync::Arc;

use futures_util::stream::{self, StreamExt};
use tokio::time::Instant;

use super::behaviour::{Behaviour, NodeStatus, Offer, Repaired};
use super::repair::Repairer;
use super::surroundings::Surroundings;
use crate::base::{Commitment, Height, NodeId, Time};
use crate::coding::{Bundle, BundleError, Coding, Header, Listing, Manifest, SymbolId};
use crate::protocol::node_rules::{Intake, Refusal, check_deadline};
use crate::protocol::{CallError, Cause, Policy, SecretKey, Signature, Statement};
use crate::store::quota::Account;
use crate::store::shares::{ShareRecord, ShareStore};
use crate::telemetry::metrics::{MALFORMED, METRICS, ROOT_MISMATCH};
use crate::transport::budget::Budget;
use crate::transport::frames::{self, Frame, Frames};
use crate::transport::{offload, within};

/// Why an upload got no vote.
enum NoVote {
    /// It came whole, and does not verify.
    Unverified(Refusal),
    Other(CallError),
}

impl<E: Into<CallError>> From<E> for NoVote {
    fn from(error: E) -> Self {
        Self::Other(error.into())
    }
}

impl NoVote {
    /// The label under which it is counted.
    fn label(&self) -> &'static str {
        let error = match self {
            Self::Unverified(Refusal::Bundle(BundleError::Mismatch | BundleError::Fingerprint)) => {
                return ROOT_MISMATCH;
            }
            Self::Unverified(_) => return MALFORMED,
            Self::Other(error) => error,
        };
        match error.cause {
            Cause::Invalid | Cause::BadAnswer => MALFORMED,
            Cause::OtherDeployment => "other_deployment",
            Cause::NotFound => "incomplete",
            Cause::Deadline => "deadline",
            Cause::Exhausted => "no_room",
            Cause::TimedOut => "timed_out",
            Cause::Denied | Cause::Unavailable | Cause::Unreachable | Cause::Internal => "failure",
        }
    }

    fn into_error(self) -> CallError {
        match self {
            Self::Unverified(refusal) => refusal.into(),
            Self::Other(error) => error,
        }
    }
}

/// A node that keeps every rule.
pub(super) struct HonestNode {
    id: NodeId,
    key: SecretKey,
    surroundings: Arc<Surroundings>,
    shares: Arc<ShareStore>,
    repairer: Repairer,
    budget: Budget,
}

impl HonestNode {
    /// `key` is that of member `id`, and `shares` is its store.
    pub fn new(
        id: NodeId,
        key: SecretKey,
        shares: Arc<ShareStore>,
        surroundings: Arc<Surroundings>,
    ) -> Self {
        Self {
            id,
            key,
            repairer: Repairer::new(id, shares.clone(), surroundings.clone()),
            budget: Budget::new(&surroundings.limits),
            surroundings,
            shares,
        }
    }

    async fn record(&self, commitment: Commitment) -> Result<Option<ShareRecord>, CallError> {
        let shares = self.shares.clone();
        Ok(offload(move || shares.record(commitment)).await?)
    }

    /// The header that an offer brings, or else the stored one.
    async fn header(&self, offer: &Offer) -> Result<Header, CallError> {
        if let Some(header) = &offer.header {
            return Ok(header.clone());
        }
        let record = self.record(offer.commitment).await?;
        Ok(record.ok_or(Refusal::NoHeader)?.header)
    }

    async fn check_deadline(&self, policy: &Policy, deadline: Time) -> Result<(), CallError> {
        let clock = &self.surroundings.clock;
        if check_deadline(policy, deadline, clock.estimate().await?).is_ok() {
            return Ok(());
        }
        // The chain's clock may have jumped or stood still, so nobody is refused on an estimate.
        Ok(check_deadline(
            policy,
            deadline,
            clock.read_afresh().await?,
        )?)
    }

    async fn vote(
        &self,
        account: Account,
        offer: &Offer,
        mut frames: Frames,
    ) -> Result<Signature, NoVote> {
        let header = self.header(offer).await?;
        let length = header.length();
        let statement = Statement::new(&header, offer.tier, offer.deadline);
        let mut intake = Intake::new(&self.surroundings.deployments, self.id, header, offer.tier)?;
        let deployment = intake.deployment().clone();
        let coding = deployment.coding();
        let bytes = coding.packed_bytes(intake.assigned(), length);

        let receiving = async {
            self.check_deadline(deployment.policy(), offer.deadline)
                .await?;
            let room = self.budget.reserve(&account, bytes).await;
            loop {
                let admit = |manifest: &Manifest| Ok(intake.announce(manifest)?);
                let Some(bundle) = frames::read_bundle(&mut frames, coding, length, admit).await?
                else {
                    return Ok(room);
                };
                METRICS
                    .payload_bytes
                    .add("received", bundle.body_bytes() as u64);
                intake.take(bundle)?;
            }
        };
        let room = within(self.surroundings.timing.call(bytes), receiving).await?;

        let shares = self.shares.clone();
        let key = self.key.clone();
        offload(move || {
            let _room = room;
            let delivery = intake.verify().map_err(NoVote::Unverified)?;
            // A vote that went out before its share was on disk could be lost with a crash.
            shares.keep(&delivery, statement.deadline, &account)?;
            Ok(statement.sign(&key))
        })
        .await
    }
}

/// The frame that says what is held, if that is enough to stand in for any share.
fn list_stand_ins(coding: &dyn Coding, record: &ShareRecord) -> Option<Frame> {
    let held: Vec<SymbolId> = record.held.iter().copied().collect();
    let manifest = Manifest::fewest(&held).pop()?;
    coding.stands_in(&held).then(|| Frame {
        listing: manifest.listing(),
        instead: true,
        ..Frame::default()
    })
}

#[tonic::async_trait]
impl Behaviour for HonestNode {
    async fn store(
        &self,
        account: Account,
        offer: Offer,
        frames: Frames,
    ) -> Result<Signature, CallError> {
        let started = Instant::now();
        let voted = self.vote(account, &offer, frames).await;
        METRICS.observe("store", started.elapsed());
        let node = self.id.number();
        let commitment = offer.commitment;
        match voted {
            Ok(signature) => {
                METRICS.votes.add("signed", 1);
                tracing::info!(node, %commitment, tier = offer.tier.number(), "voted");
                Ok(signature)
            }
            Err(no_vote) => {
                METRICS.votes.add("refused", 1);
                METRICS.rejected_bundles.add(no_vote.label(), 1);
                let error = no_vote.into_error();
                tracing::info!(node, %commitment, "no vote: {error}");
                Err(error)
            }
        }
    }

    async fn fetch(
        &self,
        account: Account,
        commitment: Commitment,
        wanted: Vec<Listing>,
    ) -> Result<Frames, CallError> {
        let started = Instant::now();
        let record = self.record(commitment).await?;
        // A request that is wrong for any block is refused as that, also if this one is not held.
        let deployment = match &record {
            Some(record) => self.shares.deployment_of(record)?.clone(),
            None => self.surroundings.deployments.current().clone(),
        };
        let manifests = wanted
            .into_iter()
            .map(|listing| deployment.coding().manifest(listing));
        let manifests: Vec<Manifest> = manifests.collect::<Result<_, _>>()?;
        let Some(record) = record else {
            return Err(Cause::NotFound.because("this node has no share of that block"));
        };
        let ids: Vec<SymbolId> = manifests.iter().flat_map(Manifest::ids).collect();
        if let Some(&absent) = ids.iter().find(|id| !record.held.contains(id)) {
            let listed = list_stand_ins(deployment.coding(), &record);
            let frame = listed.ok_or(BundleError::NotHeld(absent))?;
            return Ok(stream::iter([Ok(frame)]).boxed());
        }

        let bytes = deployment
            .coding()
            .packed_bytes(&ids, record.header.length());
        let limit = self.surroundings.timing.call(bytes);
        let room = self.budget.reserve_within(limit, &account, bytes).await?;
        let shares = self.shares.clone();
        let cut_bundles = move || -> Result<Vec<Bundle>, CallError> {
            let symbols = shares.symbols(record, &ids)?;
            let cut = |manifest| Ok(deployment.coding().cut(&symbols, manifest)?);
            manifests.into_iter().map(cut).collect()
        };
        let bundles = offload(cut_bundles).await?;

        let served: usize = bundles.iter().map(Bundle::body_bytes).sum();
        METRICS.payload_bytes.add("served", served as u64);
        METRICS.observe("fetch", started.elapsed());
        let frames = bundles.into_iter().flat_map(frames::split);
        Ok(room.cover(stream::iter(frames.map(Ok))))
    }

    async fn status(&self, commitment: Option<Commitment>) -> Result<NodeStatus, CallError> {
        let record = match commitment {
            Some(commitment) => self.record(commitment).await?,
            None => None,
        };
        let shares = self.shares.clone();
        Ok(NodeStatus {
            usage: offload(move || shares.usage()).await?,
            held_symbols: record.map_or(0, |record| record.held.len() as u32),
            mode: None,
        })
    }

    async fn repair(&self, after: Height) -> Result<Repaired, CallError> {
        self.repairer.repair_after(after).await
    }
}
