//! The blocks of the chain's log, a page at a time.
//!
//! A block stands at the height of its latest certificate. So a renewal moves it, and a conviction
//! only changes its state.

use futures_util::stream::{self, StreamExt, TryStreamExt};
use serde::{Serialize, Serializer};

use super::seam::Chain;
use crate::base::{Commitment, EpochNumber, Height, Time};
use crate::protocol::chain_rules::{BlockState, Entry, Record};
use crate::protocol::{CallError, Deployments};

/// The most blocks on a page.
pub const MAX_PAGE_BLOCKS: usize = 100_000;
/// How many blocks are looked up at once, so that a long round trip is not paid for each.
const LOOKUPS_AT_ONCE: usize = 16;
/// How many heights a search toward the log's start reads at a time, where they are consecutive.
const STRIDE: u64 = 256;

/// What the chain holds of a committed block. It serialises as one of the `blocks` of `cito ls`.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub struct Listed {
    /// The block's name.
    #[serde(serialize_with = "as_text")]
    pub commitment: Commitment,
    /// Where its latest certificate stands.
    pub height: Height,
    /// When the chain took that, on its own clock.
    pub time: Time,
    /// Whether the chain does not know when, so that `time` is the latest that it can have been.
    pub time_is_bound: bool,
    /// The same moment by the clock of the chain's system, if it knows.
    pub system_time: Option<Time>,
    /// The block's length in bytes.
    pub length: usize,
    /// The epoch that it was put in.
    pub epoch: EpochNumber,
    /// What has become of it.
    pub state: BlockState,
    /// When its retention ends. `None` is never.
    pub retained_until: Option<Time>,
    /// Where its incorrect-coding proof stands, if it has one.
    pub invalid_at: Option<Height>,
}

fn as_text<S: Serializer>(commitment: &Commitment, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(commitment)
}

/// Some blocks that follow each other in the log.
#[derive(Debug, Clone, Default)]
pub struct BlockPage {
    /// Ascending by height.
    pub blocks: Vec<Listed>,
    /// Whether there are further ones, in the direction in which the page was read.
    pub has_more: bool,
}

/// Reads the blocks of one chain.
#[derive(Clone, Copy)]
pub struct Lister<'a> {
    /// The chain that is asked.
    pub chain: &'a dyn Chain,
    /// Those that the chain keeps up with its epochs.
    pub deployments: &'a Deployments,
}

impl Lister<'_> {
    /// A block's `record`, as it stands at the chain's time `now`.
    pub fn describe(self, record: &Record, now: Time) -> Result<Listed, CallError> {
        let certificate = &record.certificate;
        let deployment = self.deployments.of(&certificate.header)?;
        let retained_until = record.retained_until(deployment.policy());
        Ok(Listed {
            commitment: certificate.header.commitment(),
            height: record.height,
            time: record.taken_at.unwrap_or(certificate.deadline.min(now)),
            time_is_bound: record.taken_at.is_none(),
            system_time: record.system_time,
            length: certificate.header.length(),
            epoch: self.deployments.register().epoch_of(&deployment).number,
            state: record.state(deployment.policy(), now),
            retained_until: (retained_until < Time::NEVER).then_some(retained_until),
            invalid_at: record.invalid_at,
        })
    }

    /// The block that each of these entries is about, in their order.
    pub async fn subjects(self, entries: Vec<Entry>) -> Result<Vec<(Entry, Listed)>, CallError> {
        let look_up = move |entry: Entry| async move {
            let (record, now) = self.chain.record(entry.commitment).await?;
            Ok((entry, self.describe(&record, now)?))
        };
        let lookups = stream::iter(entries).map(look_up);
        lookups.buffered(LOOKUPS_AT_ONCE).try_collect().await
    }

    /// Adds the blocks that stand at these entries to `blocks`, until that has `wanted`.
    async fn fill(
        self,
        blocks: &mut Vec<Listed>,
        wanted: usize,
        mut entries: impl Iterator<Item = Entry>,
    ) -> Result<(), CallError> {
        loop {
            let batch: Vec<Entry> = entries.by_ref().take(wanted - blocks.len()).collect();
            if batch.is_empty() {
                return Ok(());
            }
            for (entry, block) in self.subjects(batch).await? {
                if block.height == entry.height {
                    blocks.push(block);
                }
            }
        }
    }

    /// The next entries after a height, up to `until`. There are none only once that is reached.
    async fn entries(self, after: Height, until: Height) -> Result<Vec<Entry>, CallError> {
        if after >= until {
            return Ok(Vec::new());
        }
        let mut entries = self.chain.entries_after(after).await?;
        entries.retain(|entry| entry.height <= until);
        Ok(entries)
    }

    /// The first `limit` blocks that stand after a height, and up to `until`.
    pub async fn first(
        self,
        mut after: Height,
        until: Height,
        limit: usize,
    ) -> Result<BlockPage, CallError> {
        let mut blocks = Vec::new();
        while blocks.len() <= limit {
            let entries = self.entries(after, until).await?;
            let Some(last) = entries.last() else { break };
            after = last.height;
            self.fill(&mut blocks, limit + 1, entries.into_iter())
                .await?;
        }
        let has_more = blocks.len() > limit;
        blocks.truncate(limit);
        Ok(BlockPage { blocks, has_more })
    }

    /// The last `limit` blocks that stand up to a height that the log has reached.
    pub async fn last(self, mut until: Height, limit: usize) -> Result<BlockPage, CallError> {
        let mut blocks = Vec::new();
        let mut stride = STRIDE;
        while blocks.len() <= limit && until > Height::EMPTY {
            let start = Height::new(until.number().saturating_sub(stride));
            let mut entries: Vec<Entry> = Vec::new();
            loop {
                let after = entries.last().map_or(start, |entry| entry.height);
                let next = self.entries(after, until).await?;
                if next.is_empty() {
                    break;
                }
                entries.extend(next);
            }
            if entries.is_empty() {
                stride = stride.saturating_mul(2);
            }
            self.fill(&mut blocks, limit + 1, entries.into_iter().rev())
                .await?;
            until = start;
        }
        let has_more = blocks.len() > limit;
        blocks.truncate(limit);
        blocks.reverse();
        Ok(BlockPage { blocks, has_more })
    }
}
