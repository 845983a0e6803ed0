//! Where the pages of a node's copy of the log lie, and which of them it lacks.
//!
//! The index has one row for a run of pages, not for each, so that a long log keeps it small.

use std::sync::Arc;

use super::index::{Index, encoded, kind, set};
use crate::base::Height;
use crate::base::codec::{FormatError, Reader};
use crate::base::v2::log::{put_mark, read_mark};
use crate::protocol::pages::{Mark, PAGE_BYTES};
use crate::store::place::{Extent, Place};
use crate::store::table::{Change, StoreError, Table};

/// Pages that follow each other both in the log and on the shelf.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Run {
    /// Where the log stood before them.
    pub start: Mark,
    /// Where it stood after them.
    pub end: Mark,
    /// Where they lie.
    pub extent: Extent,
}

/// A part of the log that the node must fetch again.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Gap {
    /// Where the log stood before it.
    pub start: Mark,
    /// Where it stood after it.
    pub end: Mark,
}

/// Where the copy ends.
#[derive(Debug, Clone, Copy)]
pub struct Progress {
    /// In the log.
    pub tip: Mark,
    /// On the shelf: every record before this is in the index.
    pub indexed: Place,
}

fn key(kind: u8, height: Height) -> Vec<u8> {
    [&[kind], &height.number().to_be_bytes()[..]].concat()
}

/// The least key of this kind for what ends above `height`.
fn key_above(kind: u8, height: Height) -> Vec<u8> {
    [key(kind, height), vec![0]].concat()
}

fn orphan_key(place: Place) -> Vec<u8> {
    [vec![kind::ORPHAN], encoded(|key| place.put(key))].concat()
}

impl Gap {
    fn put(&self, bytes: &mut Vec<u8>) {
        put_mark(bytes, self.start.to_stored());
        put_mark(bytes, self.end.to_stored());
    }

    fn read(reader: &mut Reader) -> Result<Self, FormatError> {
        Ok(Self {
            start: Mark::from_stored(read_mark(reader)?),
            end: Mark::from_stored(read_mark(reader)?),
        })
    }

    fn row(self, kind: u8) -> Change {
        set(key(kind, self.end.height), |value| self.put(value))
    }
}

impl Run {
    /// The part of the log that it holds.
    pub fn span(&self) -> Gap {
        Gap {
            start: self.start,
            end: self.end,
        }
    }

    fn row(self, key: Vec<u8>) -> Change {
        set(key, |value| {
            self.span().put(value);
            self.extent.put(value);
        })
    }

    fn read(reader: &mut Reader) -> Result<Self, FormatError> {
        let Gap { start, end } = Gap::read(reader)?;
        let extent = Extent::read(reader)?;
        Ok(Self { start, end, extent })
    }
}

impl Progress {
    fn row(self) -> Change {
        set(vec![kind::PROGRESS], |value| {
            put_mark(value, self.tip.to_stored());
            self.indexed.put(value);
        })
    }
}

/// The rows of the index that are about the log. Only one caller at a time may change them.
pub struct Runs(Arc<Index>);

impl Runs {
    /// Those that are in `index`.
    pub fn new(index: Arc<Index>) -> Self {
        Self(index)
    }

    /// Where the copy ends.
    pub fn progress(&self) -> Result<Progress, StoreError> {
        let stored = self.0.value(&[kind::PROGRESS], |reader| {
            Ok(Progress {
                tip: Mark::from_stored(read_mark(reader)?),
                indexed: Place::read(reader)?,
            })
        })?;
        Ok(stored.unwrap_or(Progress {
            tip: Mark::start(),
            indexed: Place::default(),
        }))
    }

    /// The first run that ends above a height.
    pub fn after(&self, height: Height) -> Result<Option<Run>, StoreError> {
        let from = key_above(kind::RUN, height);
        Ok(self.0.values(&from, 1, Run::read)?.pop())
    }

