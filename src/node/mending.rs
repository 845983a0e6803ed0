//! Getting a node all that it should hold of one committed block: its share, or its seats.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use bytes::Bytes;
use tokio::sync::OwnedSemaphorePermit;

use super::condition::Node;
use crate::base::{NodeId, Time};
use crate::coding::{Bundle, Kept, SymbolId, Verdict};
use crate::protocol::chain_rules::{BlockState, Record};
use crate::protocol::node_rules::{Delivery, Intake};
use crate::protocol::{CallError, Certificate, Deployment, Duty};
use crate::store::node::{Holding, NodeStore};
use crate::telemetry::metrics::METRICS;
use crate::transport::offload;

/// What became of one block.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Mended {
    /// What was lacking has been copied, or coded again.
    Rebuilt,
    /// It cannot be, and the node now holds stand-ins for it.
    StoodIn,
    Intact,
    /// The node need hold nothing: it has no seat, or a share that it did not sign for cannot be
    /// rebuilt.
    NotOwed,
    /// The block is invalid, or its retention has ended.
    Gone,
    /// It is invalid, but the node's copy of the log does not say so yet.
    Doomed,
    Stalled,
}

/// The right to run the one repair that callers may have at a time. Work on another thread goes on
/// if the caller hangs up, so that holds it too.
pub(super) type Turn = Arc<OwnedSemaphorePermit>;

/// Checks what `node` has of a block of which the chain has `record` at `now`, and gets what it
/// lacks.
pub(super) async fn mend(
    node: &Node,
    record: Record,
    now: Time,
    turn: Option<Turn>,
) -> Result<Mended, CallError> {
    let deployment = node
        .surroundings
        .deployments
        .of(&record.certificate.header)?;
    let commitment = record.certificate.header.commitment();
    let until = match record.invalid_at {
        Some(_) => Time::NEVER,
        None => record.retained_until(deployment.policy()),
    };
    let mended = match record.state(deployment.policy(), now) {
        BlockState::Committed => {
            let certificate = record.certificate;
            let mending = Mending {
                node,
                deployment,
                certificate,
                until,
                turn,
            };
            mending.run(now).await?
        }
        // A proof of its own does not excuse the node, nor does the chain's word alone. The chain
        // may miss the proof or lose it, and only a conviction in the node's copy comes back.
        BlockState::Invalid if node.followed.get() < record.invalid_at => Mended::Doomed,
        _ => Mended::Gone,
    };
    let number = node.name.number();
    match mended {
        Mended::Rebuilt => tracing::info!(node = number, %commitment, "rebuilt a share"),
        Mended::StoodIn => tracing::info!(node = number, %commitment, "kept stand-ins for a share"),
        Mended::NotOwed | Mended::Gone => {
            let excuse = move |store: &NodeStore| store.excuse(commitment, until);
            node.with_store(excuse).await?
        }
        Mended::Intact | Mended::Doomed | Mended::Stalled => {}
    }
    Ok(mended)
}

/// The work on one block that must still be kept.
struct Mending<'a> {
    node: &'a Node,
    deployment: Arc<Deployment>,
    certificate: Certificate,
    /// When its retention ends.
    until: Time,
    turn: Option<Turn>,
}

