//! A node's part in a handover: one pass over the log, in which it takes its seats of every block of
//! a past epoch.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use futures_util::stream::{self, StreamExt};
use tokio::sync::{Mutex, Semaphore};
use tokio::time::Instant;

use super::condition::Node;
use super::mending::{Mended, mend};
use crate::base::{Commitment, Height, ProposalDigest, text};
use crate::protocol::CallError;
use crate::protocol::epochs::{Epoch, MemberReport, Readiness, Register};
use crate::store::node::NodeStore;
use crate::telemetry::alarms::Alarm;

/// The most blocks that are worked on at once.
const BLOCKS_AT_ONCE: usize = 8;
/// The most bytes that those have together, unless one is longer. Each is a stream, with which
/// people's gets must share the old members' links.
const BYTES_AT_ONCE: usize = 2 << 20;
/// The least and the most rest between two tries at the blocks that are left over. It doubles.
const RESTS: [Duration; 2] = [Duration::from_millis(250), Duration::from_secs(30)];
/// Those blocks raise an alarm once the rest is this long.
const ALARMING_REST: Duration = Duration::from_secs(2);
/// The pass goes no further while so many blocks wait for another try.
const MAX_LEFT_OVER: usize = 4096;

/// How far the pass for one epoch has come. After a restart it begins again, and then only reads
/// what it has taken already.
struct Pass {
    proposal: ProposalDigest,
    reached: Height,
    /// Where the log stood once no block of a past epoch could be committed any more.
    end: Option<Height>,
    /// The blocks up to there whose seats could not be taken yet.
    left_over: BTreeSet<Commitment>,
    /// When they are tried next, and the rest before that.
    retry: (Instant, Duration),
}

/// Takes one node's seats.
pub(super) struct Keeper {
    node: Arc<Node>,
    pass: Mutex<Option<Pass>>,
    room: Semaphore,
}

impl Keeper {
    /// One that is idle until it is called.
    pub fn new(node: Arc<Node>) -> Self {
        Self {
            node,
            pass: Mutex::default(),
            room: Semaphore::new(BYTES_AT_ONCE),
        }
    }

    async fn has_taken_seats(&self, proposal: ProposalDigest) -> Result<bool, CallError> {
        let read = move |store: &NodeStore| store.has_taken_seats(proposal);
        self.node.with_store(read).await
    }

    /// The report that the newest epoch waits for, if it would be true.
    pub async fn due_report(&self) -> Result<Option<MemberReport>, CallError> {
        let node = &self.node;
        let register = node.surroundings.deployments.register();
        let Some(report) = MemberReport::due(&register, node.name) else {
            return Ok(None);
        };
        let is_level = node.is_following() && !node.alarms.is_raised(Alarm::Behind);
        // The chain may one day need the epoch back from those who have reported.
        let is_stored = node.with_store(NodeStore::save_epochs).await? == register.digest();
        let is_true = match report.readiness {
            Readiness::Up => !node.alarms.has_disk_trouble(),
            Readiness::Holding => self.has_taken_seats(report.proposal).await?,
        };
        Ok((is_level && is_stored && is_true).then_some(report))
    }