    /// Notes the page that came next, at `extent`, or nowhere if it could not be stored. Its entries
    /// must be in the index already.
    ///
    /// If it does not lead on from the copy's end, the copy goes back to where it does. What that
    /// leaves out becomes orphans, and what lies between becomes a gap.
    pub fn extend(&self, page: Gap, extent: Option<Extent>) -> Result<(), StoreError> {
        let indexed = self.progress()?.indexed;
        let mut changes = self.lead_to(page.start)?;
        match extent {
            Some(extent) => changes.extend(self.join(page, extent, changes.is_empty())?),
            None => changes.push(page.row(kind::LOST)),
        }
        let progress = Progress {
            tip: page.end,
            indexed: extent.map_or(indexed, Extent::end),
        };
        changes.push(progress.row());
        self.0.write(changes)
    }

    /// The rows that add a page to the last run, if it `may_join` and fits, or else start a run.
    fn join(&self, page: Gap, extent: Extent, may_join: bool) -> Result<Vec<Change>, StoreError> {
        let mut run = Run {
            start: page.start,
            end: page.end,
            extent,
        };
        let mut changes = Vec::new();
        let last_key = key(kind::RUN, page.start.height);
        if let Some(last) = self.0.value(&last_key, Run::read)?
            && may_join
            && last.extent.end() == extent.place
            && last.extent.bytes < PAGE_BYTES as u64
        {
            run.start = last.start;
            run.extent = Extent {
                bytes: last.extent.bytes + extent.bytes,
                ..last.extent
            };
            changes.push((last_key, None));
        }
        changes.push(run.row(key(kind::RUN, page.end.height)));
        Ok(changes)
    }

    /// Takes back every run and gap that may not be part of the history with the mark `to`, and
    /// returns where the rest ends.
    fn rewind(&self, to: Mark, changes: &mut Vec<Change>) -> Result<Mark, StoreError> {
        let mut tip = self.progress()?.tip;
        let mut take_back = |kind, span: Gap, changes: &mut Vec<Change>| {
            changes.push((key(kind, span.end.height), None));
            if span.start.height < tip.height {
                tip = span.start;
            }
        };
        for run in self
            .0
            .values(&key(kind::RUN, to.height), usize::MAX, Run::read)?
        {
            if run.end != to {
                take_back(kind::RUN, run.span(), changes);
                changes.push(run.row(orphan_key(run.extent.place)));
            }
        }
        for kind in [kind::LOST, kind::UNREAD] {
            for gap in self
                .0
                .values(&key(kind, to.height), usize::MAX, Gap::read)?
            {
                if gap.end != to {
                    take_back(kind, gap, changes);
                }
            }
        }
        Ok(tip)
    }

    /// Has the copy end at `mark`, as [`Self::extend`] would for a page that starts there.
    pub fn move_to(&self, mark: Mark) -> Result<(), StoreError> {
        let progress = self.progress()?;
        if progress.tip == mark {
            return Ok(());
        }
        let mut changes = self.lead_to(mark)?;
        let moved = Progress {
            tip: mark,
            ..progress
        };
        changes.push(moved.row());
        self.0.write(changes)
    }

    /// The changes after which the runs and the gaps end at `mark`.
    fn lead_to(&self, mark: Mark) -> Result<Vec<Change>, StoreError> {
        let mut tip = self.progress()?.tip;
        let mut changes = Vec::new();
        if tip != mark && tip.height >= mark.height {
            tip = self.rewind(mark, &mut changes)?;
        }
        if tip.height < mark.height {
            let between = Gap {
                start: tip,
                end: mark,
            };
            changes.push(between.row(kind::UNREAD));
        }
        Ok(changes)
    }

