//! A node's copy of the chain's log.
//!
//! A page is written as it arrives, and synced with the index a moment later: the chain has it
//! meanwhile, and no promise of the node rests on it.

use std::sync::atomic::Ordering;

use bytes::Bytes;

use super::runs::{Gap, Run};
use super::state::NodeStore;
use crate::base::codec::FormatError;
use crate::base::sync::lock;
use crate::base::v2::store::{FOLLOWED_PAGE, MENDED_PAGE};
use crate::base::{Height, Time};
use crate::protocol::pages::{Fact, MAX_MARKS, Mark, PAGE_BYTES, Page, SealedHead};
use crate::store::disk::RESERVE_BYTES;
use crate::store::place::Extent;
use crate::store::record::{StoredRecord, Unwritten};
use crate::store::table::{StoreError, unless_damaged};
use crate::telemetry::metrics::METRICS;

/// Pages may use half of what shares leave free. The rest is for the index.
const LOG_RESERVE_BYTES: u64 = RESERVE_BYTES / 2;

fn span_of(page: &Page) -> Gap {
    Gap {
        start: page.start(),
        end: page.end(),
    }
}

/// A record's kind, and its page.
pub(super) fn decode_page(record: &StoredRecord) -> Result<(u8, Page), StoreError> {
    let &kind = record.description.first().ok_or(FormatError::Truncated)?;
    Ok((kind, Page::decode(record.description.slice(1..))?))
}

impl NodeStore {
    /// Where the copy ends.
    pub fn tip(&self) -> Result<Mark, StoreError> {
        let _entered = self.enter();
        Ok(self.runs.progress()?.tip)
    }

    /// The head with the latest time that the node has seen.
    pub fn latest_head(&self) -> Option<SealedHead> {
        self.notebook.notes().latest
    }

    /// Marks of the copy from its end back, ever further apart. With them the chain finds where its
    /// own log parts from the copy, in one step.
    pub fn marks(&self) -> Result<Vec<Mark>, StoreError> {
        // An index that is half made would pass the copy off as shorter than it is.
        let _entered = self.enter_to_change()?;
        let tip = self.runs.progress()?.tip;
        let mut marks = vec![tip];
        let distances = (0..u64::BITS).map(|power| 1 << power);
        for height in distances.map_while(|distance| tip.height.number().checked_sub(distance)) {
            let run = self.runs.after(Height::new(height))?;
            marks.extend(run.map(|run| run.start));
        }
        marks.dedup();
        marks.truncate(MAX_MARKS);
        Ok(marks)
    }

    /// Takes the page that came next from the chain. If it starts before the copy's end, the rest
    /// of the copy becomes orphans: the chain has left that history.
    ///
    /// On a full disk the page is only noted, to be fetched again, so that shares still expire.
    pub fn follow(&self, page: &Page) -> Result<(), StoreError> {
        let _entered = self.enter_to_change()?;
        self.note_head(page.head());
        if page.entries().is_empty() {
            let _copying = lock(&self.copying);
            return self.runs.move_to(page.start());
        }
        self.copy_page(FOLLOWED_PAGE, page)
    }

    /// The next part of the log to fetch again, if there is one that can be made use of.
    pub fn next_gap(&self) -> Result<Option<Gap>, StoreError> {
        let _entered = self.enter();
        match self.runs.first_unread()? {
            None if self.disk_trouble().is_none() => self.runs.first_lost(),
            unread => Ok(unread),
        }
    }

    /// Takes the chain's page from the start of a gap. If the two do not fit, the copy is of another
    /// history than the node took it for, and is begun again: that returns `false`.
    pub fn mend(&self, gap: Gap, page: &Page) -> Result<bool, StoreError> {
        let _entered = self.enter_to_change()?;
        let is_within = page.end().height < gap.end.height || page.end() == gap.end;
        if page.start() != gap.start || page.entries().is_empty() || !is_within {
            let _copying = lock(&self.copying);
            self.runs.move_to(Mark::start())?;
            return Ok(false);
        }
        self.copy_page(MENDED_PAGE, page).map(|()| true)
    }

    fn copy_page(&self, kind: u8, page: &Page) -> Result<(), StoreError> {
        self.flush_if_due(self.shares.settled())?;
        let _copying = lock(&self.copying);
        let description = [&[kind], &page.encode()[..]].concat();
        let record = Unwritten::new(&description, &[]);
        let appended = self.log.append(&record, LOG_RESERVE_BYTES);
        if let Err(error) = &appended {
            // It may have been the sync of a full segment that failed.
            let is_suspect = *error != StoreError::Full;
            self.may_have_lost_pages
                .fetch_or(is_suspect, Ordering::Relaxed);
            lock(&self.failed_write).get_or_insert((error.clone(), record.bytes()));
        }
        self.index_page(kind, page, appended.ok().map(|appended| appended.extent))
    }

