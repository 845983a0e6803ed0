//! The put machine, stepped by hand: no socket, no key and no clock.

use std::ops::Range;
use std::time::Duration;

use super::sends::ACTIVE_SENDS;
use super::{Answer, NotCommitted, Put, PutAction, PutEvent, PutOutcome, PutTerms, Stage, Upload};
use crate::base::{ByTier, Height, NodeId, Position, Sampler, Tier, Time};
use crate::protocol::failure::Cause;
use crate::protocol::timing::{MAX_OPEN_CALLS, Timing};

pub(super) const CHAIN_TIME: Time = Time::from_millis(1_000_000);
const HEIGHT: Height = Height::new(7);

pub(super) fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

/// Shares are empty, so a call may take 10 s, a send is late after 250 ms, and the grace is 2 s.
pub(super) fn terms(nodes: usize, votes_needed: &[usize]) -> PutTerms {
    PutTerms {
        nodes,
        votes_needed: votes_needed.to_vec().into(),
        share_bytes: ByTier::filled(votes_needed.len(), 0),
        horizon: Duration::from_secs(3600),
        timing: Timing::default(),
    }
}

/// A machine and its clock. Each step returns the actions that follow from it.
pub(super) struct Rig {
    pub put: Put,
    pub now: Duration,
}

impl Rig {
    pub fn with(terms: PutTerms) -> Self {
        let everyone = NodeId::first(terms.nodes).collect();
        let mut put = Put::new(terms, everyone, Tier::CHEAPEST);
        assert_eq!(put.poll_action(), Some(PutAction::ReadClock));
        Self {
            put,
            now: Duration::ZERO,
        }
    }

    pub fn new(nodes: usize, votes_needed: &[usize]) -> Self {
        Self::with(terms(nodes, votes_needed))
    }

    pub fn step(&mut self, event: PutEvent) -> Vec<PutAction> {
        self.put.handle(event, self.now);
        std::iter::from_fn(|| self.put.poll_action()).collect()
    }

    /// Gives the chain's time, and returns the sends that start.
    pub fn open(&mut self) -> Vec<Upload> {
        uploads(self.step(PutEvent::Clock(CHAIN_TIME + self.now)))
    }

    pub fn answer(&mut self, nodes: Range<u32>, failure: Option<Cause>) -> Vec<PutAction> {
        let answer = failure.map_or(Ok([0; 48]), |cause| Err(cause.because("no")));
        let events = nodes.map(|node| PutEvent::Answered(NodeId::new(node), answer.clone()));
        events.flat_map(|event| self.step(event)).collect()
    }

    pub fn vote(&mut self, nodes: Range<u32>) -> Vec<PutAction> {
        self.answer(nodes, None)
    }

    fn checked(&mut self, bad: &[u32]) -> Vec<PutAction> {
        let bad = bad.iter().copied().map(NodeId::new).collect();
        self.step(PutEvent::Verified { bad })
    }

    pub fn wait(&mut self) -> Vec<PutAction> {
        self.now = self.put.poll_timeout().expect("a timer is set");
        self.step(PutEvent::Timeout)
    }

    fn outcome(self) -> PutOutcome {
        self.put.into_outcome().unwrap()
    }
}

pub(super) fn uploads(actions: Vec<PutAction>) -> Vec<Upload> {
    let upload = |action| match action {
        PutAction::Send(upload) => Some(upload),
        _ => None,
    };
    actions.into_iter().filter_map(upload).collect()
}

/// The nodes whose votes the last action asks to have checked.
pub(super) fn to_check(actions: &[PutAction]) -> Vec<u32> {
    match actions.last() {
        Some(PutAction::Verify(votes)) => votes.iter().map(|vote| vote.node.number()).collect(),
        _ => panic!("no check in {actions:?}"),
    }
}

#[test]
fn it_submits_at_the_quorum_and_still_counts_later_votes() {
    let mut rig = Rig::new(4, &[3]);
    assert_eq!(rig.open().len(), 4);
    assert_eq!(rig.vote(0..2), []);
    assert_eq!(to_check(&rig.vote(2..3)), [0, 1, 2]);
    assert_eq!(rig.checked(&[]), [PutAction::Submit]);
    // A submit is not instant.
    assert_eq!(rig.vote(3..4), []);
    assert_eq!(rig.put.poll_timeout(), None);
    assert_eq!(to_check(&rig.step(PutEvent::Submitted(Ok(HEIGHT)))), [3]);
    assert_eq!(rig.checked(&[]), [PutAction::Finish]);

    let outcome = rig.outcome();
    assert_eq!(outcome.committed, Ok(HEIGHT));
    assert_eq!(outcome.votes, 4);
    let stages: Vec<Stage> = outcome.stages.iter().map(|(stage, _)| *stage).collect();
    assert_eq!(stages, [Stage::Quorum(3), Stage::Commit, Stage::Stragglers]);
}

