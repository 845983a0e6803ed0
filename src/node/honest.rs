//! The honest node: it verifies, stores, and only then signs.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::stream::{self, StreamExt};
use tokio::time::Instant;

use super::behaviour::{Behaviour, LogCopy, NodeStatus, Offer, Repaired, ScrubReport};
use super::condition::Node;
use super::handover::Keeper;
use super::no_vote::NoVote;
use super::repair::Repairer;
use crate::base::{Commitment, Height, Time};
use crate::coding::{Bundle, BundleError, Coding, Header, Listing, Manifest, SymbolId};
use crate::protocol::epochs::{Membership, SignedReport};
use crate::protocol::node_rules::{Delivery, Intake, Refusal, check_deadline};
use crate::protocol::{CallError, Cause, Policy, SecretKey, Signature, Statement};
use crate::store::StoreError;
use crate::store::node::{KeepError, NodeStore, ShareRecord};
use crate::telemetry::alarms::VERSION;
use crate::telemetry::metrics::METRICS;
use crate::transport::Peer;
use crate::transport::budget::Reservation;
use crate::transport::buffers::Buffers;
use crate::transport::frames::{self, Frame, Frames};
use crate::transport::progress::Pacing;
use crate::transport::{offload, within};

/// An upload that takes longer than this has its share kept that much past the deadline.
const SLOW_UPLOAD: Duration = Duration::from_secs(1);

/// A node that keeps every rule.
pub(super) struct HonestNode {
    node: Arc<Node>,
    key: SecretKey,
    repairer: Repairer,
    keeper: Keeper,
    buffers: Buffers,
}

/// A share that has been verified, with all that a vote for it takes.
struct Ballot {
    delivery: Delivery,
    statement: Statement,
    /// Until when it is kept, if its block is not committed.
    kept_until: Time,
    peer: Peer,
    _room: Reservation,
}

impl Ballot {
    fn keep_and_sign(&self, store: &NodeStore, key: &SecretKey) -> Result<Signature, KeepError> {
        // A vote that went out before its share was on disk could be lost with a crash.
        store.keep(&self.delivery, self.kept_until, self.peer.account())?;
        Ok(self.statement.sign(key))
    }
}

impl HonestNode {
    /// `key` is the node's own.
    pub fn new(node: Arc<Node>, key: SecretKey) -> Self {
        let surroundings = &node.surroundings;
        let faulty = surroundings.deployments.current().thresholds().faulty();
        Self {
            key,
            repairer: Repairer::new(node.clone()),
            keeper: Keeper::new(node.clone()),
            buffers: Buffers::new(&surroundings.limits, faulty),
            node,
        }
    }

    /// A share whose description is damaged counts as absent.
    async fn record(&self, commitment: Commitment) -> Result<Option<ShareRecord>, CallError> {
        let read = move |store: &NodeStore| match store.record(commitment) {
            Err(StoreError::Damaged(_)) => Ok(None),
            read => read,
        };
        self.node.with_store(read).await
    }

    /// The header that an offer brings, or else the stored one.
    async fn header(&self, offer: &Offer) -> Result<Header, CallError> {
        if let Some(header) = &offer.header {
            return Ok(header.clone());
        }
        let record = self.record(offer.commitment).await?;
        Ok(record.ok_or(Refusal::NoHeader)?.header)
    }

    /// Refuses a block whose epoch takes none, as far as the node knows.
    fn check_epoch(&self, header: &Header) -> Result<(), Refusal> {
        let deployments = &self.node.surroundings.deployments;
        let term = deployments.term(&*deployments.get(header.deployment())?);
        let latest = self.node.store.latest_head();
        Ok(term.check(latest.map_or(Time::START, |head| head.time))?)
    }

    /// The same, but a client may have heard of an epoch a moment before the node, so nobody is
    /// refused until the chain has been asked.
    async fn check_epoch_afresh(&self, header: &Header) -> Result<(), Refusal> {
        if self.check_epoch(header).is_err() {
            let surroundings = &self.node.surroundings;
            _ = within(surroundings.timing.call(0) / 4, surroundings.chain.epochs()).await;
        }
        self.check_epoch(header)
    }

    async fn check_deadline(&self, policy: &Policy, deadline: Time) -> Result<(), CallError> {
        let clock = &self.node.surroundings.clock;
        let latest = self.node.store.latest_head();
        let estimate = match latest.filter(|_| self.node.is_following()) {
            Some(head) => head.time,
            None => clock.estimate().await?,
        };
        if check_deadline(policy, deadline, estimate).is_ok() {
            return Ok(());
        }
        // The chain's clock may have jumped or stood still, so nobody is refused on an estimate.
        Ok(check_deadline(
            policy,
            deadline,
            clock.read_afresh().await?,
        )?)
    }

