//! How long a round waits for its sends, going by how they move.

use std::time::Duration;

use super::machine::{Phase, Put};
use super::outcome::Answer;
use super::sends::ACTIVE_SENDS;
use super::signals::PutAction;
use crate::protocol::failure::Cause;
use crate::protocol::timing::SlowLink;

impl Put {
    /// Gives the round until a while after `now` to bring another vote, unless it is the last
    /// resort.
    pub(super) fn wait_for_next_vote(&mut self, now: Duration) {
        let timing = self.terms.timing;
        let at_once = self.round.targets.len().min(ACTIVE_SENDS);
        let quiet = timing.grace() + timing.patience(self.share_bytes() * at_once);
        self.round.give_up_at = (!self.is_last_resort()).then_some(now + quiet);
    }

    /// Lets the round go on for as long as its sends keep up, and clears the way if they crawl.
    pub(super) fn take_tick(&mut self, now: Duration) {
        let timing = self.terms.timing;
        let earlier = std::mem::replace(&mut self.last_tick, self.moved);
        let rate = self.moved.rate_since(earlier);
        let moved = self.moved;
        if self
            .round
            .pace
            .as_mut()
            .is_some_and(|pace| pace.is_kept(moved))
        {
            self.wait_for_next_vote(now);
        }
        // Or f nodes that trickle could hold every open call for hours.
        if rate < timing.slowest_rate() {
            let overdue = now.saturating_sub(timing.call(self.share_bytes()));
            let in_the_way = self.round.sends.in_the_way(overdue);
            self.actions
                .extend(in_the_way.into_iter().map(PutAction::Cancel));
        }
        if rate > 0.0 {
            self.ask_failed_nodes_again(now);
        }
        // Sends that seem to stand still may be leaving the buffers. Those that are not end anyway.
        if now >= self.round.renew_at && self.round.sends.are_worth_more_time() {
            self.actions.push_back(PutAction::ReadClockAgain);
            self.phase = Phase::Renewing;
        }
    }

    /// The link at the rate of the last round, if more nodes timed out than may be faulty, and none was quick.
    pub(super) fn slow_link(&self) -> Option<SlowLink> {
        let timed_out = |answer: &Answer| match answer {
            Answer::Failed(error) => error.cause == Cause::TimedOut,
            _ => false,
        };
        let late = self.answers.keys_where(timed_out).len();
        let rate = self.moved.rate_since(self.round.start);
        let is_slow = rate < self.terms.timing.slowest_rate();
        let is_everyone = late > self.terms.nodes - self.needed() && !self.has_quick_send;
        SlowLink::at(rate as u64).filter(|_| is_slow && is_everyone)
    }

    /// The last resort waits for every send before it is tried again, and f nodes that trickle
    /// could make that hours. So those that failed for a passing reason are asked meanwhile.
    fn ask_failed_nodes_again(&mut self, now: Duration) {
        let timing = self.terms.timing;
        let is_due = now >= self.round.last_try + timing.call(self.share_bytes());
        if !is_due || !self.is_last_resort() || self.round.tries >= timing.attempts.get() {
            return;
        }
        let failed = std::mem::take(&mut self.round.failed);
        if !failed.is_empty() {
            self.round.tries += 1;
            self.round.last_try = now;
        }
        for node in failed {
            self.round.ask_first(node, self.holds[node]);
        }
    }
}
