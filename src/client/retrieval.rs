//! What a retrieval comes to.

use std::collections::BTreeSet;
use std::fmt;
use std::time::Duration;

use super::calls::CallTimes;
use super::ledger::Fetched;
use super::roster::Roster;
use crate::base::node_set::name_nodes;
use crate::base::{ByLayer, ByNode, Height, NodeId};
use crate::coding::{Grounds, IncorrectCodingProof, Origin, Verdict};
use crate::protocol::SlowLink;
use crate::protocol::get::Conduct;

/// What a retrieval came to. Nodes have their numbers in the current epoch, whichever the block's is.
#[derive(Debug, Clone)]
pub struct Retrieval {
    /// The block, or why not.
    pub verdict: Verdict,
    /// What a block was decoded from.
    pub grounds: Grounds,
    /// How each symbol was come by, for reports. Empty if the chain had a proof already.
    pub origins: ByLayer<Vec<Origin>>,
    /// What each node did.
    pub conduct: ByNode<Conduct>,
    /// Those that were late or failed, and did not serve after that.
    pub slow: Vec<NodeId>,
    /// Those that said that they lack the block.
    pub lacking: Vec<NodeId>,
    /// The bytes that passed between the client and each node.
    pub fetched: ByNode<Fetched>,
    /// The same for all who are leaving the committee, together.
    pub from_leavers: Fetched,
    /// The bytes on the client's sockets to the chain.
    pub chain_wire: u64,
    /// Where the chain marked the block invalid, if it has.
    pub invalid_at: Option<Height>,
    /// Whether the block's retention had ended, which explains a stall.
    pub expired: bool,
    /// The client's own link, if that explains a stall.
    pub slow_link: Option<SlowLink>,
    /// When each node was called.
    pub calls: CallTimes,
    /// How long the nodes were asked for symbols.
    pub fetching: Duration,
    /// How long it took to decode them after that.
    pub decoding: Duration,
}

impl Retrieval {
    /// A retrieval that asked none of the `nodes`, since the chain had this proof.
    pub(super) fn from_chain(
        proof: IncorrectCodingProof,
        invalid_at: Option<Height>,
        nodes: usize,
    ) -> Self {
        Self {
            verdict: Verdict::IncorrectCoding(proof.into()),
            grounds: Grounds::default(),
            origins: ByLayer::default(),
            conduct: ByNode::filled(nodes, Conduct::NotAsked),
            fetched: ByNode::filled(nodes, Fetched::default()),
            from_leavers: Fetched::default(),
            slow: Vec::new(),
            lacking: Vec::new(),
            chain_wire: 0,
            invalid_at,
            expired: false,
            slow_link: None,
            calls: CallTimes::default(),
            fetching: Duration::ZERO,
            decoding: Duration::ZERO,
        }
    }

    /// One that is by the sources of `roster`, by the current epoch's members.
    pub(super) fn by_members(mut self, roster: &Roster) -> Self {
        let nodes = roster.nodes();
        if roster.sources() == nodes {
            return self;
        }
        let mut conduct = ByNode::filled(nodes, Conduct::NotAsked);
        let mut fetched = ByNode::filled(nodes, Fetched::default());
        for (source, &did) in self.conduct.iter() {
            let bytes = match roster.number_of(source) {
                Some(node) => {
                    conduct[node] = std::cmp::max_by_key(conduct[node], did, |&it| weight(it));
                    &mut fetched[node]
                }
                None => &mut self.from_leavers,
            };
            *bytes = Fetched::sum([&*bytes, &self.fetched[source]]);
        }
        let numbers = |sources: &[NodeId]| {
            let nodes = sources
                .iter()
                .filter_map(|&source| roster.number_of(source));
            Vec::from_iter(BTreeSet::from_iter(nodes))
        };
        Self {
            conduct,
            fetched,
            slow: numbers(&self.slow),
            lacking: numbers(&self.lacking),
            calls: self.calls.merged(nodes, |source| roster.number_of(source)),
            ..self
        }
    }

    /// The bytes that passed between the client and all nodes.
    pub fn fetched_in_all(&self) -> Fetched {
        Fetched::sum(self.fetched.values().chain([&self.from_leavers]))
    }

    /// Who gave nothing, which is what explains a stall.
    pub fn unhelpful(&self) -> Unhelpful {
        let said_so = BTreeSet::from_iter(&self.lacking);
        let gave_nothing = self.conduct.keys_where(|&did| did == Conduct::Silent);
        let (lacking, silent) = gave_nothing.iter().partition(|node| said_so.contains(node));
        Unhelpful {
            silent,
            lacking,
            caught: self.caught(),
        }
    }

    /// The nodes that served data that does not verify, ascending.
    pub fn caught(&self) -> Vec<NodeId> {
        self.conduct
            .keys_where(|&conduct| conduct == Conduct::Caught)
    }
}

/// The nodes that were asked for symbols and gave none, by what they did. Each list is ascending.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Unhelpful {
    /// They could not be reached, refused, or were too slow.
    pub silent: Vec<NodeId>,
    /// They said that they lack the block.
    pub lacking: Vec<NodeId>,
    /// They sent something that does not verify.
    pub caught: Vec<NodeId>,
}

/// A clause for each list that has nodes, and nothing if none has.
impl fmt::Display for Unhelpful {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let groups = [
            (&self.silent, "did not answer"),
            (&self.lacking, "claimed not to have the block"),
            (&self.caught, "sent bad data"),
        ];
        let with_nodes = groups.iter().filter(|(nodes, _)| !nodes.is_empty());
        let clauses = with_nodes.map(|(nodes, deed)| format!("{} {deed}", name_nodes(nodes)));
        f.write_str(&Vec::from_iter(clauses).join("; "))
    }
}

/// Which of two things that one node did says more of it.
fn weight(conduct: Conduct) -> u8 {
    match conduct {
        Conduct::NotAsked => 0,
        Conduct::Silent => 1,
        Conduct::Spare => 2,
        Conduct::Served => 3,
        Conduct::Caught => 4,
    }
}
