//! Who a node is, whatever its number in an epoch.

use std::fmt;

use super::index::NodeId;
use super::v1::names::NODE_PREFIX;

/// A compressed public key that votes are checked by.
pub type VoteKey = [u8; 96];

/// A node for as long as it keeps its key.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum NodeName {
    /// The member with this number in the first epoch.
    Founder(NodeId),
    /// Any other, by its key.
    Joiner(VoteKey),
}

impl NodeName {
    /// The number that its logs carry. A joiner has none that lasts.
    pub fn number(self) -> Option<u32> {
        match self {
            Self::Founder(node) => Some(node.number()),
            Self::Joiner(_) => None,
        }
    }

    /// The last digits of a key, which are enough for a person to tell two apart.
    pub fn short_key(key: &VoteKey) -> String {
        hex::encode(&key[key.len() - 6..])
    }
}

impl From<NodeId> for NodeName {
    fn from(node: NodeId) -> Self {
        Self::Founder(node)
    }
}

/// What its data folder is labelled with.
impl fmt::Display for NodeName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Founder(node) => write!(f, "{NODE_PREFIX}{node}"),
            Self::Joiner(key) => write!(f, "{NODE_PREFIX}key-{}", Self::short_key(key)),
        }
    }
}
