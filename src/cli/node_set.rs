//! An argument that names several nodes: `3`, `1,4`, `0-3,7` or `all`.

use std::collections::BTreeSet;

use super::cluster_args::{check_node, parse_node};
use super::exit::Failure;
use crate::base::NodeId;
use crate::cluster::folder::Cluster;

const SYNTAX: &str = "name a node such as 3 or node-3, a range such as 0-3, \
                      several of those joined by commas, or all";

/// Nodes as they were typed. The cluster may not have them.
#[derive(Debug, Clone)]
pub enum NodeSet {
    /// Every node of the cluster.
    All,
    /// One node, with no comma and no range.
    One(NodeId),
    /// The first and the last node of each range. A range is spelled out only once it is known to
    /// fit the cluster.
    Ranges(Vec<(NodeId, NodeId)>),
}

impl NodeSet {
    /// Reads the argument, in any letter case.
    pub fn parse(text: &str) -> Result<Self, String> {
        if text.trim().eq_ignore_ascii_case("all") {
            return Ok(Self::All);
        }
        if let Ok(node) = parse_node(text) {
            return Ok(Self::One(node));
        }
        let ranges = text.split(',').map(parse_range);
        Ok(Self::Ranges(ranges.collect::<Result<_, _>>()?))
    }

    /// Each node once, in the order in which they were typed. Fails if the cluster lacks one.
    pub fn resolve(&self, cluster: &Cluster) -> Result<Vec<NodeId>, Failure> {
        let ranges = match self {
            Self::All => return Ok(cluster.deployment().members().keys().collect()),
            Self::One(node) => return Ok(vec![check_node(cluster, *node)?]),
            Self::Ranges(ranges) => ranges,
        };
        let mut seen = BTreeSet::new();
        let mut nodes = Vec::new();
        for &(first, last) in ranges {
            check_node(cluster, last)?;
            let range = (first.number()..=last.number()).map(NodeId::new);
            nodes.extend(range.filter(|&node| seen.insert(node)));
        }
        Ok(nodes)
    }
}

fn parse_range(text: &str) -> Result<(NodeId, NodeId), String> {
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
    let (first, last) = hyphens.find_map(split_at).ok_or(SYNTAX)?;
    if first > last {
        return Err(format!(
            "the range {first}-{last} runs backwards: write {last}-{first}"
        ));
    }
    Ok((first, last))
}
