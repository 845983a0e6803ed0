//! Which of a round's sends may run now.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use super::signals::Upload;
use super::terms::PutTerms;
use crate::base::{NodeId, Time};
use crate::protocol::timing::MAX_OPEN_CALLS;

/// How many sends share the link at a time. One that is late stays open but stops counting, so
/// that slow nodes cannot hold up the rest.
pub(super) const ACTIVE_SENDS: usize = 64;

/// The sends of one round that have not ended.
#[derive(Default)]
pub(super) struct Sends {
    waiting: VecDeque<Upload>,
    /// Each with the time at which it started.
    open: BTreeMap<NodeId, (Upload, Duration)>,
    /// The open sends that still count, each with the time at which it will be late.
    active: VecDeque<(NodeId, Duration)>,
}

impl Sends {
    /// The next send to start, if there is room for one.
    pub fn start_next(&mut self, terms: &PutTerms, now: Duration) -> Option<Upload> {
        self.active.retain(|&(_, late_at)| late_at > now);
        if self.active.len() == ACTIVE_SENDS || self.open.len() == MAX_OPEN_CALLS {
            return None;
        }
        let upload = self.waiting.pop_front()?;
        self.open.insert(upload.node, (upload, now));
        self.active
            .push_back((upload.node, now + terms.patience(upload)));
        Some(upload)
    }

    /// Ends the send to `node`, and returns it with its start. `None` if none was open.
    pub fn end(&mut self, node: NodeId) -> Option<(Upload, Duration)> {
        self.active.retain(|&(active, _)| active != node);
        self.open.remove(&node)
    }

    /// Has `upload` start before all that wait.
    pub fn put_first(&mut self, upload: Upload) {
        self.waiting.push_front(upload);
    }

    /// Gives those that wait a new deadline.
    pub fn set_deadline(&mut self, deadline: Time) {
        for upload in &mut self.waiting {
            upload.deadline = deadline;
        }
    }

    /// The open sends that started before `then`, if they keep others from starting.
    pub fn in_the_way(&self, then: Duration) -> Vec<NodeId> {
        if self.open.len() < MAX_OPEN_CALLS {
            return Vec::new();
        }
        let old = self.open.values().filter(|&&(_, started)| started < then);
        let nodes = old.map(|(upload, _)| upload.node);
        nodes.take(self.waiting.len()).collect()
    }

    /// Whether a later deadline would serve sends that carry a share, and not only start the
    /// voting over: some are open, and no node still waits to be asked for its vote.
    pub fn are_worth_more_time(&self) -> bool {
        let is_for_vote = |upload: &Upload| upload.held == Some(upload.tier);
        !self.waiting.iter().any(is_for_vote)
            && self.open.values().any(|(upload, _)| !is_for_vote(upload))
    }

    /// How many are open.
    pub fn open(&self) -> usize {
        self.open.len()
    }

    /// When time alone may make room for a send that waits.
    pub fn next_room(&self) -> Option<Duration> {
        let late_at = self.active.iter().map(|&(_, late_at)| late_at).min()?;
        (!self.waiting.is_empty()).then_some(late_at)
    }

    /// How many are open, or wait.
    pub fn unfinished(&self) -> usize {
        self.open.len() + self.waiting.len()
    }
}
