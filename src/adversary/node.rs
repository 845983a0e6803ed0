//! A node that misbehaves, around an honest one that keeps its store.

use std::iter;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::stream::{self, Stream, StreamExt, TryStreamExt};
use tokio::time::sleep;

use super::controls::{Controls, Misconduct};
use super::modes::NodeMode;
use super::tamper::flip_first_bit;
use crate::base::{Commitment, Height, Layer, NodeName, Time};
use crate::coding::{Header, Listing};
use crate::node::{
    Behaviour, LogCopy, NamedMode, NodeService, NodeStatus, Offer, Repaired, ScrubReport, Switch,
};
use crate::protocol::epochs::{MemberReport, SignedReport};
use crate::protocol::{CallError, Cause, Deployments, SecretKey, Signature, Statement};
use crate::telemetry::alarms::{Alarm, Alarms, Raised};
use crate::transport::Peer;
use crate::transport::frames::{Frame, Frames};
use crate::transport::offload;
use crate::transport::shaping::Cable;

/// How long a slow node takes over each message that it reads, and each byte that it sends.
const DRIP: Duration = Duration::from_secs(1);

/// Has a node behave as `mode` says, for good. `key` is the node's own.
pub fn misbehaving(service: NodeService, key: SecretKey, mode: NodeMode) -> NodeService {
    let faulty = FaultyNode::around(&service, key, Controls::new(mode));
    service.with_behaviour(faulty)
}

/// Has a node start in `mode`, and lets any caller change that. `key` is the node's own.
pub fn switchable(service: NodeService, key: SecretKey, mode: NodeMode) -> NodeService {
    controlled(service, key, Controls::new(mode))
}

/// Has a node obey `controls`, and lets any caller change them. `key` is the node's own.
pub fn controlled(service: NodeService, key: SecretKey, controls: Controls) -> NodeService {
    let faulty = FaultyNode::around(&service, key, controls);
    faulty.report_mode();
    service.with_behaviour(faulty.clone()).with_switch(faulty)
}

/// Answers each call as its mode says, and leaves the rest to an honest node. Its status names the
/// mode.
struct FaultyNode {
    honest: Arc<dyn Behaviour>,
    key: SecretKey,
    name: NodeName,
    deployments: Deployments,
    controls: Controls,
    alarms: Alarms,
}

impl FaultyNode {
    /// The votes that the service would not give are signed with `key`.
    fn around(service: &NodeService, key: SecretKey, controls: Controls) -> Arc<Self> {
        let faulty = Self {
            honest: service.behaviour(),
            key,
            name: service.name(),
            deployments: service.deployments().clone(),
            controls,
            alarms: Alarms::of_node(service.name()),
        };
        Arc::new(faulty)
    }

    fn report_mode(&self) {
        let mode = self.controls.misconduct().mode;
        let message =
            gives_no_good_vote(mode).then(|| format!("in the mode {mode} it cannot vote"));
        self.alarms.set(Alarm::NotVoting, message);
    }

    /// The mode, or the error with which a crashed node answers every call.
    fn mode_unless_crashed(&self) -> Result<NodeMode, CallError> {
        match self.controls.misconduct().mode {
            NodeMode::Crash => Err(Cause::Unreachable.because("the node has crashed")),
            mode => Ok(mode),
        }
    }

    /// What a vote for `offer` signs.
    fn statement(&self, offer: &Offer) -> Statement {
        let header = offer.header.as_ref();
        Statement {
            deployment: header.map_or(self.deployments.current().digest(), Header::deployment),
            commitment: offer.commitment,
            tier: offer.tier,
            deadline: offer.deadline,
        }
    }

    async fn sign(&self, statement: Statement) -> Signature {
        let key = self.key.clone();
        offload(move || statement.sign(&key)).await
    }
}

/// Whether a node in this mode is of no use to a put.
fn gives_no_good_vote(mode: NodeMode) -> bool {
    matches!(
        mode,
        NodeMode::Crash | NodeMode::NoVote | NodeMode::BadVote | NodeMode::Slow
    )
}

impl Switch for FaultyNode {
    fn set_mode(&self, mode: NamedMode) -> Result<(), CallError> {
        let misconduct = Misconduct::read(&mode).map_err(|error| Cause::Invalid.because(error))?;
        tracing::warn!(mode = %misconduct.mode, "the node's mode was set");
        self.controls.set_misconduct(misconduct);
        self.report_mode();
        Ok(())
    }

    fn mode(&self) -> NamedMode {
        self.controls.misconduct().named()
    }

    fn cable(&self) -> &Cable {
        &self.controls.cable
    }

    fn plays_dead(&self) -> bool {
        self.mode_unless_crashed().is_err()
    }

    fn alarms(&self) -> Vec<Raised> {
        self.alarms.list()
    }
}

#[tonic::async_trait]
impl Behaviour for FaultyNode {
    async fn store(
        &self,
        peer: Peer,
        offer: Offer,
        mut frames: Frames,
    ) -> Result<Signature, CallError> {
        match self.mode_unless_crashed()? {
            NodeMode::NoVote => {
                self.honest.store(peer, offer, frames).await?;
                Err(Cause::Denied.because("the vote is refused"))
            }
            NodeMode::BadVote => {
                // A real signature on another statement, which only a pairing can tell from a vote.
                let other = Statement {
                    deadline: Time::from_millis(offer.deadline.millis() ^ 1),
                    ..self.statement(&offer)
                };
                self.honest.store(peer, offer, frames).await?;
                Ok(self.sign(other).await)
            }
            NodeMode::Slow => loop {
                frames.try_next().await?;
                sleep(DRIP).await;
            },
            NodeMode::Collude => {
                while frames.try_next().await?.is_some() {}
                Ok(self.sign(self.statement(&offer)).await)
            }
            _ => self.honest.store(peer, offer, frames).await,
        }
    }