impl Mending<'_> {
    async fn run(self, now: Time) -> Result<Mended, CallError> {
        let duty = self
            .node
            .surroundings
            .deployments
            .duty(&self.deployment, self.node.name);
        let certificate = self.certificate.clone();
        let turn = self.turn.clone();
        let check = move |store: &NodeStore| {
            let _turn = turn;
            store.check(&certificate, now)
        };
        match (self.node.with_store(check).await?, &duty) {
            (Holding::Intact, _) => Ok(Mended::Intact),
            (Holding::Excused, _) | (_, Duty::Free) => Ok(Mended::NotOwed),
            (Holding::Lacking, Duty::Seats(kept)) => self.take_seats(kept, now).await,
            (Holding::Lacking, &Duty::Share(own)) => {
                let Certificate { header, tier, .. } = &self.certificate;
                let intake = self.intake(duty.symbols(&self.deployment, header, *tier));
                let has_promised = self.certificate.is_signed_by(own);
                self.rebuild(intake, has_promised, own, now).await
            }
        }
    }

    fn intake(&self, symbols: Vec<SymbolId>) -> Intake {
        Intake::of_symbols(
            self.deployment.clone(),
            self.certificate.header.clone(),
            symbols,
        )
    }

    /// Copies what the seats lack from those who have them, which moves no more than that. Only if
    /// one of those fails is the whole block retrieved.
    async fn take_seats(self, kept: &Kept, now: Time) -> Result<Mended, CallError> {
        let header = &self.certificate.header;
        let commitment = header.commitment();
        let held = self
            .node
            .with_store(move |store| store.sound_symbols(commitment));
        let held = held.await?;
        let mut lacking = BTreeSet::new();
        let mut wanted = Vec::new();
        for &seat in &kept.seats {
            let mut symbols = self
                .deployment
                .coding()
                .share(header, seat, kept.tier)
                .symbols();
            symbols.retain(|id| !held.contains(id) && lacking.insert(*id));
            wanted.extend((!symbols.is_empty()).then_some((seat, symbols)));
        }
        if wanted.is_empty() {
            // They have come since the check.
            return Ok(Mended::Intact);
        }
        let intake = self.intake(lacking.into_iter().collect());
        let source = &self.node.surroundings.source;
        match source
            .seats(&self.certificate, wanted, self.node.name)
            .await
        {
            Some(copied) => {
                self.keep(move || Ok(Some((intake.cut_from(&copied)?, Mended::Rebuilt))))
                    .await
            }
            None => self.rebuild(intake, true, kept.seats[0], now).await,
        }
    }

    /// Retrieves the block, and codes it again. `seat` is one that no other node asks for.
    async fn rebuild(
        self,
        intake: Intake,
        has_promised: bool,
        seat: NodeId,
        now: Time,
    ) -> Result<Mended, CallError> {
        // Nodes that rebuild the same block, and tries at different times, ask different nodes.
        let seed = now.millis() ^ u64::from(seat.number()) << 44;
        let commitment = intake.header().commitment();
        let source = &self.node.surroundings.source;
        let (block, grounds) = match source.block(commitment, seed).await? {
            (Verdict::Block(block), grounds) => (block, grounds),
            (Verdict::Stalled(_), _) => return Ok(Mended::Stalled),
            (Verdict::IncorrectCoding(_), _) => return Ok(Mended::Doomed),
        };
        self.keep(move || {
            let coding = intake.deployment().coding();
            let coded = coding.encode_again(intake.header(), block, &grounds.witness);
            match (coded, grounds.stand_ins) {
                (Some(coded), _) => Ok(Some((intake.cut_from(&*coded)?, Mended::Rebuilt))),
                // The client committed junk for some shards, so no path can be worked out. Without
                // stand-ins, the losses of those who have promised would add up for ever.
                (None, Some(retrieved)) if has_promised => salvage(intake, retrieved).map(Some),
                (None, _) => Ok(None),
            }
        })
        .await
    }

    /// Stores what `make` gives, which takes time that grows with the block.
    async fn keep(
        self,
        make: impl FnOnce() -> Result<Option<(Delivery, Mended)>, CallError> + Send + 'static,
    ) -> Result<Mended, CallError> {
        let Self { until, turn, .. } = self;
        let store = self.node.store.clone();
        offload(move || {
            let _turn = turn;
            let Some((delivery, mended)) = make()? else {
                return Ok(Mended::NotOwed);
            };
            store.restore(&delivery, until)?;
            METRICS.rebuilt_shares.inc();
            Ok(mended)
        })
        .await
    }
}

/// What the node lacks, if another node's stand-ins gave it back, and else all that was retrieved.
fn salvage(intake: Intake, retrieved: Bundle) -> Result<(Delivery, Mended), CallError> {
    let is_retrieved = |&id: &SymbolId| retrieved.manifest.ids().any(|other| other == id);
    if !intake.assigned().iter().all(is_retrieved) {
        return Ok((intake.stand_in(retrieved)?, Mended::StoodIn));
    }
    let verified = intake
        .deployment()
        .coding()
        .verify(intake.header(), retrieved)?;
    let symbols: BTreeMap<SymbolId, Bytes> = verified.symbols().collect();
    Ok((intake.cut_from(&symbols)?, Mended::Rebuilt))
}
