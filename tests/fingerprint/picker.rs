//! Which shards a retriever asks which nodes for.

use std::collections::VecDeque;

use cito::internal::base::{NodeId, Tier};
use cito::internal::coding::fingerprint::RowForm;
use cito::internal::coding::{Coding, Manifest, Picker, Stock, SymbolId};

use crate::rig::{Committed, block, every_case, manifest, sharding};

/// A picker, with its queue. Each node goes by the index of its own shard.
struct Retrieval<'a> {
    committed: &'a Committed,
    picker: Box<dyn Picker + 'a>,
    queue: VecDeque<NodeId>,
}

impl<'a> Retrieval<'a> {
    fn new(committed: &'a Committed, queued: impl IntoIterator<Item = u32>) -> Self {
        let mut retrieval = Self {
            committed,
            picker: committed
                .coding
                .picker(committed.header(), Stock::Own(Tier::CHEAPEST)),
            queue: VecDeque::new(),
        };
        retrieval.queue = queued.into_iter().map(|own| retrieval.node(own)).collect();
        retrieval
    }

    fn node(&self, own: u32) -> NodeId {
        self.committed
            .coding
            .0
            .holder_of(self.committed.header(), own)
    }

    fn own(&self, node: NodeId) -> u32 {
        self.committed
            .coding
            .0
            .shard_of(self.committed.header(), node)
    }

    /// Each node that is asked, with what it is asked for.
    fn pick(&mut self) -> Vec<(u32, Vec<u32>)> {
        let mut asked = Vec::new();
        for request in self.picker.pick(&mut self.queue) {
            let ids = request.manifests.iter().flat_map(Manifest::ids);
            asked.push((self.own(request.node), ids.map(|id| id.index).collect()));
        }
        asked
    }

    fn redirect(&mut self, own: u32, held: &[u32]) -> bool {
        self.picker.redirect(self.node(own), &manifest(held))
    }

    /// The holder of shard `own` has served these shards.
    fn learn(&mut self, own: u32, served: &[u32]) {
        self.picker.learn(self.node(own), &manifest(served));
    }

    fn queued(&self) -> Vec<u32> {
        self.queue.iter().map(|&node| self.own(node)).collect()
    }
}

/// N = 8 and h = 4.
fn eight() -> Committed {
    Committed::honest(sharding(8, 2, RowForm::Listed), &block(1, 100))
}

/// Each of these nodes, asked for its own shard.
fn each_its_own(nodes: impl IntoIterator<Item = u32>) -> Vec<(u32, Vec<u32>)> {
    nodes.into_iter().map(|own| (own, vec![own])).collect()
}

#[test]
fn the_data_shards_are_asked_for_first_wherever_they_stand_in_the_queue() {
    for (sharding, block) in every_case() {
        let honest = Committed::honest(sharding, &block);
        let all = sharding.shards() as u32;
        let needed = sharding.data_shards() as u32;
        let mut retrieval = Retrieval::new(&honest, (0..all).rev());
        assert_eq!(retrieval.pick(), each_its_own((0..needed).rev()));
        assert!(retrieval.queued().into_iter().eq((needed..all).rev()));
        for index in 0..needed {
            assert!(!retrieval.picker.is_complete());
            retrieval.learn(index, &[index]);
        }
        assert!(retrieval.picker.is_complete());
        assert_eq!(retrieval.pick(), []);
    }
}

#[test]
fn exactly_what_is_missing_is_asked_for_in_the_order_of_the_queue() {
    let honest = eight();
    let mut retrieval = Retrieval::new(&honest, [7, 0, 5, 1, 2, 4, 3, 6]);
    assert_eq!(retrieval.pick(), each_its_own([0, 1, 2, 3]));
    // A shard that comes twice counts once.
    retrieval.learn(0, &[0, 2]);
    retrieval.learn(2, &[2]);
    assert_eq!(retrieval.pick(), each_its_own([7, 5]));
    retrieval.learn(5, &[5]);
    assert_eq!(retrieval.pick(), each_its_own([4]));
    assert_eq!(retrieval.queued(), [6]);
}

#[test]
fn a_short_queue_gives_all_it_can_and_loses_the_nodes_with_nothing_to_add() {
    let honest = eight();
    let mut retrieval = Retrieval::new(&honest, [6, 1, 2]);
    retrieval.learn(1, &[1]);
    assert_eq!(retrieval.pick(), each_its_own([2, 6]));
    assert!(retrieval.queue.is_empty());
    assert_eq!(retrieval.pick(), []);
}

#[test]
fn stand_ins_are_asked_for_as_far_as_they_are_missing_and_their_holder_has_served() {
    let honest = eight();
    let mut alone = Retrieval::new(&honest, [0]);
    assert!(alone.redirect(0, &[1, 2, 5, 7]));
    for expected in [vec![1], vec![2, 5], vec![7]] {
        assert_eq!(alone.pick(), [(0, expected.clone())]);
        alone.learn(0, &expected);
        alone.queue.push_back(alone.node(0));
    }
    assert!(alone.picker.is_complete());

    // Shard 2 has come, and shard 1 is asked of its own holder, who goes first.
    let mut among_others = Retrieval::new(&honest, [0, 1, 6]);
    among_others.learn(2, &[2, 3]);
    assert!(among_others.redirect(0, &[1, 2, 5, 7]));
    assert_eq!(among_others.pick(), [(1, vec![1]), (0, vec![5])]);
    assert_eq!(among_others.queued(), [6]);
}

#[test]
fn a_node_is_believed_once_and_only_of_enough_stand_ins_and_gains_no_earlier_turn() {
    let honest = eight();
    let mut retrieval = Retrieval::new(&honest, [4, 5, 6, 7, 0]);
    assert!(!retrieval.redirect(0, &[1, 2, 3]));
    assert!(retrieval.redirect(0, &[1, 2, 3, 4, 5]));
    assert!(!retrieval.redirect(0, &[4, 5, 6, 7]));
    assert_eq!(retrieval.pick(), each_its_own([4, 5, 6, 7]));
    assert_eq!(retrieval.pick(), [(0, vec![1])]);
}

#[test]
fn what_a_block_was_decoded_from_stands_in_for_a_share_and_less_does_not() {
    let honest = eight();
    let stand_ins = honest.decode(&[1, 3, 4, 6, 7]).grounds.stand_ins.unwrap();
    assert_eq!(stand_ins, honest.bundle(&[1, 3, 4, 6]));
    let ids: Vec<SymbolId> = stand_ins.manifest.ids().collect();
    assert!(honest.coding.stands_in(&ids));
    assert!(!honest.coding.stands_in(&ids[1..]));
}
