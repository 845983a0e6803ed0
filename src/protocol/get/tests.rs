//! The get machine, stepped by hand over a toy code: no socket, no symbol and no clock.

use std::collections::{BTreeSet, VecDeque};
use std::time::Duration;

use super::{Conduct, Get, GetAction, GetEvent};
use crate::base::{Layer, NodeId, Position, Sampler};
use crate::coding::{Manifest, Picker, Request, SymbolId};
use crate::protocol::timing::{MAX_OPEN_CALLS, Timing};

/// The patience of the default timing, for an empty block.
const PATIENCE: Duration = Duration::from_millis(250);

/// Each node holds one symbol of its own, and any `needed` symbols give the block.
struct AnyFew {
    needed: usize,
    known: BTreeSet<SymbolId>,
}

impl Picker for AnyFew {
    fn pick(&self, queue: &mut VecDeque<NodeId>) -> Vec<Request> {
        let mut requests = Vec::new();
        while self.known.len() + requests.len() < self.needed {
            let Some(node) = queue.pop_front() else { break };
            let id = SymbolId {
                layer: Layer::TOP,
                index: node.number(),
            };
            if !self.known.contains(&id) {
                requests.push(Request {
                    node,
                    manifests: vec![Manifest::single(id)],
                });
            }
        }
        requests
    }

    fn learn(&mut self, manifest: &Manifest) {
        self.known.extend(manifest.ids());
    }

    fn is_complete(&self) -> bool {
        self.known.len() >= self.needed
    }
}

/// A machine and its clock. Each step returns the nodes that are asked next.
struct Rig {
    get: Get<'static>,
    now: Duration,
    decodes: bool,
}

impl Rig {
    fn new(nodes: usize, needed: usize, length: usize) -> Self {
        let picker = Box::new(AnyFew {
            needed,
            known: BTreeSet::new(),
        });
        let order = NodeId::first(nodes).collect();
        Self {
            get: Get::new(picker, nodes, order, length, Timing::default()),
            now: Duration::ZERO,
            decodes: false,
        }
    }

    fn asked(&mut self) -> Vec<u32> {
        let mut asked = Vec::new();
        while let Some(action) = self.get.poll_action(self.now) {
            assert!(!self.decodes, "nothing follows the decoding");
            match action {
                GetAction::Fetch(request) => asked.push(request.node.number()),
                GetAction::Decode => self.decodes = true,
            }
        }
        asked
    }

    fn step(&mut self, event: fn(NodeId) -> GetEvent, node: u32) -> Vec<u32> {
        self.get.handle(event(NodeId::new(node)), self.now);
        self.asked()
    }

    fn wait(&mut self) -> Vec<u32> {
        self.now = self.get.poll_timeout().expect("a timer is set");
        self.get.handle(GetEvent::Timeout, self.now);
        self.asked()
    }
}

#[test]
fn with_no_fault_it_asks_for_just_enough() {
    let mut rig = Rig::new(4, 2, 0);
    assert_eq!(rig.asked(), [0, 1]);
    assert!(rig.step(GetEvent::Served, 1).is_empty() && !rig.decodes);
    assert!(rig.step(GetEvent::Served, 0).is_empty() && rig.decodes);
    let conduct = [
        Conduct::Served,
        Conduct::Served,
        Conduct::NotAsked,
        Conduct::NotAsked,
    ];
    assert_eq!(rig.get.into_conduct().as_slice(), conduct);
}

#[test]
fn silence_doubles_the_request_at_each_timeout() {
    let mut rig = Rig::new(100, 3, 0);
    assert_eq!(rig.asked().len(), 3);
    rig.get.handle(GetEvent::Timeout, PATIENCE / 2);
    assert!(
        rig.asked().is_empty(),
        "a timeout that comes early does nothing"
    );
    for (round, calls) in [(1, 6), (2, 12), (3, 24)] {
        assert_eq!(rig.wait().len(), calls);
        assert_eq!(rig.now, PATIENCE * round);
    }
}

