//! The put machine itself.

use std::collections::VecDeque;
use std::time::Duration;

use super::outcome::{Answer, NotCommitted, PutOutcome, Shortfall, Stage};
use super::pace::{Pace, Reading};
use super::round::Round;
use super::sends::Sends;
use super::signals::{PutAction, PutEvent};
use super::terms::PutTerms;
use crate::base::{ByNode, Height, NodeId, Tier, Time};
use crate::protocol::failure::{CallError, Cause};
use crate::protocol::keys::Signature;
use crate::protocol::vote::Vote;

/// What the machine waits for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Phase {
    /// The chain's time, from which the round's deadline follows.
    ReadingClock,
    /// Enough votes to be worth checking.
    Collecting,
    /// The chain's time, for a later deadline. Sends go on meanwhile.
    Renewing,
    /// The check of just enough votes for a certificate.
    Verifying,
    /// The chain's answer to the certificate. Sends go on meanwhile.
    Submitting,
    /// The sends that are left after the commit, since each further holder makes the block safer.
    Lingering {
        until: Duration,
    },
    /// The check of the round's last votes.
    Closing,
    /// The end of a pause before the last resort is tried again.
    Resting {
        until: Duration,
    },
    Done,
}

/// One dispersal, from its first send to its outcome.
pub struct Put {
    pub(super) terms: PutTerms,
    recipients: Vec<NodeId>,
    pub(super) phase: Phase,
    pub(super) round: Round,
    /// Which try of the last resort is under way or next, from 1.
    attempt: u32,
    /// The tier whose share each node has shown that it holds.
    pub(super) holds: ByNode<Option<Tier>>,
    pub(super) answers: ByNode<Answer>,
    stages: Vec<(Stage, Duration)>,
    pub(super) actions: VecDeque<PutAction>,
    pub(super) moved: Reading,
    pub(super) last_tick: Reading,
    /// Whether any node has taken a share in good time, which clears the client's own link.
    pub(super) has_quick_send: bool,
    /// Whether the votes that come after the commit are checked, and so counted.
    counts_later_votes: bool,
}

impl Put {
    /// Starts a put to these distinct `recipients`, from `tier` on. An honest client names every
    /// node, and the cheapest tier.
    ///
    /// # Panics
    /// Then or later, if the terms have no such node or tier.
    pub fn new(terms: PutTerms, recipients: Vec<NodeId>, tier: Tier) -> Self {
        Self {
            phase: Phase::ReadingClock,
            round: Round::new(tier, recipients.clone()),
            attempt: 1,
            holds: ByNode::filled(terms.nodes, None),
            answers: ByNode::filled(terms.nodes, Answer::NotAsked),
            stages: Vec::new(),
            actions: [PutAction::ReadClock].into(),
            moved: Reading::default(),
            last_tick: Reading::default(),
            has_quick_send: false,
            counts_later_votes: true,
            terms,
            recipients,
        }
    }

    /// The next thing to do. Call it until it gives `None`, at the start and after each event.
    pub fn poll_action(&mut self) -> Option<PutAction> {
        self.actions.pop_front()
    }

    /// When to report [`PutEvent::Timeout`], if nothing else happens before.
    pub fn poll_timeout(&self) -> Option<Duration> {
        let timers = [self.end_of_phase(), self.round.sends.next_room()];
        timers.into_iter().flatten().min()
    }

    /// How many of this round's sends have ended, and how many it has.
    pub fn progress(&self) -> (usize, usize) {
        let all = self.round.targets.len();
        (all - self.round.sends.unfinished(), all)
    }

    /// Each node's last answer. One that has yet to answer has failed with [`Cause::TimedOut`].
    pub fn answers(&self) -> &ByNode<Answer> {
        &self.answers
    }

    /// The block's height and the good votes so far, once it is committed.
    pub fn committed(&self) -> Option<(Height, usize)> {
        let height = *self.round.submitted.as_ref()?.as_ref().ok()?;
        Some((height, self.round.voters.len()))
    }

    /// Saves the check of the votes after the commit, where nobody waits for their count.
    pub fn ignore_later_votes(&mut self) {
        self.counts_later_votes = false;
    }

    /// Takes the bytes that all sends have moved by `now`. Call it before each event.
    pub fn note_moved(&mut self, bytes: u64, now: Duration) {
        self.moved = self.moved.next(bytes, self.round.sends.open(), now);
    }

