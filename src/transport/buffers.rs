//! How a node or the chain divides its buffers, so that no kind of caller can starve another.

use super::budget::Budget;
use super::limits::Limits;
use super::peer::Peer;
use crate::base::Caller;

/// The budgets of one node or chain.
pub struct Buffers {
    uploads: Budget,
    answers: Budget,
    /// For all that the holders of nodes' certificates ask.
    of_nodes: Budget,
}

impl Buffers {
    /// Half of the buffer is for uploads, a quarter for answers and a quarter for other nodes. One
    /// account can hold half of either of the first two, and `faulty` nodes never all of the last.
    pub fn new(limits: &Limits, faulty: usize) -> Self {
        let bytes = limits.buffer_bytes();
        Self {
            uploads: Budget::of_bytes(bytes / 2, 2),
            answers: Budget::of_bytes(bytes / 4, 2),
            of_nodes: Budget::of_bytes(bytes / 4, (faulty + 1).max(2)),
        }
    }

    /// The budget for what `peer` sends.
    pub fn for_upload(&self, peer: &Peer) -> &Budget {
        self.unless_node(peer, &self.uploads)
    }

    /// The budget for what `peer` is sent.
    pub fn for_answer(&self, peer: &Peer) -> &Budget {
        self.unless_node(peer, &self.answers)
    }

    fn unless_node<'a>(&'a self, peer: &Peer, usual: &'a Budget) -> &'a Budget {
        match peer.caller() {
            Some(Caller::Node(_)) => &self.of_nodes,
            _ => usual,
        }
    }
}
