//! The get machine, stepped by hand over a toy code and over shards: no socket, no symbol and no
//! clock.

use std::collections::{BTreeSet, VecDeque};
use std::time::Duration;

use bytes::Bytes;

use super::{Conduct, Get, GetAction, GetEvent};
use crate::base::{DeploymentDigest, Layer, NodeId, Position, Sampler, Thresholds, Tier};
use crate::coding::fingerprint::{FingerprintCoding, RowForm, SHARDS, Sharding};
use crate::coding::{Coding, Header, Manifest, Picker, Request, SymbolId};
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

    fn learn(&mut self, _: NodeId, manifest: &Manifest) {
        self.known.extend(manifest.ids());
    }

    fn is_complete(&self) -> bool {
        self.known.len() >= self.needed
    }
}

/// A machine and its clock. Each step returns the nodes that are asked next.
pub(super) struct Rig<'a> {
    pub get: Get<'a>,
    pub now: Duration,
    decodes: bool,
    pub cancelled: Vec<u32>,
}

impl<'a> Rig<'a> {
    pub fn new(nodes: usize, needed: usize, length: usize) -> Self {
        let picker = Box::new(AnyFew {
            needed,
            known: BTreeSet::new(),
        });
        Self::with(picker, nodes, length)
    }

    /// It needs the first `needed` of `nodes`, and has the others in reserve.
    pub fn with_reserve(nodes: usize, needed: usize) -> Self {
        let known = BTreeSet::new();
        let picker = Box::new(AnyFew { needed, known });
        let mut order: Vec<_> = NodeId::first(nodes).collect();
        let reserve = order.split_off(needed);
        let get = Get::new(picker, nodes, order, 0, Timing::default());
        Self {
            get: get.with_reserve(reserve),
            ..Self::new(nodes, needed, 0)
        }
    }

    fn with(picker: Box<dyn Picker + 'a>, nodes: usize, length: usize) -> Self {
        let order = NodeId::first(nodes).collect();
        Self {
            get: Get::new(picker, nodes, order, length, Timing::default()),
            now: Duration::ZERO,
            decodes: false,
            cancelled: Vec::new(),
        }
    }

    pub fn asked(&mut self) -> Vec<u32> {
        let mut asked = Vec::new();
        while let Some(action) = self.get.poll_action(self.now) {
            assert!(!self.decodes, "nothing follows the decoding");
            match action {
                GetAction::Fetch(request) => asked.push(request.node.number()),
                GetAction::Cancel(node) => self.cancelled.push(node.number()),
                GetAction::Decode => self.decodes = true,
            }
        }
        asked
    }

    pub fn step(&mut self, event: fn(NodeId) -> GetEvent, node: u32) -> Vec<u32> {
        self.get.handle(event(NodeId::new(node)), self.now);
        self.asked()
    }

    /// Has `node` say that it holds these shards in place of its own.
    fn redirect(&mut self, node: u32, shards: impl IntoIterator<Item = u32>) -> Vec<u32> {
        let layer = SHARDS;
        let ids = Vec::from_iter(shards.into_iter().map(|index| SymbolId { layer, index }));
        let held = Manifest::fewest(&ids).remove(0);
        let event = GetEvent::Redirected(NodeId::new(node), held);
        self.get.handle(event, self.now);
        self.asked()
    }

    pub fn wait(&mut self) -> Vec<u32> {
        self.now = self.get.poll_timeout().expect("a timer is set");
        self.get.handle(GetEvent::Timeout, self.now);
        self.asked()
    }
}

/// An empty block in shards, and a header under which node i holds shard i.
struct Shards {
    coding: FingerprintCoding,
    header: Header,
}

impl Shards {
    fn new(nodes: usize, faulty: usize) -> Self {
        let thresholds = Thresholds::new(nodes, faulty).unwrap();
        let sharding = Sharding::new(thresholds, RowForm::Tree, None).unwrap();
        let deployment = DeploymentDigest::from_bytes([0; 32]);
        let with_root = |root: u32| Header::new(deployment, 0, Bytes::from(root.to_string()));
        let is_unrotated = |header: &Header| sharding.shard_of(header, NodeId::new(0)) == 0;
        Self {
            coding: FingerprintCoding(sharding),
            header: (0..).map(with_root).find(is_unrotated).unwrap(),
        }
    }