    /// Takes an event that happened at `now`. One that answers no open action is ignored.
    pub fn handle(&mut self, event: PutEvent, now: Duration) {
        self.note_moved(self.moved.bytes, now);
        match (event, self.phase) {
            (PutEvent::Clock(time), Phase::ReadingClock) => self.open_round(time, now),
            (PutEvent::Clock(time), Phase::Renewing) => {
                let lifetime = self.terms.within_horizon(self.round.lifetime * 2);
                self.collect_votes(time, lifetime, now);
            }
            (PutEvent::NoClock, Phase::Renewing) => {
                self.round.renew_at = now + self.terms.timing.tick();
                self.phase = Phase::Collecting;
            }
            (PutEvent::Answered(node, answer), _) => self.take_answer(node, answer, now),
            (PutEvent::Verified { bad }, Phase::Verifying) => {
                self.take_check(&bad);
                self.submit_if_enough(now);
            }
            (PutEvent::Verified { bad }, Phase::Closing) => {
                self.take_check(&bad);
                self.conclude_round(now);
            }
            (PutEvent::Submitted(answer), Phase::Submitting) => self.take_submission(answer, now),
            (PutEvent::Timeout, _) => self.take_timeout(now),
            (PutEvent::Tick, Phase::Collecting) => self.take_tick(now),
            (PutEvent::Enough, Phase::Lingering { .. }) => self.close_round(now),
            _ => {}
        }
        self.advance(now);
        while let Some(upload) = self.round.sends.start_next(&self.terms, now) {
            self.actions.push_back(PutAction::Send(upload));
        }
    }

    /// What the put came to, after [`PutAction::Finish`]. An error is the chain's, which could not
    /// be used: the block may be committed or not.
    pub fn into_outcome(self) -> Result<PutOutcome, CallError> {
        let votes = self.round.voters.len();
        let needed = self.needed();
        let own_link = self.slow_link();
        let committed = match self.round.submitted {
            Some(Ok(height)) => Ok(height),
            Some(Err(late)) if late.cause == Cause::Deadline => Err(NotCommitted::Late(late)),
            Some(Err(error)) => return Err(error),
            None => Err(NotCommitted::TooFewVotes(Shortfall::new(
                votes,
                needed,
                &self.answers,
                own_link,
            ))),
        };
        Ok(PutOutcome {
            committed,
            votes,
            answers: self.answers,
            stages: self.stages,
        })
    }

    fn end_of_phase(&self) -> Option<Duration> {
        match self.phase {
            Phase::Collecting => self.round.give_up_at,
            Phase::Lingering { until } | Phase::Resting { until } => Some(until),
            _ => None,
        }
    }

    /// The votes that this round's certificate needs.
    pub fn needed(&self) -> usize {
        self.terms.votes_needed[self.round.tier]
    }

    pub(super) fn share_bytes(&self) -> usize {
        self.terms.share_bytes[self.round.tier]
    }

    pub(super) fn is_last_resort(&self) -> bool {
        self.round.tier == self.terms.votes_needed.last_key()
            && self.round.targets.len() == self.recipients.len()
    }

    fn open_round(&mut self, chain_time: Time, now: Duration) {
        let unanswered =
            Cause::TimedOut.because("it had not answered when the client stopped waiting");
        for node in self.round.targets.clone().into_iter().rev() {
            self.answers[node] = Answer::Failed(unanswered.clone());
            self.round.ask_first(node, self.holds[node]);
        }
        self.round.last_try = now;
        self.round.start = self.moved;
        let lifetime = self
            .terms
            .lifetime(self.round.tier, self.round.targets.len());
        self.collect_votes(chain_time, lifetime, now);
    }

    /// Starts an empty tally, for a deadline that lies `lifetime` ahead.
    fn collect_votes(&mut self, chain_time: Time, lifetime: Duration, now: Duration) {
        self.round.set_deadline(chain_time, lifetime, now);
        self.round.give_up_at = None;
        let Round { tier, deadline, .. } = self.round;
        self.actions
            .push_back(PutAction::OpenRound { tier, deadline });
        self.phase = Phase::Collecting;
    }

    fn take_answer(&mut self, node: NodeId, answer: Result<Signature, CallError>, now: Duration) {
        let Some((upload, started)) = self.round.sends.end(node) else {
            return;
        };
        match answer {
            Ok(signature) => {
                let is_quick = now - started < self.terms.timing.call(0) / 2;
                self.has_quick_send |= is_quick && upload.held.is_none();
                self.holds[node] = Some(upload.tier);
                self.answers[node] = Answer::Voted;
                if upload.deadline == self.round.deadline {
                    self.round.unchecked.push(Vote { node, signature });
                } else {
                    self.round.ask_first(node, Some(upload.tier));
                }
                self.round.pace = Some(Pace::new(self.round.start, self.moved));
                self.wait_for_next_vote(now);
            }
            // It has lost what it held: its earlier deadline passed, or its disk went.
            Err(error)
                if error.cause == Cause::NotFound
                    && upload.held.is_some()
                    && self.round.resent.insert(node) =>
            {
                self.answers[node] = Answer::Failed(error);
                self.round.ask_first(node, None);
            }
            Err(error) if error.cause == Cause::BadAnswer => self.answers[node] = Answer::BadVote,
            Err(error) => {
                if error.cause.is_transient() {
                    self.round.failed.push(node);
                }
                self.answers[node] = Answer::Failed(error);
            }
        }
    }

