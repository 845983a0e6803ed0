//! Drawing blocks that nodes must hold from a log that may be too long to read.
//!
//! A short log is listed and shuffled. A long one is entered at random heights, which is uniform if
//! they are dense, and otherwise favours the entries that follow a gap. Blocks expire nearly in the
//! log's order, so each expired one that is drawn rules out the log before it.

use std::collections::BTreeSet;

use crate::base::{Commitment, Height, Sampler};
use crate::chain::Chain;
use crate::protocol::chain_rules::{BlockState, Entry};
use crate::protocol::{CallError, Deployments, Policy};

/// The most blocks that a sample can have. The calls and the memory that it takes grow with its
/// size, and not with the log's.
pub const MAX_BLOCKS: u32 = 10_000;
/// A log is listed if it has at most this many entries, and two more for each block that is wanted.
const SHORT_LOG: usize = 1024;
/// A long log is entered at most this many times, and [`DRAWS_PER_BLOCK`] more for each block.
const SPARE_DRAWS: usize = 256;
const DRAWS_PER_BLOCK: usize = 16;

/// What has become of an entry's block.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Standing {
    /// Nodes must hold it.
    Owed,
    /// It was proved to be incorrectly coded.
    Convicted,
    /// It has expired, but an earlier certificate with a later deadline may not have.
    Expired,
    /// It expired over a horizon ago, and so every earlier certificate has expired too.
    LongExpired,
}

/// What a sample needs of the chain.
pub(super) trait Log {
    /// The next few entries after a height, ascending. There are none only at the log's end.
    async fn entries_after(&self, height: Height) -> Result<Vec<Entry>, CallError>;

    /// What has become of a block that the log has an entry of.
    async fn standing(&self, commitment: Commitment) -> Result<Standing, CallError>;
}

/// A chain's log, judged by its deployments' policies.
pub(super) struct ChainView<'a> {
    /// Where the entries come from.
    pub chain: &'a dyn Chain,
    /// When their blocks expire.
    pub deployments: &'a Deployments,
}

impl Log for ChainView<'_> {
    async fn entries_after(&self, height: Height) -> Result<Vec<Entry>, CallError> {
        self.chain.entries_after(height).await
    }

    async fn standing(&self, commitment: Commitment) -> Result<Standing, CallError> {
        let (record, now) = self.chain.record(commitment).await?;
        let deployment = self.deployments.of(&record.certificate.header)?;
        // An earlier entry may be of the epoch before or after, and that may keep blocks for longer.
        let register = self.deployments.register();
        let next = register.epoch_of(&deployment).number.next();
        let mut earlier = register.epochs().take_while(|epoch| epoch.number <= next);
        let has_let_go = |policy: &Policy| now > record.retained_until(policy) + policy.horizon();
        if earlier.all(|epoch| has_let_go(epoch.deployment.policy())) {
            return Ok(Standing::LongExpired);
        }
        Ok(match record.state(deployment.policy(), now) {
            BlockState::Committed => Standing::Owed,
            BlockState::Invalid => Standing::Convicted,
            BlockState::Expired | BlockState::Unknown => Standing::Expired,
        })
    }
}

/// Up to `wanted` distinct blocks that are owed, from the entries up to `top`. There are fewer if
/// the log has no more, or if it is long and nearly all that was drawn is convicted.
pub(super) async fn draw(
    log: &impl Log,
    top: Height,
    wanted: usize,
    seed: u64,
) -> Result<Vec<Commitment>, CallError> {
    let mut sample = Sample {
        log,
        floor: Height::EMPTY,
        top,
        wanted,
        sampler: Sampler::new(seed, "audited blocks", 0),
        seen: BTreeSet::new(),
        owed: Vec::new(),
    };
    let draws = SPARE_DRAWS + DRAWS_PER_BLOCK * wanted;
    let mut long_from = None;
    for drawn in 0..draws {
        if sample.is_full() {
            break;
        }
        if long_from != Some(sample.floor) {
            if let Some(rest) = sample.list_if_short().await? {
                sample.take_from(rest).await?;
                break;
            }
            long_from = Some(sample.floor);
        }
        let Some(entry) = sample.draw_entry().await? else {
            continue;
        };
        // When a horizon's worth of expired blocks crowds out the rest, it is better to miss the
        // few with far deadlines among them than to find nothing.
        let is_pressed = drawn >= draws / 2;
        match sample.consider(entry.commitment).await? {
            Standing::LongExpired => sample.floor = entry.height,
            Standing::Expired if is_pressed => sample.floor = entry.height,
            _ => {}
        }
    }
    Ok(sample.owed)
}

/// A sample in the making, of the entries above `floor` and up to `top`.
struct Sample<'a, L> {
    log: &'a L,
    floor: Height,
    top: Height,
    wanted: usize,
    sampler: Sampler,
    /// A block that was renewed has several entries.
    seen: BTreeSet<Commitment>,
    owed: Vec<Commitment>,
}