#[test]
fn the_time_that_picking_takes_does_not_count_against_the_nodes() {
    let mut rig = Rig::new(100, 3, 0);
    rig.asked();
    rig.get.handle(GetEvent::Timeout, PATIENCE);
    let mut now = PATIENCE;
    while rig.get.poll_action(now).is_some() {
        now += PATIENCE;
    }
    assert_eq!(now, PATIENCE * 7);
    assert_eq!(rig.get.poll_timeout(), Some(now + PATIENCE));
}

#[test]
fn a_round_that_has_ended_short_is_widened_at_once_without_those_that_failed() {
    let mut rig = Rig::new(10, 3, 0);
    rig.asked();
    assert!(rig.step(GetEvent::Caught, 0).is_empty());
    assert!(rig.step(GetEvent::Failed, 1).is_empty());
    assert_eq!(rig.step(GetEvent::Served, 2), [3, 4, 5, 6]);
    let conduct = [
        Conduct::Caught,
        Conduct::Silent,
        Conduct::Served,
        Conduct::Silent,
    ];
    assert_eq!(rig.get.into_conduct().as_slice()[..4], conduct);
}

#[test]
fn a_late_answer_still_counts_and_does_not_end_the_next_round() {
    let mut rig = Rig::new(20, 2, 0);
    rig.asked();
    assert_eq!(rig.wait(), [2, 3, 4, 5]);
    assert!(rig.step(GetEvent::Served, 0).is_empty());
    rig.step(GetEvent::Served, 1);
    assert!(rig.decodes);
    assert_eq!(rig.get.poll_timeout(), None);
    assert!(rig.step(GetEvent::Failed, 2).is_empty());
}

#[test]
fn it_gives_up_only_when_every_node_has_been_heard() {
    let mut rig = Rig::new(3, 2, 0);
    rig.asked();
    assert_eq!(rig.wait(), [2]);
    assert!(rig.wait().is_empty());
    assert_eq!(rig.get.poll_timeout(), None, "nobody is left to ask");
    rig.step(GetEvent::Served, 0);
    rig.step(GetEvent::Failed, 2);
    assert!(!rig.decodes);
    rig.step(GetEvent::Caught, 1);
    assert!(rig.decodes);
}

#[test]
fn open_calls_and_the_bytes_of_a_round_are_bounded() {
    let mut rig = Rig::new(2000, 600, 0);
    assert_eq!(rig.asked().len(), MAX_OPEN_CALLS);
    assert!(rig.wait().is_empty());
    assert_eq!(rig.step(GetEvent::Failed, 0), [MAX_OPEN_CALLS as u32]);

    let mut rig = Rig::new(100, 1, 256 << 20);
    rig.asked();
    assert_eq!([(); 4].map(|()| rig.wait().len()), [2, 4, 4, 4]);
}

/// The availability promise: the others fail, lie or stay silent, and events come in any order.
#[test]
fn it_finds_the_honest_nodes_wherever_they_stand() {
    for seed in 0..300 {
        let mut sampler = Sampler::new(seed, "get schedule", 0);
        let honest = sampler.distinct(4, 40);
        let mut rig = Rig::new(40, honest.len(), 0);
        let mut open = rig.asked();
        while !rig.decodes {
            if open.is_empty() || (rig.get.poll_timeout().is_some() && sampler.below(4) == 0) {
                open.extend(rig.wait());
                continue;
            }
            let node = open.swap_remove(sampler.below(open.len()));
            open.extend(match sampler.below(3) {
                _ if honest.contains(&node) => rig.step(GetEvent::Served, node),
                0 => rig.step(GetEvent::Caught, node),
                1 => rig.step(GetEvent::Failed, node),
                _ => Vec::new(),
            });
        }
        let served = rig
            .get
            .into_conduct()
            .keys_where(|&conduct| conduct == Conduct::Served);
        assert_eq!(served.len(), honest.len(), "seed {seed}");
    }
}