    fn rig(&self) -> Rig<'_> {
        let picker = self
            .coding
            .picker(&self.header, crate::coding::Stock::Own(Tier::CHEAPEST));
        Rig::with(picker, self.coding.0.shards(), 0)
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

#[test]
fn more_data_shards_than_open_calls_are_fetched_with_no_other() {
    let shards = Shards::new(2000, 400);
    let mut rig = shards.rig();
    let mut open = VecDeque::from(rig.asked());
    let mut asked = Vec::new();
    while let Some(node) = open.pop_front() {
        asked.push(node);
        open.extend(rig.step(GetEvent::Served, node));
    }
    asked.sort_unstable();
    assert!(rig.decodes);
    assert_eq!(asked, Vec::from_iter(0..1200));
}

#[test]
fn a_claim_of_stand_ins_is_tried_once_and_only_if_it_names_enough() {
    let shards = Shards::new(4, 1);
    let mut rig = shards.rig();
    assert_eq!(rig.asked(), [0, 1]);
    assert!(rig.redirect(0, [2, 3]).is_empty());
    // The nodes that have made no claim come first, and node 1 names too few.
    assert_eq!(rig.redirect(1, [0]), [2, 3, 0]);
    rig.step(GetEvent::Failed, 2);
    rig.step(GetEvent::Failed, 3);
    assert!(!rig.decodes);
    assert!(rig.redirect(0, [0, 1]).is_empty() && rig.decodes);
}

#[test]
fn f_false_claims_cost_no_wait_when_the_other_nodes_answer() {
    let shards = Shards::new(100, 33);
    let mut rig = shards.rig();
    let mut open = VecDeque::from(rig.asked());
    let mut heard = BTreeSet::new();
    while !rig.decodes {
        let node = open.pop_front().expect("it waits for nobody");
        if !heard.insert(node) {
            assert_eq!(heard.len(), 100, "a claim was tried ahead of a node");
            continue;
        }
        // The liars hold data shards, and go silent after their claim. As many others were never
        // sent their shards.
        open.extend(match node {
            0..33 => rig.redirect(node, 0..100),
            33..66 => rig.step(GetEvent::Failed, node),
            _ => rig.step(GetEvent::Served, node),
        });
    }
    let is_served = |&conduct: &Conduct| conduct == Conduct::Served;
    assert_eq!(rig.get.into_conduct().keys_where(is_served).len(), 34);
}

/// The availability promise after repairs. Only h nodes are honest, and some of those hold
/// stand-ins. Each of the others claims any shards, again and again, or goes silent at any point.
#[test]
fn it_finds_true_stand_ins_among_false_ones_in_few_rounds() {
    const NODES: usize = 40;
    const NEEDED: usize = 4;
    // Each wait doubles the request, so this many reach every node, and as many every claim.
    let most_waits = 2 * NODES.next_power_of_two().ilog2();
    let shards = Shards::new(NODES, 18);
    for seed in 0..300 {
        let mut sampler = Sampler::new(seed, "stand-ins", 0);
        let honest = sampler.distinct(NEEDED, NODES);
        let repaired = &honest[..1 + sampler.below(NEEDED)];
        let mut rig = shards.rig();
        let mut calls = [0; NODES];
        let mut has_served_stand_ins = false;
        let mut open = rig.asked();
        while !rig.decodes {
            if open.is_empty() {
                open.extend(rig.wait());
                continue;
            }
            let node = open.swap_remove(sampler.below(open.len()));
            calls[node as usize] += 1;
            let is_first_call = calls[node as usize] == 1;
            open.extend(if repaired.contains(&node) && is_first_call {
                let others = (0..NODES as u32).filter(|&index| index != node);
                rig.redirect(node, others.take(NEEDED))
            } else if honest.contains(&node) {
                has_served_stand_ins |= repaired.contains(&node);
                rig.step(GetEvent::Served, node)
            } else if sampler.below(3) > 0 {
                let count = 1 + sampler.below(2 * NEEDED);
                rig.redirect(node, sampler.distinct(count, NODES))
            } else {
                Vec::new()
            });
        }
        assert!(has_served_stand_ins, "seed {seed}");
        for liar in (0..NODES as u32).filter(|node| !honest.contains(node)) {
            assert!(calls[liar as usize] <= 2, "seed {seed}");
        }
        assert!(rig.now <= PATIENCE * most_waits, "seed {seed}");
    }
}