    /// Puts a page into the index: first its entries, and then the word that they are there.
    pub(super) fn index_page(
        &self,
        kind: u8,
        page: &Page,
        extent: Option<Extent>,
    ) -> Result<(), StoreError> {
        for entry in page.entries() {
            match &entry.fact {
                Fact::Committed(certificate) => {
                    self.note_committed(certificate, page.head().time)?
                }
                Fact::Convicted(commitment) => self.note_excused(*commitment, Time::NEVER)?,
            }
        }
        let is_within_copy = page.end().height <= self.runs.progress()?.tip.height;
        if kind == MENDED_PAGE && is_within_copy {
            return self.runs.fill(span_of(page), extent);
        }
        self.runs.extend(span_of(page), extent)
    }

    /// A head under a new key replaces any under the old, which the chain can no longer check.
    fn note_head(&self, head: &SealedHead) {
        self.note_head_if(head, |latest| !latest.has_key_of(head));
    }

    /// The same for a head from the disk, whose key may be the old one.
    pub(super) fn note_older_head(&self, head: &SealedHead) {
        self.note_head_if(head, |_| false);
    }

    fn note_head_if(&self, head: &SealedHead, is_outdated: impl FnOnce(&SealedHead) -> bool) {
        let gives_way = |latest: SealedHead| latest.time <= head.time || is_outdated(&latest);
        self.notebook.change(|notes| {
            if head.time > Time::START && notes.latest.is_none_or(gives_way) {
                notes.latest = Some(*head);
            }
        });
    }

    /// The next few encoded pages that end above a height, ascending. Some may be missing between
    /// them. There are none only at the copy's end.
    pub fn pages_after(&self, mut height: Height) -> Result<Vec<Bytes>, StoreError> {
        let _entered = self.enter();
        let mut pages = Vec::new();
        let mut bytes = 0;
        while let Some(run) = self.runs.after(height)? {
            for page in self.check_run(&run)? {
                if page.end().height > height && bytes < PAGE_BYTES {
                    let encoded = Bytes::from(page.encode());
                    bytes += encoded.len();
                    pages.push(encoded);
                }
            }
            if bytes >= PAGE_BYTES {
                break;
            }
            height = run.end.height;
        }
        Ok(pages)
    }

    /// The pages of the orphan with this number, from 0, or `None` past the last. An orphan is a
    /// part of a history that the chain has left, and may not have taken back yet.
    pub fn orphan(&self, number: usize) -> Result<Option<Vec<Page>>, StoreError> {
        let _entered = self.enter();
        let orphans = self.runs.orphans()?;
        orphans
            .get(number)
            .map(|run| self.read_run(run))
            .transpose()
    }

    /// Forgets the orphans, once their entries have come again in the chain's own history.
    pub fn forget_orphans(&self) -> Result<(), StoreError> {
        let _entered = self.enter_to_change()?;
        let _copying = lock(&self.copying);
        self.runs.forget_orphans()
    }

    /// What can be read of a run. If that is not all, it is fetched again.
    pub(super) fn check_run(&self, run: &Run) -> Result<Vec<Page>, StoreError> {
        let pages = self.read_run(run)?;
        if !is_whole(run, &pages) && self.distrust(run)? {
            METRICS.damage.add("log", 1);
            let node = self.node.number();
            let Gap { start, end } = run.span();
            tracing::warn!(
                node,
                "the copy of the log is damaged between heights {} and {}, and is fetched again",
                start.height,
                end.height
            );
        }
        Ok(pages)
    }

    /// Has a run fetched again, unless it has changed since it was read. Returns whether that is
    /// news.
    pub(super) fn distrust(&self, run: &Run) -> Result<bool, StoreError> {
        let _copying = lock(&self.copying);
        self.runs.distrust(run)
    }

    fn read_run(&self, run: &Run) -> Result<Vec<Page>, StoreError> {
        let mut pages = Vec::new();
        for record in self.log.read_all(run.extent)? {
            pages.extend(unless_damaged(decode_page(&record))?.map(|(_, page)| page));
        }
        Ok(pages)
    }
}

/// Whether these pages lead from a run's start to its end.
pub(super) fn is_whole(run: &Run, pages: &[Page]) -> bool {
    let lead_on = |reached, page: &Page| (page.start() == reached).then(|| page.end());
    pages.iter().try_fold(run.start, lead_on) == Some(run.end)
}