impl<L: Log> Sample<'_, L> {
    fn is_full(&self) -> bool {
        self.owed.len() >= self.wanted
    }

    async fn page_after(&self, height: Height) -> Result<Vec<Entry>, CallError> {
        let mut page = self.log.entries_after(height).await?;
        page.retain(|entry| height < entry.height && entry.height <= self.top);
        Ok(page)
    }

    /// Every entry, unless there are too many. There are never too many if `floor` is `top`.
    async fn list_if_short(&self) -> Result<Option<Vec<Entry>>, CallError> {
        let mut entries = Vec::new();
        let mut reached = self.floor;
        while entries.len() <= SHORT_LOG + 2 * self.wanted {
            let page = self.page_after(reached).await?;
            let Some(last) = page.last() else {
                return Ok(Some(entries));
            };
            reached = last.height;
            entries.extend(page);
        }
        Ok(None)
    }

    async fn take_from(&mut self, mut entries: Vec<Entry>) -> Result<(), CallError> {
        self.sampler.shuffle(&mut entries);
        for entry in entries {
            if !self.is_full() && !self.seen.contains(&entry.commitment) {
                self.consider(entry.commitment).await?;
            }
        }
        Ok(())
    }

    /// An entry of a block that has not been seen, at or soon after a random height.
    async fn draw_entry(&mut self) -> Result<Option<Entry>, CallError> {
        let span = self.top.number() - self.floor.number();
        let after = self.floor.number() + self.sampler.next_u64() % span;
        let mut page = self.page_after(Height::new(after)).await?;
        // Every height in a gap leads to the same entry, so its neighbours take their turns.
        if let Some((_, neighbours)) = page.split_first_mut() {
            self.sampler.shuffle(neighbours);
        }
        let is_new = |entry: &Entry| !self.seen.contains(&entry.commitment);
        Ok(page.into_iter().find(is_new))
    }

    /// Looks a new block up, and takes it if it is owed.
    async fn consider(&mut self, commitment: Commitment) -> Result<Standing, CallError> {
        let standing = self.log.standing(commitment).await?;
        self.seen.insert(commitment);
        if standing == Standing::Owed {
            self.owed.push(commitment);
        }
        Ok(standing)
    }
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use super::*;

    /// Entry i, from 1, is at height i × `step`, and is about the block that is named i.
    struct Ledger {
        entries: u64,
        step: u64,
        standing: fn(u64) -> Standing,
        calls: Cell<usize>,
    }

    fn name(number: u64) -> Commitment {
        format!("{number:064x}").parse().unwrap()
    }

    fn number_of(commitment: Commitment) -> u64 {
        u64::from_str_radix(&commitment.to_string(), 16).unwrap()
    }

    impl Log for Ledger {
        async fn entries_after(&self, height: Height) -> Result<Vec<Entry>, CallError> {
            self.calls.set(self.calls.get() + 1);
            let numbers = height.number() / self.step + 1..=self.entries;
            let entry = |number| Entry {
                height: Height::new(number * self.step),
                commitment: name(number),
            };
            Ok(numbers.take(256).map(entry).collect())
        }

        async fn standing(&self, commitment: Commitment) -> Result<Standing, CallError> {
            self.calls.set(self.calls.get() + 1);
            Ok((self.standing)(number_of(commitment)))
        }
    }

    /// The numbers of a sample of 20, which must be distinct, owed, and found in few calls.
    async fn sample(entries: u64, step: u64, standing: fn(u64) -> Standing, seed: u64) -> Vec<u64> {
        let log = Ledger {
            entries,
            step,
            standing,
            calls: Cell::new(0),
        };
        let top = Height::new(entries * step);
        let drawn = draw(&log, top, 20, seed).await.unwrap();
        let numbers: BTreeSet<u64> = drawn.iter().copied().map(number_of).collect();
        assert_eq!(numbers.len(), drawn.len());
        assert!(numbers.iter().all(|&at| standing(at) == Standing::Owed));
        assert!(log.calls.get() < 2500, "{} calls", log.calls.get());
        numbers.into_iter().collect()
    }

    #[tokio::test]
    async fn a_short_log_gives_every_block_that_is_owed() {
        let standing = |number| match number % 3 {
            0 => Standing::Owed,
            1 => Standing::Expired,
            _ => Standing::Convicted,
        };
        assert_eq!(sample(10, 7, standing, 1).await, [3, 6, 9]);
        assert!(sample(0, 1, standing, 1).await.is_empty());
    }

    #[tokio::test]
    async fn a_long_log_is_sampled_all_over_and_as_the_seed_says() {
        let owed = |_| Standing::Owed;
        for step in [1, 1_000_000_000] {
            let first = sample(10_000_000, step, owed, 1).await;
            assert_eq!(first.len(), 20);
            assert!(first[0] < 2_500_000 && first[19] > 7_500_000, "{first:?}");
            assert_eq!(first, sample(10_000_000, step, owed, 1).await);
            assert_ne!(first, sample(10_000_000, step, owed, 2).await);
        }
    }

    #[tokio::test]
    async fn the_few_blocks_that_outlast_millions_are_found() {
        let standing = |number| match number {
            ..9_000_000 => Standing::LongExpired,
            9_000_000..9_999_998 => Standing::Expired,
            _ => Standing::Owed,
        };
        for seed in 0..5 {
            let found = sample(10_000_000, 3, standing, seed).await;
            assert_eq!(found, [9_999_998, 9_999_999, 10_000_000]);
        }
    }

    #[tokio::test]
    async fn a_long_log_with_nothing_owed_ends_the_search() {
        let convicted = sample(10_000_000, 1, |_| Standing::Convicted, 1).await;
        let expired = sample(10_000_000, 1, |_| Standing::LongExpired, 1).await;
        assert!(convicted.is_empty() && expired.is_empty());
    }
}