    async fn vote(&self, peer: Peer, offer: &Offer, frames: Frames) -> Result<Signature, NoVote> {
        let header = self.header(offer).await?;
        self.check_epoch_afresh(&header).await?;
        let length = header.length();
        let statement = Statement::new(&header, offer.tier, offer.deadline);
        let mut intake = Intake::new(
            &self.node.surroundings.deployments,
            self.node.name,
            header,
            offer.tier,
        )?;
        let deployment = intake.deployment().clone();
        let coding = deployment.coding();
        let bytes = coding.packed_bytes(intake.assigned(), length);

        let timing = self.node.surroundings.timing;
        let checking = self.check_deadline(deployment.policy(), offer.deadline);
        within(timing.call(bytes), checking).await?;

        let started = Instant::now();
        let room = self.buffers.for_upload(&peer).open(peer.account(), bytes);
        let size = |frame: &Frame| frame.symbols.len() + frame.proof.len();
        let pacing = Pacing::new(&peer, timing, &room, bytes);
        let mut frames = pacing.receive(frames, size, timing.call(bytes));
        loop {
            let admit = |manifest: &Manifest| Ok(intake.announce(manifest)?);
            let Some(bundle) = frames::read_bundle(&mut frames, coding, length, admit).await?
            else {
                break;
            };
            METRICS
                .payload_bytes
                .add("received", bundle.body_bytes() as u64);
            intake.take(bundle)?;
        }
        // The deadline may have passed meanwhile, and the client then asks for a vote on a later
        // one. It must not have to send the share again.
        let slow_by = Some(started.elapsed()).filter(|&took| took > SLOW_UPLOAD);
        let kept_until = offer.deadline + slow_by.unwrap_or_default();

        // What is held already is read again, however little has arrived.
        room.grow_to(bytes, timing.call(bytes)).await?;

        let store = self.node.store.clone();
        let key = self.key.clone();
        let verify_and_vote = move || {
            let ballot = Ballot {
                delivery: intake.verify().map_err(NoVote::Unverified)?,
                statement,
                kept_until,
                peer,
                _room: room,
            };
            Ok::<_, NoVote>((ballot.keep_and_sign(&store, &key), ballot))
        };
        let (mut voted, ballot) = offload(verify_and_vote).await?;
        if matches!(voted, Err(KeepError::Quota(_))) && self.catch_up().await.is_ok() {
            let store = self.node.store.clone();
            let key = self.key.clone();
            voted = offload(move || ballot.keep_and_sign(&store, &key)).await;
        }
        match &voted {
            Ok(_) => self.node.note_quota(None).await,
            Err(KeepError::Quota(error)) => self.node.note_quota(Some(*error)).await,
            Err(_) => {}
        }
        Ok(voted?)
    }

    /// Waits until the store knows of every block that is committed by now, so that nobody is
    /// refused for bytes that no longer count.
    async fn catch_up(&self) -> Result<(), CallError> {
        let surroundings = &self.node.surroundings;
        within(surroundings.timing.call(0) / 4, async {
            let height = surroundings.chain.head().await?.height;
            let is_level = |followed: Option<Height>| followed.is_none_or(|at| at >= height);
            self.node.followed.wait_for(is_level).await;
            Ok(())
        })
        .await
    }

