//! Nodes as people name them: `3`, `1,4`, `0-3,7` or `all`.

use std::collections::BTreeSet;
use std::str::FromStr;

use super::index::{NodeId, Position};

/// Why a text names no nodes, or none that there are.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum NodeSetError {
    /// It is not one node.
    #[error("a node is a number from 0, such as 3 or node-3")]
    NoNode,
    /// It is no list of nodes and ranges.
    #[error(
        "name a node such as 3 or node-3, a range such as 0-3, several of those joined by commas, \
         or all"
    )]
    Syntax,
    /// The first of a range comes after the last.
    #[error("the range {0}-{1} runs backwards: write {1}-{0}")]
    Backwards(NodeId, NodeId),
    /// The committee is too small to have this node.
    #[error("there is no node {node}: the nodes are 0 to {last}")]
    Beyond {
        /// The node that was named.
        node: NodeId,
        /// The committee's last.
        last: NodeId,
    },
}

/// Reads `3` or `node-3`, in any letter case. [`check_node`] tells whether there is such a node.
pub fn parse_node(text: &str) -> Result<NodeId, NodeSetError> {
    let lower = text.trim().to_ascii_lowercase();
    let number = lower.strip_prefix("node-").unwrap_or(&lower);
    let number = number.parse().or(Err(NodeSetError::NoNode))?;
    Ok(NodeId::new(number))
}

/// Gives `node` back if a committee of `nodes`, one or more, has it.
pub fn check_node(node: NodeId, nodes: usize) -> Result<NodeId, NodeSetError> {
    let last = NodeId::at(nodes - 1);
    if node > last {
        return Err(NodeSetError::Beyond { node, last });
    }
    Ok(node)
}

/// Nodes as they were typed, in any letter case. The cluster may not have them.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum NodeSet {
    /// Every node of the cluster.
    All,
    /// One node, with no comma and no range.
    One(NodeId),
    /// The first and the last node of each range. A range is spelled out only once it is known to
    /// fit the cluster.
    Ranges(Vec<(NodeId, NodeId)>),
}

impl FromStr for NodeSet {
    type Err = NodeSetError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        if text.trim().eq_ignore_ascii_case("all") {
            return Ok(Self::All);
        }
        if let Ok(node) = parse_node(text) {
            return Ok(Self::One(node));
        }
        let ranges = text.split(',').map(parse_range);
        Ok(Self::Ranges(ranges.collect::<Result<_, _>>()?))
    }
}

impl NodeSet {
    /// Each node once, in the order in which they were typed. Fails if a committee of `nodes`
    /// lacks one.
    pub fn resolve(&self, nodes: usize) -> Result<Vec<NodeId>, NodeSetError> {
        let ranges = match self {
            Self::All => return Ok(NodeId::first(nodes).collect()),
            Self::One(node) => return Ok(vec![check_node(*node, nodes)?]),
            Self::Ranges(ranges) => ranges,
        };
        let mut seen = BTreeSet::new();
        let mut named = Vec::new();
        for &(first, last) in ranges {
            check_node(last, nodes)?;
            if named.len() < nodes {
                let range = (first.number()..=last.number()).map(NodeId::new);
                named.extend(range.filter(|&node| seen.insert(node)));
            }
        }
        Ok(named)
    }
}

fn parse_range(text: &str) -> Result<(NodeId, NodeId), NodeSetError> {
    if let Ok(node) = parse_node(text) {
        return Ok((node, node));
    }
    // A node's own name has a hyphen too, as in `node-0-node-3`.
    let split_at = |(hyphen, _): (usize, &str)| {
        let first = parse_node(&text[..hyphen]).ok()?;
        let last = parse_node(&text[hyphen + 1..]).ok()?;
        Some((first, last))
    };
    let mut hyphens = text.match_indices('-').take(2);
    let (first, last) = hyphens.find_map(split_at).ok_or(NodeSetError::Syntax)?;
    if first > last {
        return Err(NodeSetError::Backwards(first, last));
    }
    Ok((first, last))
}

/// The shortest way to write these nodes, such as `0-3,7`. It is empty for none.
pub fn in_ranges(nodes: &[NodeId]) -> String {
    let ascending = Vec::from_iter(BTreeSet::from_iter(nodes.iter().map(|node| node.number())));
    let write = |run: &[u32]| match run {
        [first, .., last] => format!("{first}-{last}"),
        _ => run[0].to_string(),
    };
    let runs = ascending.chunk_by(|&a, &b| a + 1 == b);
    runs.map(write).collect::<Vec<_>>().join(",")
}

/// As in `node 3` or `nodes 0-3,7`, for a message. Past a few ranges it only counts the rest.
pub fn name_nodes(nodes: &[NodeId]) -> String {
    const NAMED_RANGES: usize = 12;
    let ascending = Vec::from_iter(BTreeSet::from_iter(nodes.iter().copied()));
    let runs = ascending.chunk_by(|a, b| a.number() + 1 == b.number());
    let (named, rest) = ascending.split_at(runs.take(NAMED_RANGES).map(<[_]>::len).sum());
    match (named, rest.len()) {
        ([], _) => "no node".into(),
        ([node], _) => format!("node {node}"),
        (_, 0) => format!("nodes {}", in_ranges(named)),
        (_, more) => format!("nodes {} and {more} more", in_ranges(named)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn nodes_are_written_in_ranges_that_read_again() {
        let set: NodeSet = "9, 0-2,Node-3,7,1".parse().unwrap();
        assert_eq!(in_ranges(&set.resolve(10).unwrap()), "0-3,7,9");
        assert!(matches!(set.resolve(9), Err(NodeSetError::Beyond { .. })));
    }
}
