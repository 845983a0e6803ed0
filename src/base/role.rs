//! The services of a cluster, by name.

use std::fmt;

use super::index::{NodeId, Position};
use super::node_name::NodeName;
use super::v1::names;

/// One service of a cluster. Its name is that of its folders, its container and its TLS identity.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Role {
    /// The trusted chain.
    Chain,
    /// The client service, which users know as `client`.
    Gateway,
    /// One oracle node.
    Node(NodeId),
}

impl Role {
    /// The chain, the gateway, and then the nodes.
    pub fn all(nodes: usize) -> impl Iterator<Item = Self> {
        let nodes = NodeId::first(nodes).map(Self::Node);
        [Self::Chain, Self::Gateway].into_iter().chain(nodes)
    }

    /// The role that is written as `name`.
    pub fn named(name: &str) -> Option<Self> {
        match name {
            names::CHAIN => Some(Self::Chain),
            names::GATEWAY => Some(Self::Gateway),
            _ => {
                let number = name.strip_prefix(names::NODE_PREFIX)?.parse().ok()?;
                Some(Self::Node(NodeId::new(number)))
            }
        }
    }
}

impl fmt::Display for Role {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Chain => f.write_str(names::CHAIN),
            Self::Gateway => f.write_str(names::GATEWAY),
            Self::Node(node) => write!(f, "{}{node}", names::NODE_PREFIX),
        }
    }
}

/// A service of any epoch, as its TLS certificate shows it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Caller {
    /// The trusted chain.
    Chain,
    /// The client service, or another that may put blocks.
    Writer,
    /// A node of some epoch.
    Node(NodeName),
}

impl From<Role> for Caller {
    fn from(role: Role) -> Self {
        match role {
            Role::Chain => Self::Chain,
            Role::Gateway => Self::Writer,
            Role::Node(founder) => Self::Node(founder.into()),
        }
    }
}

impl fmt::Display for Caller {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Chain => Role::Chain.fmt(f),
            Self::Writer => Role::Gateway.fmt(f),
            Self::Node(name) => name.fmt(f),
        }
    }
}
