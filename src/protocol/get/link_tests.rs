//! The get machine on slow links, stepped by hand.

use super::GetEvent;
use super::tests::Rig;
use crate::base::NodeId;

/// A machine, and the bytes that its fetches have moved.
struct Moving<'a> {
    rig: Rig<'a>,
    moved: u64,
}

impl Moving<'_> {
    /// It needs two of ten nodes, and has asked nodes 0 and 1.
    fn new() -> Self {
        let mut rig = Rig::new(10, 2, 0);
        assert_eq!(rig.asked(), [0, 1]);
        Self { rig, moved: 0 }
    }

    /// Lets one window pass at so many bytes a second, and returns who is asked then.
    fn window(&mut self, rate: f64) -> Vec<u32> {
        let span = self.rig.get.poll_timeout().unwrap() - self.rig.now;
        self.moved += (rate * span.as_secs_f64()) as u64;
        self.rig.get.note_moved(self.moved);
        self.rig.wait()
    }

    fn until_trial(&mut self) -> Vec<u32> {
        for _ in 0..7 {
            assert!(self.window(100e3).is_empty());
        }
        self.window(100e3)
    }
}

#[test]
fn fetches_that_move_are_left_alone_until_they_fall_behind_one_that_has_ended() {
    let mut get = Moving::new();
    for _ in 0..20 {
        assert!(get.window(8e6).is_empty());
    }
    let rig = &mut get.rig;
    rig.get.note_answer(NodeId::new(0), get.moved, rig.now);
    assert!(rig.step(GetEvent::Served, 0).is_empty());
    assert!(get.window(2.1e6).is_empty());
    assert_eq!(get.window(1.9e6), [2, 3]);
    assert_eq!(get.rig.get.slow_nodes(), [NodeId::new(1)]);
}

#[test]
fn a_trial_that_gains_nothing_is_cancelled_and_blames_nobody() {
    let mut get = Moving::new();
    assert_eq!(get.until_trial(), [2, 3]);
    assert!(get.window(150e3).is_empty());
    assert_eq!(get.rig.cancelled, [2, 3]);
    assert_eq!(get.until_trial(), [4, 5]);
    assert!(get.rig.get.slow_nodes().is_empty());
}

#[test]
fn a_trial_that_doubles_the_rate_is_kept() {
    let mut get = Moving::new();
    get.until_trial();
    assert!(get.window(250e3).is_empty() && get.rig.cancelled.is_empty());
    assert_eq!(get.rig.get.slow_nodes(), [0, 1].map(NodeId::new));
}

#[test]
fn a_trial_that_finds_nobody_else_asks_the_reserve() {
    let mut rig = Rig::with_reserve(4, 2);
    assert_eq!(rig.asked(), [0, 1]);
    let mut get = Moving { rig, moved: 0 };
    assert_eq!(get.until_trial(), [2, 3]);
}
