//! What a client remembers of the nodes from one get to the next.

use std::collections::BTreeMap;
use std::time::Duration;

use super::machine::Conduct;
use crate::base::{ByNode, NodeId};

/// How long a node is asked last after it was slow, or lacked what it had signed for.
const SLOW_FOR: Duration = Duration::from_secs(60);
/// The same after it sent something wrong.
const CAUGHT_FOR: Duration = Duration::from_secs(600);

/// The nodes that are asked only when the others are not enough. Its times count from any one
/// moment.
#[derive(Debug, Default)]
pub struct Standing {
    shunned_until: BTreeMap<NodeId, Duration>,
}

impl Standing {
    /// Takes how a get went: what each node did, and which were `slow`.
    pub fn note(&mut self, conduct: &ByNode<Conduct>, slow: &[NodeId], now: Duration) {
        self.shunned_until.retain(|_, until| *until > now);
        let caught = conduct.keys_where(|&conduct| conduct == Conduct::Caught);
        for (nodes, span) in [(slow, SLOW_FOR), (&caught, CAUGHT_FOR)] {
            for &node in nodes {
                let until = self.shunned_until.entry(node).or_default();
                *until = (*until).max(now + span);
            }
        }
    }

    /// Takes the shunned nodes out of `order`, and returns them, those soonest forgiven first.
    pub fn set_aside(&self, order: &mut Vec<NodeId>, now: Duration) -> Vec<NodeId> {
        let until = |node: &NodeId| self.shunned_until.get(node).filter(|&&until| until > now);
        let mut shunned: Vec<_> = order.extract_if(.., |node| until(node).is_some()).collect();
        shunned.sort_by_key(|node| until(node));
        shunned
    }
}