#[test]
fn a_straggler_gets_the_grace_and_twice_the_time_of_the_commit() {
    let mut rig = Rig::new(4, &[3]);
    rig.now = ms(40);
    rig.open();
    rig.vote(0..3);
    rig.checked(&[]);
    rig.now = ms(140);
    assert_eq!(rig.step(PutEvent::Submitted(Ok(HEIGHT))), []);
    assert_eq!(rig.wait(), [PutAction::CancelSends, PutAction::Finish]);
    assert_eq!(rig.now, ms(140 + 2000 + 2 * 100));
    let straggler = rig.outcome().answers[NodeId::new(3)].clone();
    assert!(matches!(straggler, Answer::Failed(error) if error.cause == Cause::TimedOut));
}

#[test]
fn a_bad_vote_is_replaced_by_one_that_came_during_the_check() {
    let mut rig = Rig::new(5, &[3]);
    rig.open();
    assert_eq!(to_check(&rig.vote(0..5)), [0, 1, 2]);
    assert_eq!(to_check(&rig.checked(&[1])), [3]);
    assert_eq!(rig.checked(&[]), [PutAction::Submit]);
    rig.step(PutEvent::Submitted(Ok(HEIGHT)));
    rig.checked(&[]);
    let outcome = rig.outcome();
    assert_eq!(outcome.votes, 4);
    assert_eq!(outcome.answers[NodeId::new(1)], Answer::BadVote);
}

#[test]
fn a_deadline_outlasts_every_send_but_stays_inside_the_horizon() {
    let deadline = |terms| Rig::with(terms).open()[0].deadline;
    assert_eq!(deadline(terms(4, &[3])), CHAIN_TIME + ms(30_000));
    assert_eq!(
        deadline(terms(MAX_OPEN_CALLS + 1, &[400])),
        CHAIN_TIME + ms(40_000)
    );
    let near = PutTerms {
        horizon: ms(8000),
        ..terms(4, &[3])
    };
    assert_eq!(deadline(near), CHAIN_TIME + ms(6000));
}

#[test]
fn when_votes_stop_coming_the_voters_fill_the_cheapest_tier_that_they_can() {
    let mut rig = Rig::new(20, &[19, 15, 12]);
    rig.open();
    rig.now = ms(500);
    rig.vote(0..13);
    assert_eq!(to_check(&rig.wait()).len(), 13);
    assert_eq!(rig.now, ms(500 + 2000 + 250));
    assert_eq!(rig.checked(&[]), [PutAction::ReadClock]);

    let uploads = rig.open();
    assert_eq!(uploads.len(), 13);
    for upload in uploads {
        assert_eq!(upload.tier, Tier::new(2));
        assert_eq!(upload.held, Some(Tier::CHEAPEST));
    }
}

#[test]
fn voters_that_desert_a_dearer_tier_lead_to_the_last_resort_which_waits_for_all() {
    let mut rig = Rig::new(20, &[19, 12]);
    rig.open();
    rig.vote(0..12);
    rig.wait();
    rig.checked(&[]);
    assert_eq!(rig.open().len(), 12);
    rig.vote(0..11);
    rig.wait();
    rig.checked(&[]);

    let held: Vec<_> = rig.open().iter().map(|upload| upload.held).collect();
    assert_eq!(held[..11], [Some(Tier::new(1)); 11]);
    assert_eq!(held[11], Some(Tier::CHEAPEST));
    assert_eq!(held[12..], [None; 8]);
    assert_eq!(rig.put.poll_timeout(), None);
}

#[test]
fn a_node_that_lost_its_share_is_sent_all_of_it_once() {
    let mut rig = Rig::new(4, &[4, 3]);
    rig.open();
    rig.vote(0..3);
    rig.answer(3..4, Some(Cause::Unreachable));
    rig.checked(&[]);
    let first = rig.open()[0];
    let again = uploads(rig.answer(0..1, Some(Cause::NotFound)));
    assert_eq!(
        again,
        [Upload {
            held: None,
            ..first
        }]
    );
    assert_eq!(rig.answer(0..1, Some(Cause::NotFound)), []);
}

#[test]
fn the_last_resort_is_tried_three_times_with_growing_pauses() {
    let mut rig = Rig::new(4, &[3]);
    for end_of_pause in [ms(500), ms(500 + 1000)] {
        rig.open();
        assert_eq!(
            rig.answer(0..4, Some(Cause::Unreachable)),
            [PutAction::CancelSends]
        );
        assert_eq!(rig.wait(), [PutAction::ReadClock]);
        assert_eq!(rig.now, end_of_pause);
    }
    rig.open();
    rig.vote(0..1);
    rig.answer(1..4, Some(Cause::Unreachable));
    assert_eq!(rig.checked(&[]), [PutAction::Finish]);
    let reason = rig.outcome().committed.unwrap_err().to_string();
    assert_eq!(reason, "1 of the 3 votes needed; nodes 1-3: no");
}

#[test]
fn it_does_not_try_again_when_too_many_have_refused_for_good() {
    let mut rig = Rig::new(4, &[3]);
    rig.open();
    rig.answer(0..2, Some(Cause::Invalid));
    let last = rig.answer(2..4, Some(Cause::TimedOut));
    assert_eq!(last, [PutAction::CancelSends, PutAction::Finish]);
}