    /// Whether the node can tell the chain's time, without which it checks no deadline.
    async fn has_time(&self) -> bool {
        let surroundings = &self.node.surroundings;
        let limit = surroundings.timing.call(0) / 6;
        self.node.is_following() || within(limit, surroundings.clock.estimate()).await.is_ok()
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
        peer: Peer,
        offer: Offer,
        frames: Frames,
    ) -> Result<Signature, CallError> {
        let started = Instant::now();
        self.node.note_call();
        let voted = self.vote(peer, &offer, frames).await;
        METRICS.observe("store", started.elapsed());
        let node = self.node.name.number();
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
        peer: Peer,
        commitment: Commitment,
        wanted: Vec<Listing>,
    ) -> Result<Frames, CallError> {
        let started = Instant::now();
        if !self.repairer.is_healing(commitment) {
            self.node.note_call();
        }
        let record = self.record(commitment).await?;
        let absent = || Cause::NotFound.because("this node has no share of that block");
        // A request that is wrong for any block is refused as that, also if this one is not held.
        // Once there are epochs, there is no telling whose coding it should fit.
        let register = self.node.surroundings.deployments.register();
        let deployment = match &record {
            Some(record) => record.deployment.clone(),
            None if register.digest().is_some() => return Err(absent()),
            None => register.first().clone(),
        };
        let manifests = wanted
            .into_iter()
            .map(|listing| deployment.coding().manifest(listing));
        let manifests: Vec<Manifest> = manifests.collect::<Result<_, _>>()?;
        let record = record.ok_or_else(absent)?;
        let ids: Vec<SymbolId> = manifests.iter().flat_map(Manifest::ids).collect();
        if let Some(&absent) = ids.iter().find(|id| !record.held.contains(id)) {
            let listed = list_stand_ins(deployment.coding(), &record);
            let frame = listed.ok_or(BundleError::NotHeld(absent))?;
            return Ok(stream::iter([Ok(frame)]).boxed());
        }

        let bytes = deployment
            .coding()
            .packed_bytes(&ids, record.header.length());
        let timing = self.node.surroundings.timing;
        let budget = self.buffers.for_answer(&peer);
        let reserving = budget.reserve(peer.account(), bytes, timing.call(bytes));
        let pacing = Pacing::new(&peer, timing, &reserving.await?, bytes);
        let store = self.node.store.clone();
        let cut_bundles = move || -> Result<Vec<Bundle>, CallError> {
            let symbols = store.symbols(&record, &ids).map_err(|error| match error {
                StoreError::Damaged(_) => Cause::NotFound.because(error),
                error => error.into(),
            })?;
            let cut = |manifest| Ok(deployment.coding().cut(&symbols, manifest)?);
            manifests.into_iter().map(cut).collect()
        };
        // The read goes on if the caller hangs up, so it holds the room.
        let (bundles, pacing) = offload(move || (cut_bundles(), pacing)).await;
        let bundles = bundles?;

        let served: usize = bundles.iter().map(Bundle::body_bytes).sum();
        METRICS.payload_bytes.add("served", served as u64);
        METRICS.observe("fetch", started.elapsed());
        let frames = bundles.into_iter().flat_map(frames::split);
        Ok(pacing.send(frames, |_| {}))
    }

    async fn status(&self, commitment: Option<Commitment>) -> Result<NodeStatus, CallError> {
        let record = match commitment {
            Some(commitment) => self.record(commitment).await?,
            None => None,
        };
        let is_voter = matches!(
            self.node.membership(),
            Membership::Member | Membership::Leaving
        );
        let may_vote = is_voter && self.has_time().await;
        let node = self.node.clone();
        let describe = move |store: &NodeStore| {
            let usage = node.review()?;
            Ok(NodeStatus {
                usage,
                held_symbols: record.map_or(0, |record| record.held.len() as u32),
                mode: None,
                version: Some(VERSION.into()),
                can_vote: may_vote && !node.alarms.has_disk_trouble() && !node.refuses_everyone(),
                height: Some(store.tip()?.height),
                time: store.latest_head().map(|head| head.time),
                exposed_until: store.exposed_until(),
                alarms: node.alarms.list(),
            })
        };
        self.node.with_store(describe).await
    }

    async fn repair(&self, after: Height) -> Result<Repaired, CallError> {
        self.repairer.repair_after(after).await
    }

    async fn scrub(&self, cursor: Bytes) -> Result<ScrubReport, CallError> {
        self.repairer.scrub(cursor).await
    }

    async fn log(&self, after: Option<Height>) -> Result<LogCopy, CallError> {
        let show = move |store: &NodeStore| {
            let pages = after.map(|after| store.pages_after(after)).transpose()?;
            Ok(LogCopy {
                latest: store.latest_head(),
                marks: store.marks()?,
                pages: pages.unwrap_or_default(),
            })
        };
        self.node.with_store(show).await
    }

    async fn heal(&self) -> Result<bool, CallError> {
        self.repairer.heal().await
    }

    async fn take_seats(&self) -> Result<bool, CallError> {
        self.keeper.take_seats().await
    }

    async fn report(&self) -> Result<Option<SignedReport>, CallError> {
        let Some(report) = self.keeper.due_report().await? else {
            return Ok(None);
        };
        let key = self.key.clone();
        Ok(Some(offload(move || report.sign(&key)).await))
    }
}
