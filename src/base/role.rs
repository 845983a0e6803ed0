//! The services of a cluster, by name.

use std::fmt;

use super::NodeId;

/// One service of a cluster.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Chain,
    Client,
    Node(NodeId),
}

impl fmt::Display for Role {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Chain => f.write_str("chain"),
            Self::Client => f.write_str("client"),
            Self::Node(node) => write!(f, "node-{node}"),
        }
    }
}

impl Role {
    /// The chain, the client service, and then the nodes.
    pub fn all(nodes: usize) -> impl Iterator<Item = Self> {
        [Self::Chain, Self::Client]
            .into_iter()
            .chain((0..nodes as NodeId).map(Self::Node))
    }
}
