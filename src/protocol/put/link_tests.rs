//! The put machine on slow links, stepped by hand.

use super::tests::{CHAIN_TIME, Rig, ms, to_check, uploads};
use super::{PutAction, PutEvent};
use crate::base::{NodeId, Tier};
use crate::protocol::failure::Cause;
use crate::protocol::timing::MAX_OPEN_CALLS;

/// Lets time pass up to `millis`, by when the sends have `moved` so many bytes.
fn tick(rig: &mut Rig, millis: u64, moved: u64) -> Vec<PutAction> {
    rig.now = ms(millis);
    rig.put.note_moved(moved, rig.now);
    rig.step(PutEvent::Tick)
}

#[test]
fn a_round_that_still_sends_at_half_its_deadline_takes_a_later_one_and_resends_nothing() {
    let mut rig = Rig::new(4, &[3]);
    rig.open();
    rig.vote(0..1);
    assert_eq!(tick(&mut rig, 14_000, 1_000_000), []);
    let renewal = [PutAction::ReadClockAgain];
    assert_eq!(tick(&mut rig, 15_000, 1_000_000), renewal);
    assert_eq!(rig.step(PutEvent::NoClock), []);
    assert_eq!(tick(&mut rig, 17_000, 2_000_000), renewal);

    // One has voted for the old deadline, and another does so now.
    let mut again = rig.open();
    again.extend(uploads(rig.vote(1..2)));
    assert_eq!(again.len(), 2);
    for upload in again {
        assert_eq!(upload.held, Some(Tier::CHEAPEST));
        assert_eq!(upload.deadline, CHAIN_TIME + ms(17_000 + 60_000));
    }
    assert_eq!(rig.vote(0..2), []);
    assert_eq!(uploads(rig.vote(2..3)).len(), 1);
    assert_eq!(to_check(&rig.vote(2..3)), [0, 1, 2]);
}

#[test]
fn a_round_in_which_only_votes_are_left_keeps_its_deadline() {
    let mut rig = Rig::new(4, &[3]);
    rig.open();
    tick(&mut rig, 16_000, 2_000_000);
    rig.open();
    assert_eq!(uploads(rig.vote(0..4)).len(), 4);
    assert_eq!(tick(&mut rig, 50_000, 9_000_000), []);
}

#[test]
fn a_node_cannot_have_its_share_sent_again_at_every_new_deadline() {
    let mut rig = Rig::new(4, &[3]);
    rig.open();
    for (millis, resent) in [(16_000, 1), (50_000, 0)] {
        rig.vote(0..1);
        tick(&mut rig, millis, millis * 1000);
        assert_eq!(rig.open().len(), 1);
        let sends = uploads(rig.answer(0..1, Some(Cause::NotFound)));
        assert_eq!(sends.len(), resent);
    }
}

#[test]
fn a_node_that_trickles_does_not_delay_another_try_at_one_that_failed() {
    let mut rig = Rig::new(4, &[3]);
    rig.open();
    rig.vote(0..2);
    for (millis, asked) in [(9000, 0), (10_000, 1), (20_000, 1), (30_000, 0)] {
        rig.answer(2..3, Some(Cause::Exhausted));
        assert_eq!(uploads(tick(&mut rig, millis, millis)).len(), asked);
    }
}

#[test]
fn a_cheap_tier_is_waited_for_while_its_sends_keep_a_quarter_of_the_voters_pace() {
    let mut rig = Rig::new(20, &[19, 12]);
    rig.open();
    // Each send moves 50 kB a second, and ten of them end.
    tick(&mut rig, 4000, 4_000_000);
    assert_eq!(rig.put.poll_timeout(), None);
    rig.vote(0..10);
    tick(&mut rig, 5000, 4_130_000);
    assert_eq!(rig.put.poll_timeout(), Some(ms(5000 + 2250)));
    tick(&mut rig, 6000, 4_250_000);
    assert_eq!(rig.put.poll_timeout(), Some(ms(5000 + 2250)));
}

#[test]
fn sends_that_crawl_are_cut_only_when_they_keep_others_from_starting() {
    let mut rig = Rig::new(MAX_OPEN_CALLS + 2, &[400]);
    rig.open();
    while rig.put.poll_timeout().is_some() {
        rig.wait();
    }
    assert_eq!(tick(&mut rig, 9000, 1000), []);
    assert_eq!(tick(&mut rig, 11_000, 9_000_000), []);
    let cut = [0, 1].map(NodeId::new).map(PutAction::Cancel);
    assert_eq!(tick(&mut rig, 12_000, 9_500_000), cut);
    assert_eq!(uploads(rig.answer(0..2, Some(Cause::TimedOut))).len(), 2);
    assert_eq!(tick(&mut rig, 13_000, 10_000_000), []);
}
