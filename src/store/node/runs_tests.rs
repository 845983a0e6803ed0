//! The runs of a copy of the log, through forks, gaps and pages that are fetched again.

use std::sync::Arc;

use super::index::Index;
use super::runs::{Gap, Runs};
use crate::base::Height;
use crate::protocol::pages::Mark;
use crate::store::memory::MemoryTable;
use crate::store::shelf::{Extent, Place};

/// A place in the history of this letter.
fn mark(history: u8, height: u64) -> Mark {
    match height {
        0 => Mark::start(),
        _ => Mark::from_stored((height, [history; 32])),
    }
}

/// A part of the history `a`.
fn span(start: u64, end: u64) -> Gap {
    Gap {
        start: mark(b'a', start),
        end: mark(b'a', end),
    }
}

/// Where the record with this number lies.
fn record(number: u64) -> Option<Extent> {
    let place = Place {
        segment: 1,
        offset: 100 * number,
    };
    Some(Extent { place, bytes: 100 })
}

fn empty() -> Runs {
    Runs::new(Arc::new(Index::new(Arc::new(MemoryTable::default()))))
}

fn spans(runs: &Runs) -> Vec<Gap> {
    let after = |height| runs.after(height).unwrap().map(|run| run.span());
    std::iter::successors(after(Height::EMPTY), |last| after(last.end.height)).collect()
}

fn orphans(runs: &Runs) -> Vec<Gap> {
    let orphans = runs.orphans().unwrap();
    orphans.iter().map(|run| run.span()).collect()
}

#[test]
fn pages_join_a_run_if_they_follow_it_on_the_shelf() {
    let runs = empty();
    runs.extend(span(0, 2), record(0)).unwrap();
    runs.extend(span(2, 3), record(1)).unwrap();
    runs.extend(span(3, 5), record(7)).unwrap();
    assert_eq!(spans(&runs), [span(0, 3), span(3, 5)]);
    assert_eq!(runs.progress().unwrap().tip, mark(b'a', 5));
    assert_eq!(runs.first_unread(), Ok(None));
}

#[test]
fn a_gap_stays_unread_until_all_of_it_has_been_fetched() {
    let runs = empty();
    runs.extend(span(0, 2), record(0)).unwrap();
    runs.extend(span(6, 7), record(1)).unwrap();
    assert_eq!(runs.first_unread(), Ok(Some(span(2, 6))));
    runs.fill(span(2, 4), record(2)).unwrap();
    assert_eq!(runs.first_unread(), Ok(Some(span(4, 6))));

    // On a full disk its entries are known, and its page is still owed.
    runs.fill(span(4, 6), None).unwrap();
    assert_eq!(runs.first_unread(), Ok(None));
    assert_eq!(runs.first_lost(), Ok(Some(span(4, 6))));
    runs.fill(span(4, 6), record(3)).unwrap();
    assert_eq!(runs.first_lost(), Ok(None));
    let whole = [span(0, 2), span(2, 4), span(4, 6), span(6, 7)];
    assert_eq!(spans(&runs), whole);
}

#[test]
fn a_fork_makes_orphans_of_the_runs_that_it_leaves_and_a_gap_of_what_it_cuts() {
    let runs = empty();
    runs.extend(span(0, 2), record(0)).unwrap();
    runs.extend(span(2, 5), record(2)).unwrap();
    runs.extend(span(5, 6), record(4)).unwrap();
    let other = Gap {
        start: mark(b'a', 3),
        end: mark(b'b', 4),
    };
    runs.extend(other, record(5)).unwrap();
    assert_eq!(spans(&runs), [span(0, 2), other]);
    assert_eq!(orphans(&runs), [span(2, 5), span(5, 6)]);
    assert_eq!(runs.first_unread(), Ok(Some(span(2, 3))));
    assert_eq!(runs.progress().unwrap().tip, other.end);
    runs.forget_orphans().unwrap();
    assert_eq!(orphans(&runs), []);
}

#[test]
fn a_chain_that_is_only_behind_makes_orphans_too() {
    let runs = empty();
    runs.extend(span(0, 2), record(0)).unwrap();
    runs.extend(span(2, 5), record(2)).unwrap();
    runs.move_to(mark(b'a', 2)).unwrap();
    assert_eq!(spans(&runs), [span(0, 2)]);
    assert_eq!(orphans(&runs), [span(2, 5)]);
    assert_eq!(runs.first_unread(), Ok(None));
}

#[test]
fn a_damaged_run_is_still_shown_until_all_of_it_has_been_replaced() {
    let runs = empty();
    runs.extend(span(0, 5), record(0)).unwrap();
    let damaged = runs.after(Height::EMPTY).unwrap().unwrap();
    assert_eq!(runs.distrust(&damaged), Ok(true));
    assert_eq!(runs.distrust(&damaged), Ok(false));

    runs.fill(span(0, 3), record(1)).unwrap();
    assert_eq!(spans(&runs), [span(0, 3), span(0, 5)]);
    assert_eq!(runs.first_lost(), Ok(Some(span(3, 5))));
    runs.fill(span(3, 5), record(2)).unwrap();
    assert_eq!(spans(&runs), [span(0, 3), span(3, 5)]);
    assert_eq!(runs.first_lost(), Ok(None));
    assert_eq!(runs.distrust(&damaged), Ok(false));
}
