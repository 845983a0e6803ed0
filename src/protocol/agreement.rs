//! What a chain takes from the nodes when their pages bear the seal of a key that it has lost.
//!
//! Among any f+1 nodes one is honest, and an honest node holds only what the chain gave it.

use std::collections::HashMap;

use super::pages::{LogEntry, Mark, Page, Vouched};
use crate::base::{LogHash, Time};

/// The longest run of entries after `start` that more than `faulty` of the nodes hold, if there is
/// one. `copies` has each node's pages, ascending.
pub fn agreed_entries(start: Mark, copies: &[Vec<Page>], faulty: usize) -> Option<Vouched> {
    let runs: Vec<Vec<(Mark, &LogEntry)>> =
        copies.iter().map(|pages| run_after(start, pages)).collect();
    let mut holders: HashMap<LogHash, usize> = HashMap::new();
    for (mark, _) in runs.iter().flatten() {
        *holders.entry(mark.hash).or_default() += 1;
    }
    let is_agreed = |(mark, _): &&(Mark, &LogEntry)| holders[&mark.hash] > faulty;
    let agreed_part = |run: &Vec<(Mark, &LogEntry)>| run.iter().take_while(is_agreed).count();
    let longest = runs.iter().max_by_key(|run| agreed_part(run))?;
    let entries: Vec<LogEntry> = longest
        .iter()
        .take_while(is_agreed)
        .map(|(_, entry)| (*entry).clone())
        .collect();
    (!entries.is_empty()).then_some(Vouched { start, entries })
}

/// The entries of one node's pages that lead on from `start`, each with the mark after it.
fn run_after(start: Mark, pages: &[Page]) -> Vec<(Mark, &LogEntry)> {
    let mut reached = start;
    let mut run = Vec::new();
    for page in pages {
        let mut before = page.start();
        for entry in page.entries() {
            let after = before.after(entry);
            if before == reached {
                run.push((after, entry));
                reached = after;
            }
            before = after;
        }
    }
    run
}

/// The latest time that more than `faulty` of the nodes say has been reached, if so many say any.
pub fn agreed_time(mut times: Vec<Time>, faulty: usize) -> Option<Time> {
    times.sort_unstable();
    times.into_iter().rev().nth(faulty)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::{Commitment, DeploymentDigest, Height};
    use crate::protocol::pages::{Fact, SealKey};

    /// A log with an entry for each byte, in pages of `per_page`.
    fn copy(bytes: &[u8], per_page: usize) -> Vec<Page> {
        let key = SealKey::new(&[1; 32], DeploymentDigest::from_bytes([2; 32]));
        let entry = |(height, &byte)| LogEntry {
            height: Height::new(height),
            fact: Fact::Convicted(Commitment::from_bytes([byte; 32])),
        };
        let entries: Vec<LogEntry> = (1..).zip(bytes).map(entry).collect();
        let mut start = Mark::start();
        let mut pages = Vec::new();
        for chunk in entries.chunks(per_page) {
            let page = key.seal(start, chunk.to_vec(), Time::START);
            start = page.end();
            pages.push(page);
        }
        pages
    }

    fn end_of(bytes: &[u8]) -> Mark {
        copy(bytes, 99)[0].end()
    }

    #[test]
    fn only_what_f_plus_one_hold_is_taken_however_it_is_paged() {
        let copies = [copy(b"abcde", 2), copy(b"abcd", 3), copy(b"abxyzzy", 1)];
        let agreed = |start, faulty| agreed_entries(start, &copies, faulty).map(|run| run.end());
        assert_eq!(agreed(Mark::start(), 1), Some(end_of(b"abcd")));
        assert_eq!(agreed(end_of(b"a"), 1), Some(end_of(b"abcd")));
        assert_eq!(agreed(Mark::start(), 2), Some(end_of(b"ab")));
        assert_eq!(agreed(end_of(b"abcd"), 1), None);
        assert_eq!(agreed(Mark::start(), 3), None);
    }

    #[test]
    fn a_node_that_repeats_its_pages_counts_once() {
        let repeated = [copy(b"xy", 1), copy(b"xy", 2)].concat();
        assert!(agreed_entries(Mark::start(), &[repeated, copy(b"ab", 1)], 1).is_none());
    }

    #[test]
    fn f_nodes_cannot_move_the_time_ahead() {
        let times = [5, u64::MAX, 7, 6].map(Time::from_millis).to_vec();
        assert_eq!(agreed_time(times.clone(), 1), Some(Time::from_millis(7)));
        assert_eq!(agreed_time(times, 4), None);
    }
}
