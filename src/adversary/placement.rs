//! Which nodes of an experiment are malicious: some by their numbers, and others as the seed picks.

use std::str::FromStr;

use super::modes::{ModeError, NodeMode};
use crate::base::node_set::NodeSet;
use crate::base::{ByNode, Sampler};

/// Some nodes in one mode, written `MODE:COUNT`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Byzantine {
    /// How each of them behaves.
    pub mode: NodeMode,
    /// How many they are. [`Byzantine::place`] chooses which.
    pub count: usize,
}

impl FromStr for Byzantine {
    type Err = ModeError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (mode, count) = text.split_once(':').unwrap_or((text, ""));
        let mode = mode.parse()?;
        let Ok(count) = count.trim().parse() else {
            return Err(ModeError::Count(text.into()));
        };
        Ok(Self { mode, count })
    }
}

impl Byzantine {
    /// The mode of each of `nodes` nodes, with the malicious ones at places that `seed` sets.
    /// The groups may hold more than f nodes, but not more than there are.
    pub fn place(groups: &[Self], nodes: usize, seed: u64) -> Result<ByNode<NodeMode>, ModeError> {
        Self::place_beside(groups, ByNode::filled(nodes, None), seed)
    }

    /// The same among the nodes that are not `named`.
    fn place_beside(
        groups: &[Self],
        named: ByNode<Option<NodeMode>>,
        seed: u64,
    ) -> Result<ByNode<NodeMode>, ModeError> {
        let nodes = named.count();
        let taken = named.values().flatten().count();
        let counts = groups.iter().map(|group| group.count);
        let malicious = counts.fold(taken, usize::saturating_add);
        if malicious > nodes {
            return Err(ModeError::TooMany { malicious, nodes });
        }
        let mut drawn: Vec<NodeMode> = groups
            .iter()
            .flat_map(|group| std::iter::repeat_n(group.mode, group.count))
            .collect();
        drawn.resize(nodes - taken, NodeMode::Honest);
        Sampler::new(seed, "malicious nodes", 0).shuffle(&mut drawn);
        let mut drawn = drawn.into_iter();
        let modes = named
            .values()
            .filter_map(|mode| mode.or_else(|| drawn.next()));
        Ok(modes.collect())
    }
}

/// Groups joined by commas, each `MODE:COUNT` or `MODE@NODES`, as in `withhold@0-4,9,corrupt:3`.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Placement {
    counted: Vec<Byzantine>,
    named: Vec<(NodeMode, NodeSet)>,
}

impl FromStr for Placement {
    type Err = ModeError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let mut placement = Self::default();
        // The mode that a bare number or range continues.
        let mut naming = None;
        for part in text.split(',') {
            if let Some((mode, nodes)) = part.split_once('@') {
                let mode = mode.parse()?;
                naming = Some(mode);
                placement.named.push((mode, nodes.parse()?));
            } else if let Some(mode) = naming.filter(|_| !part.contains(':')) {
                placement.named.push((mode, part.parse()?));
            } else {
                naming = None;
                placement.counted.push(part.parse()?);
            }
        }
        Ok(placement)
    }
}

impl Placement {
    /// The mode of each of `nodes` nodes under all of these. `seed` places the counted groups among
    /// the nodes that nobody names.
    pub fn place(all: &[Self], nodes: usize, seed: u64) -> Result<ByNode<NodeMode>, ModeError> {
        let mut named = ByNode::filled(nodes, None);
        for (mode, set) in all.iter().flat_map(|placement| &placement.named) {
            for node in set.resolve(nodes)? {
                if named[node].replace(*mode).is_some_and(|was| was != *mode) {
                    return Err(ModeError::Twice(node));
                }
            }
        }
        let counted = all.iter().flat_map(|placement| &placement.counted);
        Byzantine::place_beside(&Vec::from_iter(counted.copied()), named, seed)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::node_set::in_ranges;

    fn place(text: &str) -> Result<ByNode<NodeMode>, ModeError> {
        Placement::place(&[text.parse()?], 10, 1)
    }

    #[test]
    fn named_nodes_get_their_mode_and_counted_ones_come_from_the_rest() {
        let modes = place("withhold@0-4,9,corrupt:2,honest@5,Crash@node-6").unwrap();
        let nodes_in = |wanted| in_ranges(&modes.keys_where(|&mode| mode == wanted));
        assert_eq!(nodes_in(NodeMode::Withhold), "0-4,9");
        assert_eq!(nodes_in(NodeMode::Honest), "5");
        assert_eq!(nodes_in(NodeMode::Crash), "6");
        assert_eq!(nodes_in(NodeMode::Corrupt), "7-8");
    }

    #[test]
    fn what_does_not_fit_is_refused_with_its_cause() {
        let refused = [
            ("withhold@10", "there is no node 10"),
            ("withhold@0-3,crash@3", "node 3 is given two modes"),
            ("withhold@0-8,crash:2", "11 malicious nodes"),
            ("withhold:0-4", "MODE@NODES"),
            ("withhold@", "a range such as 0-3"),
        ];
        for (text, cause) in refused {
            let error = place(text).unwrap_err().to_string();
            assert!(error.contains(cause), "{text}: {error}");
        }
    }
}