    async fn fetch(
        &self,
        peer: Peer,
        commitment: Commitment,
        wanted: Vec<Listing>,
    ) -> Result<Frames, CallError> {
        if self.controls.misconduct().spares(&wanted) {
            return self.honest.fetch(peer, commitment, wanted).await;
        }
        match self.mode_unless_crashed()? {
            NodeMode::Withhold | NodeMode::Collude => Ok(stream::empty().boxed()),
            NodeMode::Slow => match self.honest.fetch(peer, commitment, wanted).await {
                Ok(frames) => Ok(drip(frames)),
                Err(_) => Ok(stream::pending().boxed()),
            },
            NodeMode::Corrupt => {
                let damage = Damage::for_request(&wanted);
                let frames = self.honest.fetch(peer, commitment, wanted).await?;
                Ok(frames.map_ok(move |frame| damage.apply(frame)).boxed())
            }
            _ => self.honest.fetch(peer, commitment, wanted).await,
        }
    }

    async fn status(&self, commitment: Option<Commitment>) -> Result<NodeStatus, CallError> {
        let mode = self.mode_unless_crashed()?;
        let mut status = self.honest.status(commitment).await?;
        status.mode = Some(mode.to_string());
        status.can_vote &= !gives_no_good_vote(mode);
        status.alarms.extend(self.alarms.list());
        Ok(status)
    }

    async fn repair(&self, after: Height) -> Result<Repaired, CallError> {
        self.mode_unless_crashed()?;
        self.honest.repair(after).await
    }

    async fn scrub(&self, cursor: Bytes) -> Result<ScrubReport, CallError> {
        self.mode_unless_crashed()?;
        self.honest.scrub(cursor).await
    }

    async fn log(&self, after: Option<Height>) -> Result<LogCopy, CallError> {
        match self.mode_unless_crashed()? {
            NodeMode::Withhold | NodeMode::Collude => Ok(LogCopy::default()),
            NodeMode::Slow if after.is_some() => std::future::pending().await,
            NodeMode::Corrupt => {
                let mut copy = self.honest.log(after).await?;
                copy.pages.iter_mut().for_each(flip_first_bit);
                Ok(copy)
            }
            _ => self.honest.log(after).await,
        }
    }

    /// A colluder that healed would hold the very shares that an attack has it lack.
    async fn heal(&self) -> Result<bool, CallError> {
        if self.mode_unless_crashed() != Ok(NodeMode::Honest) {
            return Ok(false);
        }
        self.honest.heal().await
    }

    async fn take_seats(&self) -> Result<bool, CallError> {
        match self.mode_unless_crashed() {
            Ok(NodeMode::Collude) | Err(_) => Ok(false),
            Ok(_) => self.honest.take_seats().await,
        }
    }

    /// A colluder says that it holds its seats, as it says that it holds its shares.
    async fn report(&self) -> Result<Option<SignedReport>, CallError> {
        match self.controls.misconduct().mode {
            NodeMode::Collude => {
                let due = MemberReport::due(&self.deployments.register(), self.name);
                let key = self.key.clone();
                Ok(offload(move || due.map(|report| report.sign(&key))).await)
            }
            mode if gives_no_good_vote(mode) => Ok(None),
            _ => self.honest.report().await,
        }
    }
}

/// The part of each frame that a corrupt node alters.
#[derive(Clone, Copy)]
enum Damage {
    Symbols,
    Proof,
    /// The proof if the frame has one, which in the top layer only a shard does.
    Either,
}

impl Damage {
    /// The first symbol that is asked for decides, so that a retriever meets both kinds and a run
    /// repeats.
    fn for_request(wanted: &[Listing]) -> Self {
        let Some(first) = wanted.first() else {
            return Self::Symbols;
        };
        let is_odd = first.indices.first().is_some_and(|index| index % 2 == 1);
        match Layer::new(first.layer) {
            _ if !is_odd => Self::Symbols,
            Layer::TOP => Self::Either,
            _ => Self::Proof,
        }
    }

    fn apply(self, mut frame: Frame) -> Frame {
        match self {
            Self::Symbols => flip_first_bit(&mut frame.symbols),
            Self::Either if frame.proof.is_empty() => flip_first_bit(&mut frame.symbols),
            Self::Proof | Self::Either => flip_first_bit(&mut frame.proof),
        }
        frame
    }
}

/// The first frame a byte at a time but for its last, and then silence without end.
fn drip(frames: Frames) -> Frames {
    let pieces = frames.take(1).map_ok(unfinished_pieces).try_flatten();
    let slowly = pieces.then(|piece| async {
        sleep(DRIP).await;
        piece
    });
    slowly.chain(stream::pending()).boxed()
}

/// A frame emptied of its symbols and its proof, and then a frame for each byte of those symbols
/// but the last.
fn unfinished_pieces(frame: Frame) -> impl Stream<Item = Result<Frame, CallError>> {
    let symbols = frame.symbols.clone();
    let emptied = Frame {
        symbols: Bytes::new(),
        proof: Bytes::new(),
        ..frame
    };
    let single_bytes = (1..symbols.len()).map(move |end| Frame {
        symbols: symbols.slice(end - 1..end),
        ..Frame::default()
    });
    stream::iter(iter::once(emptied).chain(single_bytes).map(Ok))
}
