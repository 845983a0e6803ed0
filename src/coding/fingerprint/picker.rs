//! Which shards to ask which nodes for: any h, and the data shards first.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use super::shard::SHARDS;
use super::sharding::Sharding;
use crate::base::{ByNode, NodeId, Position};
use crate::coding::bundle::Manifest;
use crate::coding::header::Header;
use crate::coding::seam::{Picker, Request};
use crate::coding::stock::Stock;

/// Asks each node for the shards that it should have, or for those that it has said it holds instead.
pub(super) struct ShardPicker {
    sharding: Sharding,
    /// The shards that each node should have, ascending.
    due: ByNode<Vec<u32>>,
    known: BTreeSet<u32>,
    stand_ins: BTreeMap<NodeId, StandIns>,
    /// Those that would do in place of h, if only an excerpt is wanted.
    covering: Option<BTreeSet<u32>>,
}

/// A node's word that it holds h shards in place of its own.
struct StandIns {
    indices: Vec<u32>,
    /// The most that it is asked for at once: one more than it has served. Otherwise each liar
    /// could make a retriever wait for a whole block of junk, and buffer it.
    credit: usize,
}

impl ShardPicker {
    /// A picker that knows no shard of this block yet.
    pub fn new(sharding: Sharding, header: &Header, stock: &Stock) -> Self {
        let shards_of = |seats: &[NodeId]| {
            let shards = seats.iter().map(|&seat| sharding.shard_of(header, seat));
            Vec::from_iter(BTreeSet::from_iter(shards))
        };
        let nodes = NodeId::first(sharding.shards());
        let due = match stock {
            Stock::Own(_) => nodes.map(|node| shards_of(&[node])).collect(),
            Stock::Kept(kept) => kept.values().map(|it| shards_of(&it.seats)).collect(),
        };
        Self {
            sharding,
            due,
            known: BTreeSet::new(),
            stand_ins: BTreeMap::new(),
            covering: None,
        }
    }

    /// Has it ask for these shards alone, for as long as each has a holder that can be asked.
    pub fn content_with(self, covering: &[u32]) -> Self {
        let covering = Some(covering.iter().copied().collect());
        Self { covering, ..self }
    }

    /// Requests for the covering shards that are missing. `None` unless the queue has them all.
    fn pick_covering(&self, queue: &VecDeque<NodeId>) -> Option<Vec<Request>> {
        let mut missing = self.covering.as_ref()? - &self.known;
        let mut requests = Vec::new();
        for &node in queue {
            if !self.stand_ins.contains_key(&node) {
                let wanted = self.news_of(node).filter(|index| missing.remove(index));
                requests.extend(request(node, wanted.collect()));
            }
        }
        missing.is_empty().then_some(requests)
    }

    /// Requests for any shards that would make h.
    fn pick_any(&self, queue: &VecDeque<NodeId>) -> Vec<Request> {
        let (first, rest): (Vec<NodeId>, Vec<NodeId>) = queue
            .iter()
            .partition(|&&node| self.holds_own_data_shard(node));

        let missing = self.sharding.data_shards().saturating_sub(self.known.len());
        let mut picked = BTreeSet::new();
        let mut requests = Vec::new();
        for node in first.into_iter().chain(rest) {
            let room = missing - picked.len();
            if room == 0 {
                break;
            }
            let credit = self.stand_ins.get(&node).map_or(room, |held| held.credit);
            let news = self.news_of(node).filter(|&index| picked.insert(index));
            requests.extend(request(node, news.take(room.min(credit)).collect()));
        }
        requests
    }

    /// The shards that `node` should have and that have not arrived, ascending.
    fn news_of(&self, node: NodeId) -> impl Iterator<Item = u32> {
        let stand_ins = self.stand_ins.get(&node);
        let held = stand_ins.map_or(&self.due[node], |held| &held.indices);
        let held = held.iter().copied();
        held.filter(|index| !self.known.contains(index))
    }

    /// Data shards need no decoding. A node's word on its stand-ins earns it no earlier turn.
    fn holds_own_data_shard(&self, node: NodeId) -> bool {
        let is_data = |&shard: &u32| (shard as usize) < self.sharding.data_shards();
        self.due[node].first().is_some_and(is_data) && !self.stand_ins.contains_key(&node)
    }
}

/// `None` for no shards.
fn request(node: NodeId, indices: Vec<u32>) -> Option<Request> {
    let layer = SHARDS;
    (!indices.is_empty()).then(|| Request {
        node,
        manifests: vec![Manifest { layer, indices }],
    })
}

impl Picker for ShardPicker {
    fn pick(&self, queue: &mut VecDeque<NodeId>) -> Vec<Request> {
        queue.retain(|&node| self.news_of(node).next().is_some());
        let covering = self.pick_covering(queue);
        let requests = covering.unwrap_or_else(|| self.pick_any(queue));
        let asked: BTreeSet<NodeId> = requests.iter().map(|request| request.node).collect();
        queue.retain(|node| !asked.contains(node));
        requests
    }

    fn learn(&mut self, node: NodeId, manifest: &Manifest) {
        self.known.extend(&manifest.indices);
        if let Some(held) = self.stand_ins.get_mut(&node) {
            held.credit += manifest.indices.len();
        }
    }

    fn redirect(&mut self, node: NodeId, held: &Manifest) -> bool {
        let is_believed = held.indices.len() >= self.sharding.data_shards()
            && !self.stand_ins.contains_key(&node);
        if is_believed {
            let indices = held.indices[..self.sharding.data_shards()].to_vec();
            self.stand_ins.insert(node, StandIns { indices, credit: 1 });
        }
        is_believed
    }

    fn is_complete(&self) -> bool {
        let has_come = |covering: &BTreeSet<u32>| covering.is_subset(&self.known);
        self.known.len() >= self.sharding.data_shards()
            || self.covering.as_ref().is_some_and(has_come)
    }
}
