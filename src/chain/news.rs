//! What the chain's log has gained since it was last asked, for a caller that keeps no copy of it.

use std::collections::{BTreeSet, VecDeque};

use super::listing::{Listed, Lister};
use crate::base::Height;
use crate::protocol::CallError;
use crate::protocol::chain_rules::Entry;

/// How many entries are remembered, to find where a log that was lost and has grown again parts
/// from the old one. If it parts earlier, the reader goes back to where it may have begun.
const TRAIL_ENTRIES: usize = 1024;

/// One thing that has happened to the log.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum News {
    /// It has taken a certificate for this block: the first, or a renewal.
    Committed(Listed),
    /// It has convicted this block, which was told of as sound, or not at all.
    Convicted(Listed),
    /// It has lost the entries after this height, and uses their heights again.
    LostAfter(Height),
}

/// Reads one chain's log as it grows.
pub struct NewsReader<'a> {
    lister: Lister<'a>,
    /// Nothing up to this height is wanted.
    floor: Height,
    /// The height of the last entry that it has dealt with, or the floor.
    reached: Height,
    /// The latest entries that it has seen, ascending.
    trail: VecDeque<Entry>,
    /// Where the log ended when the trail was last found in it. `None` after a failed call.
    checked_at: Option<Height>,
    /// The heights of the proofs of blocks that it has told of as invalid.
    told_convictions: BTreeSet<Height>,
}

impl<'a> NewsReader<'a> {
    /// Goes on from a `page` that told all that was wanted between `floor` and `reached`.
    pub fn after(lister: Lister<'a>, page: &[Listed], floor: Height, reached: Height) -> Self {
        let latest = &page[page.len().saturating_sub(TRAIL_ENTRIES)..];
        let entry = |block: &Listed| Entry {
            height: block.height,
            commitment: block.commitment,
        };
        Self {
            lister,
            floor,
            reached: reached.max(floor),
            trail: latest.iter().map(entry).collect(),
            checked_at: None,
            told_convictions: page.iter().filter_map(|block| block.invalid_at).collect(),
        }
    }

    /// The height up to which it has told all.
    pub fn reached(&self) -> Height {
        self.reached
    }

    /// Where the log ends, and what the next few entries do. After a failure it may be asked again.
    pub async fn next(&mut self) -> Result<(Height, Vec<News>), CallError> {
        let checked_at = self.checked_at.take();
        let status = self.lister.chain.status().await?;
        let head = status.head.height;
        if status.is_checking() {
            return Ok((head, Vec::new()));
        }
        if checked_at != Some(head)
            && let Some(height) = self.go_back_if_lost(head).await?
        {
            return Ok((head, vec![News::LostAfter(height)]));
        }
        let news = match head > self.reached {
            true => self.read_on().await?,
            false => Vec::new(),
        };
        self.checked_at = Some(head);
        Ok((head.max(self.last_seen()), news))
    }

    fn last_seen(&self) -> Height {
        self.trail.back().map_or(Height::EMPTY, |last| last.height)
    }

    /// If the log lacks an entry that it had, goes back to the last that it still has, and gives
    /// that height. Its length does not show that, since it may have grown again meanwhile.
    async fn go_back_if_lost(&mut self, head: Height) -> Result<Option<Height>, CallError> {
        let mut kept = self.trail.len();
        while kept > 0 && !self.is_in_log(self.trail[kept - 1], head).await? {
            kept -= 1;
        }
        let is_short = head < self.reached && self.reached > self.floor;
        if kept == self.trail.len() && !is_short {
            return Ok(None);
        }
        self.trail.truncate(kept);
        let reached = self.last_seen().max(self.floor);
        self.reached = reached;
        self.told_convictions.retain(|&height| height <= reached);
        Ok(Some(reached))
    }

    async fn is_in_log(&self, entry: Entry, head: Height) -> Result<bool, CallError> {
        if entry.height > head {
            return Ok(false);
        }
        let before = Height::new(entry.height.number().saturating_sub(1));
        let entries = self.lister.chain.entries_after(before).await?;
        Ok(entries.first() == Some(&entry))
    }

    async fn read_on(&mut self) -> Result<Vec<News>, CallError> {
        let entries = self.lister.chain.entries_after(self.reached).await?;
        let mut news = Vec::new();
        for (entry, block) in self.lister.subjects(entries).await? {
            self.reached = entry.height;
            if self.trail.len() == TRAIL_ENTRIES {
                self.trail.pop_front();
            }
            self.trail.push_back(entry);
            let is_its_proof = block.invalid_at == Some(entry.height);
            if block.height == entry.height {
                self.told_convictions.extend(block.invalid_at);
                news.push(News::Committed(block));
            } else if is_its_proof && !self.told_convictions.remove(&entry.height) {
                news.push(News::Convicted(block));
            }
        }
        Ok(news)
    }
}