    /// Only this event ends a wait, so that a driver that is running late can first report the
    /// answers that have come.
    fn take_timeout(&mut self, now: Duration) {
        if self.end_of_phase().is_none_or(|end| now < end) {
            return;
        }
        if let Phase::Resting { .. } = self.phase {
            self.attempt += 1;
            self.next_round(self.round.tier, self.recipients.clone());
        } else {
            self.close_round(now);
        }
    }

    /// Leaves the phase, if what it waits for has come or can no longer come.
    fn advance(&mut self, now: Duration) {
        let all_ended = self.round.sends.unfinished() == 0;
        let missing = self.needed().saturating_sub(self.round.voters.len());
        match self.phase {
            Phase::Collecting if self.round.unchecked.len() >= missing => {
                self.check_votes(missing);
                self.phase = Phase::Verifying;
            }
            Phase::Collecting | Phase::Lingering { .. } if all_ended => self.close_round(now),
            _ => {}
        }
    }

    /// Has the first `count` unchecked votes checked.
    fn check_votes(&mut self, count: usize) {
        let votes: Vec<Vote> = self.round.unchecked.drain(..count).collect();
        self.round.checking = votes.iter().map(|vote| vote.node).collect();
        self.actions.push_back(PutAction::Verify(votes));
    }

    fn take_check(&mut self, bad: &[NodeId]) {
        self.round.voters.extend(self.round.checking.drain(..));
        for &node in bad {
            self.round.voters.remove(&node);
            self.answers[node] = Answer::BadVote;
            self.holds[node] = None;
        }
    }

    fn submit_if_enough(&mut self, now: Duration) {
        if self.round.voters.len() < self.needed() {
            // Votes kept coming during the check, however long that took.
            if !self.round.unchecked.is_empty() {
                self.wait_for_next_vote(now);
            }
            self.phase = Phase::Collecting;
            return;
        }
        self.stages.push((Stage::Quorum(self.needed()), now));
        self.actions.push_back(PutAction::Submit);
        self.phase = Phase::Submitting;
    }

    fn take_submission(&mut self, answer: Result<Height, CallError>, now: Duration) {
        self.stages.push((Stage::Commit, now));
        let is_committed = answer.is_ok();
        self.round.submitted = Some(answer);
        if is_committed {
            let took = now - self.round.start.at;
            self.phase = Phase::Lingering {
                until: now + self.terms.timing.grace() + took * 2,
            };
        } else {
            self.close_round(now);
        }
    }

    /// Stops sending. The votes that are in are still checked, so that they can be counted.
    fn close_round(&mut self, now: Duration) {
        self.round.sends = Sends::default();
        self.actions.push_back(PutAction::CancelSends);
        let is_pointless = self.committed().is_some() && !self.counts_later_votes;
        if self.round.unchecked.is_empty() || is_pointless {
            return self.conclude_round(now);
        }
        self.check_votes(self.round.unchecked.len());
        self.phase = Phase::Closing;
    }

    /// Ends the put, or goes on to a dearer tier, or rests before another try of the last resort.
    fn conclude_round(&mut self, now: Duration) {
        let stage = match self.round.submitted {
            Some(_) => Stage::Stragglers,
            None => Stage::ShortOf(self.needed()),
        };
        self.stages.push((stage, now));

        let is_settled = match &self.round.submitted {
            Some(Ok(_)) => true,
            // Only a late certificate is mended by new votes.
            Some(Err(error)) => error.cause != Cause::Deadline,
            None => false,
        };
        if is_settled {
            self.finish();
        } else if !self.is_last_resort() {
            self.escalate();
        } else if self.attempt < self.terms.timing.attempts.get() && self.could_yet_vote() {
            let pause = self.terms.timing.patience(0) * 2 * self.attempt;
            self.phase = Phase::Resting { until: now + pause };
        } else {
            self.finish();
        }
    }

    /// Goes on to the cheapest dearer tier that this round's voters could fill by themselves, or
    /// else to the last resort.
    fn escalate(&mut self) {
        let tiers = &self.terms.votes_needed;
        let voters: Vec<NodeId> = self.round.voters.iter().copied().collect();
        let mut dearer = tiers.keys().filter(|&tier| tier > self.round.tier);
        match dearer.find(|&tier| tiers[tier] <= voters.len()) {
            Some(tier) => self.next_round(tier, voters),
            None => self.next_round(tiers.last_key(), self.recipients.clone()),
        }
    }

    /// Whether a quorum is left without the nodes that have refused for good.
    fn could_yet_vote(&self) -> bool {
        let is_willing = |node: NodeId| match &self.answers[node] {
            Answer::Failed(error) => error.cause.is_transient(),
            _ => true,
        };
        let willing = self.recipients.iter().filter(|&&node| is_willing(node));
        willing.count() >= self.needed()
    }

    fn next_round(&mut self, tier: Tier, targets: Vec<NodeId>) {
        self.round = Round::new(tier, targets);
        self.actions.push_back(PutAction::ReadClock);
        self.phase = Phase::ReadingClock;
    }

    fn finish(&mut self) {
        self.actions.push_back(PutAction::Finish);
        self.phase = Phase::Done;
    }
}