#[test]
fn a_late_certificate_is_voted_for_again_and_any_other_rejection_ends_the_put() {
    let submit = |rig: &mut Rig, cause: Cause| {
        rig.open();
        rig.vote(0..3);
        rig.checked(&[]);
        rig.step(PutEvent::Submitted(Err(cause.because("no"))))
    };
    let mut rig = Rig::new(4, &[3]);
    for _ in 0..2 {
        assert_eq!(submit(&mut rig, Cause::Deadline), [PutAction::CancelSends]);
        rig.wait();
    }
    submit(&mut rig, Cause::Deadline);
    assert!(matches!(
        rig.outcome().committed,
        Err(NotCommitted::Late(_))
    ));

    let mut rig = Rig::new(4, &[3]);
    assert_eq!(
        submit(&mut rig, Cause::Unreachable).last(),
        Some(&PutAction::Finish)
    );
    assert_eq!(
        rig.put.into_outcome().unwrap_err().cause,
        Cause::Unreachable
    );
}

#[test]
fn late_sends_make_room_for_others_up_to_the_limit_on_open_calls() {
    let mut rig = Rig::new(1000, &[667]);
    assert_eq!(rig.open().len(), ACTIVE_SENDS);
    assert_eq!(uploads(rig.vote(0..1)).len(), 1);
    let mut open = ACTIVE_SENDS;
    while rig.put.poll_timeout().is_some() {
        open += uploads(rig.wait()).len();
    }
    assert_eq!(open, MAX_OPEN_CALLS);
    assert_eq!(uploads(rig.vote(1..2)).len(), 1);
}

#[test]
fn a_send_that_only_asks_for_a_new_vote_is_late_sooner_than_a_whole_share() {
    let mut rig = Rig::with(PutTerms {
        share_bytes: vec![50_000_000].into(),
        ..terms(200, &[150])
    });
    rig.open();
    assert_eq!(rig.put.poll_timeout(), Some(ms(250 + 1000)));
    rig.vote(0..100);
    rig.answer(100..200, Some(Cause::Unreachable));
    rig.checked(&[]);
    rig.wait();
    rig.open();
    assert_eq!(rig.put.poll_timeout(), Some(rig.now + ms(250)));
}

#[test]
fn a_slow_check_does_not_use_up_the_wait_for_more_votes() {
    let mut rig = Rig::new(20, &[15, 12]);
    rig.open();
    rig.vote(0..16);
    rig.now = ms(5000);
    assert_eq!(rig.checked(&[0, 1]), []);
    assert_eq!(rig.put.poll_timeout(), Some(ms(5000 + 2250)));
}

#[test]
fn an_answer_that_was_not_asked_for_counts_for_nothing() {
    let mut rig = Rig::new(4, &[3]);
    assert_eq!(rig.vote(0..4), []);
    rig.open();
    for _ in 0..3 {
        assert_eq!(rig.vote(0..2), []);
    }
    assert_eq!(rig.checked(&[]), []);
    assert_eq!(rig.step(PutEvent::Submitted(Ok(HEIGHT))), []);
}

/// The liveness promise: f nodes answer as they like, round by round, and events come in any order.
#[test]
fn an_honest_client_commits_whatever_f_nodes_do() {
    const FAULTY: u32 = 8;
    for seed in 0..300 {
        let mut sampler = Sampler::new(seed, "put schedule", 0);
        let mut rig = Rig::new(20, &[19, 15, 12]);
        let mut pending = vec![PutAction::ReadClock];
        while !pending.contains(&PutAction::Finish) {
            let event = if pending.is_empty() {
                rig.now = rig.put.poll_timeout().expect("it never waits for nothing");
                PutEvent::Timeout
            } else {
                match pending.swap_remove(sampler.below(pending.len())) {
                    PutAction::ReadClock => PutEvent::Clock(CHAIN_TIME),
                    PutAction::Send(Upload { node, .. }) if node.number() >= FAULTY => {
                        PutEvent::Answered(node, Ok([0; 48]))
                    }
                    PutAction::Send(Upload { node, .. }) => match sampler.below(5) {
                        0 => continue,
                        1 => PutEvent::Answered(node, Ok([1; 48])),
                        2 => PutEvent::Answered(node, Err(Cause::Denied.because("no"))),
                        3 => PutEvent::Answered(node, Err(Cause::NotFound.because("no"))),
                        _ => PutEvent::Answered(node, Ok([0; 48])),
                    },
                    PutAction::Verify(votes) => {
                        let bad = votes.iter().filter(|vote| vote.signature != [0; 48]);
                        PutEvent::Verified {
                            bad: bad.map(|vote| vote.node).collect(),
                        }
                    }
                    PutAction::Submit => PutEvent::Submitted(Ok(HEIGHT)),
                    _ => continue,
                }
            };
            let actions = rig.step(event);
            if actions.contains(&PutAction::CancelSends) {
                pending.clear();
            }
            pending.extend(actions);
        }
        let outcome = rig.outcome();
        assert_eq!(outcome.committed, Ok(HEIGHT), "seed {seed}");
        assert!(outcome.votes >= 12, "seed {seed}");
    }
}