    /// Notes a page that was fetched again, in place of all that it covers. As in [`Self::extend`],
    /// its entries must be in the index already.
    pub fn fill(&self, page: Gap, extent: Option<Extent>) -> Result<(), StoreError> {
        let mut changes = Vec::new();
        for kind in [kind::LOST, kind::UNREAD] {
            for gap in self.overlapping(kind, page, Gap::read, |gap| *gap)? {
                changes.push((key(kind, gap.end.height), None));
                changes.extend(outside(gap, page).map(|rest| rest.row(kind)));
            }
        }
        let Some(extent) = extent else {
            changes.push(page.row(kind::LOST));
            return self.0.write(changes);
        };
        for run in self.overlapping(kind::RUN, page, Run::read, Run::span)? {
            // A run is cut only if the page takes its key. Elsewhere, overlapping does no harm.
            if run.start.height >= page.start.height && run.end.height <= page.end.height {
                changes.push((key(kind::RUN, run.end.height), None));
            } else if run.end.height == page.end.height && !self.is_whole_up_to(page.start)? {
                changes.extend(outside(run.span(), page).map(|rest| rest.row(kind::LOST)));
            }
        }
        let Gap { start, end } = page;
        changes.push(Run { start, end, extent }.row(key(kind::RUN, end.height)));
        let progress = Progress {
            indexed: extent.end(),
            ..self.progress()?
        };
        changes.push(progress.row());
        self.0.write(changes)
    }

    fn is_whole_up_to(&self, mark: Mark) -> Result<bool, StoreError> {
        Ok(self.0.get(&key(kind::RUN, mark.height))?.is_some())
    }

    /// The rows of a kind that share an entry with `page`.
    fn overlapping<T>(
        &self,
        kind: u8,
        page: Gap,
        read: impl Fn(&mut Reader) -> Result<T, FormatError>,
        span: impl Fn(&T) -> Gap,
    ) -> Result<Vec<T>, StoreError> {
        let from = key_above(kind, page.start.height);
        let to = key_above(kind, page.end.height);
        let mut rows = self.0.values_before(&from, &to, usize::MAX, &read)?;
        let beyond = self.0.values(&to, 1, &read)?.into_iter();
        rows.extend(beyond.filter(|row| span(row).start.height < page.end.height));
        Ok(rows)
    }

    /// Has a run fetched again, if it still stands, and returns whether that is news. Until then,
    /// what can be read of it still is.
    pub fn distrust(&self, run: &Run) -> Result<bool, StoreError> {
        let standing = self.0.value(&key(kind::RUN, run.end.height), Run::read)?;
        let noted = self.0.value(&key(kind::LOST, run.end.height), Gap::read)?;
        if standing != Some(*run) || noted == Some(run.span()) {
            return Ok(false);
        }
        self.0.write(vec![run.span().row(kind::LOST)])?;
        Ok(true)
    }

    /// The first gap whose entries the index lacks. While there is one, nothing may be dropped.
    pub fn first_unread(&self) -> Result<Option<Gap>, StoreError> {
        Ok(self.0.values(&[kind::UNREAD], 1, Gap::read)?.pop())
    }

    /// The first gap whose entries the index has.
    pub fn first_lost(&self) -> Result<Option<Gap>, StoreError> {
        Ok(self.0.values(&[kind::LOST], 1, Gap::read)?.pop())
    }

    /// Every orphan, in the order of the shelf.
    pub fn orphans(&self) -> Result<Vec<Run>, StoreError> {
        self.0.values(&[kind::ORPHAN], usize::MAX, Run::read)
    }

    /// Forgets every orphan.
    pub fn forget_orphans(&self) -> Result<(), StoreError> {
        let forget = |run: &Run| (orphan_key(run.extent.place), None);
        self.0.write(self.orphans()?.iter().map(forget).collect())
    }
}

/// The parts of `whole` before and after `page`.
fn outside(whole: Gap, page: Gap) -> impl Iterator<Item = Gap> {
    let before = Gap {
        end: page.start,
        ..whole
    };
    let after = Gap {
        start: page.end,
        ..whole
    };
    [before, after]
        .into_iter()
        .filter(|part| part.start.height < part.end.height)
}