    /// Does the next part of the pass for the current epoch, if the node is a member of that and has
    /// not ended it. Returns whether more can be done at once.
    pub async fn take_seats(&self) -> Result<bool, CallError> {
        let register = self.node.surroundings.deployments.register();
        let current = register.current();
        let is_member = register
            .number_in(&current.deployment, self.node.name)
            .is_some();
        let proposal = current.proposal.as_ref().map(|it| it.digest());
        let (Some(proposal), Some(followed)) = (proposal, self.node.followed.get()) else {
            return Ok(false);
        };
        if !is_member || self.has_taken_seats(proposal).await? {
            self.node.alarms.set(Alarm::SeatsLacking, None);
            return Ok(false);
        }
        if self.node.alarms.has_disk_trouble() {
            return Ok(false);
        }

        let mut pass = self.pass.lock().await;
        // A chain that has lost entries fills their heights anew.
        pass.take_if(|pass| pass.proposal != proposal || pass.reached > followed);
        let pass = pass.get_or_insert_with(|| Pass {
            proposal,
            reached: Height::EMPTY,
            end: None,
            left_over: BTreeSet::new(),
            retry: (Instant::now(), Duration::ZERO),
        });
        let latest = self.node.store.latest_head();
        let closed = latest.filter(|head| Some(head.time) > register.closing_time());
        pass.end = pass.end.or(closed.map(|head| head.mark.height));

        let until = pass.end.unwrap_or(followed).min(followed);
        if pass.reached < until && pass.left_over.len() < MAX_LEFT_OVER {
            let mut entries = self
                .node
                .surroundings
                .chain
                .entries_after(pass.reached)
                .await?;
            entries.retain(|entry| entry.height <= until);
            let blocks = entries.iter().map(|entry| entry.commitment).collect();
            pass.left_over
                .extend(self.take_all(blocks, &register, &current).await);
            pass.reached = entries.last().map_or(pass.reached, |entry| entry.height);
            return Ok(!entries.is_empty());
        }
        self.try_again(pass, &register, &current).await;
        if pass.left_over.is_empty() && pass.end.is_some_and(|end| pass.reached >= end) {
            self.node
                .with_store(move |store| store.note_seats_taken(proposal))
                .await?;
            let (node, epoch) = (self.node.name.number(), current.number.number());
            tracing::info!(
                node,
                epoch,
                "it holds its seats of every block of a past epoch"
            );
            // The index may be made again, and the pass must then be too.
            pass.reached = Height::EMPTY;
        }
        Ok(false)
    }

    /// Tries the blocks that are left over, if that is due. A try may fetch each of them whole.
    async fn try_again(&self, pass: &mut Pass, register: &Register, current: &Epoch) {
        let (due, rest) = pass.retry;
        if Instant::now() < due {
            return;
        }
        pass.left_over = self
            .take_all(pass.left_over.clone(), register, current)
            .await;
        let rest = match pass.left_over.is_empty() {
            true => Duration::ZERO,
            false => (rest * 2).clamp(RESTS[0], RESTS[1]),
        };
        pass.retry = (Instant::now() + rest, rest);
        let example = pass.left_over.first().filter(|_| rest >= ALARMING_REST);
        let lack = example.map(|commitment| {
            let blocks = text::count(pass.left_over.len() as u64, "block");
            format!("it can neither copy nor rebuild its seats of {blocks}, such as {commitment}")
        });
        self.node.alarms.set(Alarm::SeatsLacking, lack);
    }

    /// Returns the blocks that need another try.
    async fn take_all(
        &self,
        blocks: BTreeSet<Commitment>,
        register: &Register,
        current: &Epoch,
    ) -> BTreeSet<Commitment> {
        let unless_settled = |commitment| async move {
            let taken = self.take(commitment, register, current).await;
            let node = self.node.name.number();
            let failed =
                |error: &_| tracing::debug!(node, %commitment, "cannot take seats: {error}");
            (taken.inspect_err(failed) != Ok(true)).then_some(commitment)
        };
        let taking = stream::iter(blocks).map(unless_settled);
        let tried = taking.buffer_unordered(BLOCKS_AT_ONCE);
        tried.filter_map(std::future::ready).collect().await
    }

    /// Returns whether nothing more is owed of the block.
    async fn take(
        &self,
        commitment: Commitment,
        register: &Register,
        current: &Epoch,
    ) -> Result<bool, CallError> {
        let surroundings = &self.node.surroundings;
        let (record, now) = surroundings.chain.record(commitment).await?;
        let header = &record.certificate.header;
        let deployment = surroundings.deployments.of(header)?;
        if register.epoch_of(&deployment).number >= current.number {
            return Ok(true);
        }
        let _room = self
            .room
            .acquire_many(header.length().min(BYTES_AT_ONCE) as u32)
            .await;
        let mended = mend(&self.node, record, now, None).await?;
        Ok(!matches!(mended, Mended::Doomed | Mended::Stalled))
    }
}
