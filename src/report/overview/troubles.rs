//! What is amiss with the nodes, in a few lines however many they are.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use super::services::NodeOverview;
use crate::base::NodeId;
use crate::base::node_set::name_nodes;
use crate::telemetry::alarms::{Alarm, Raised};

/// The most lines for one kind of trouble, but for one that names the remaining nodes.
const MAX_LINES_OF_A_KIND: usize = 4;
/// The most kinds that are shown. Nodes can make up their own.
const MAX_KINDS: usize = 16;

/// The alarms that keep a node from voting.
const AGAINST_VOTING: [Alarm; 4] = [
    Alarm::DiskFull,
    Alarm::DiskFailing,
    Alarm::NotVoting,
    Alarm::QuotaSpent,
];

/// A line for each message with the nodes that have it, the commonest first.
pub(super) fn group(messages: impl IntoIterator<Item = (NodeId, String)>) -> Vec<String> {
    let mut by_message: BTreeMap<String, Vec<NodeId>> = BTreeMap::new();
    for (node, message) in messages {
        by_message.entry(message).or_default().push(node);
    }
    let mut groups = Vec::from_iter(by_message);
    groups.sort_by_key(|(_, nodes)| (Reverse(nodes.len()), nodes[0]));
    let others = groups.split_off(groups.len().min(MAX_LINES_OF_A_KIND));
    let line =
        |(message, nodes): (String, Vec<NodeId>)| format!("{}: {message}", name_nodes(&nodes));
    let mut lines: Vec<String> = groups.into_iter().map(line).collect();

    let mut others: Vec<NodeId> = others.into_iter().flat_map(|(_, nodes)| nodes).collect();
    others.sort();
    if !others.is_empty() {
        lines.push(format!("also {}", name_nodes(&others)));
    }
    lines
}

/// Every trouble of every node, as a kind and a line. The kinds that most nodes have come first.
pub(super) fn list(nodes: &[NodeOverview]) -> Vec<(String, String)> {
    let mut by_kind: BTreeMap<String, BTreeMap<NodeId, String>> = BTreeMap::new();
    for node in nodes {
        for Raised { kind, message } in node.troubles() {
            by_kind.entry(kind).or_default().insert(node.node, message);
        }
    }
    let mut kinds = Vec::from_iter(by_kind);
    kinds.sort_by_key(|(_, messages)| Reverse(messages.len()));
    let left_out = kinds.split_off(kinds.len().min(MAX_KINDS)).len();
    let mut lines = Vec::new();
    for (kind, messages) in kinds {
        lines.extend(group(messages).into_iter().map(|line| (kind.clone(), line)));
    }
    if left_out > 0 {
        lines.push(("others".into(), format!("{left_out} more kinds of alarm")));
    }
    lines
}

impl NodeOverview {
    /// Its alarms, and what can be seen only from outside. Where the chain's word makes an alarm
    /// more exact, that takes its place.
    pub(super) fn troubles(&self) -> Vec<Raised> {
        let trouble = |kind: &str, message| Raised {
            kind: kind.into(),
            message,
        };
        let lag = self.behind.filter(|&entries| entries > 0).zip(self.height);
        let lag = lag.map(|(entries, height)| {
            format!("it is at height {height}, which is {entries} short of the chain's")
        });
        let seen = [
            ("down", self.service.error.clone()),
            (Alarm::Behind.name(), lag),
            (Alarm::LostVotes.name(), self.exposure.describe()),
        ];
        let seen = seen.map(|(kind, message)| message.map(|message| trouble(kind, message)));
        let mut troubles: Vec<Raised> = seen.into_iter().flatten().collect();
        for alarm in &self.service.condition.alarms {
            if troubles.iter().all(|trouble| trouble.kind != alarm.kind) {
                troubles.push(alarm.clone());
            }
        }
        troubles
    }

    /// Why it cannot vote, if so.
    pub(super) fn obstacle(&self) -> Option<String> {
        if self.can_vote {
            return None;
        }
        if let Some(error) = &self.service.error {
            return Some(format!("down: {error}"));
        }
        let is_obstacle = |kind: &str| AGAINST_VOTING.iter().any(|alarm| alarm.name() == kind);
        let mut alarms = self.service.condition.alarms.iter();
        Some(match alarms.find(|alarm| is_obstacle(&alarm.kind)) {
            Some(alarm) => alarm.message.clone(),
            None => "it gets no time from the chain, so it cannot vote".into(),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::Position;

    #[test]
    fn a_thousand_nodes_take_a_few_short_lines() {
        let named =
            |numbers: &[u32]| name_nodes(&Vec::from_iter(numbers.iter().copied().map(NodeId::new)));
        assert_eq!(named(&[3]), "node 3");
        assert_eq!(named(&[0, 1, 2, 7, 9, 10]), "nodes 0-2,7,9-10");

        let message = |node: NodeId| match node.number() % 2 {
            0 => (node, "the same".to_string()),
            _ => (node, format!("its own, {node}")),
        };
        let lines = group(NodeId::first(1000).map(message));
        assert_eq!(lines.len(), MAX_LINES_OF_A_KIND + 1);
        assert!(lines[0].ends_with("20,22 and 488 more: the same"));
        assert_eq!(lines[1], "node 1: its own, 1");
        assert!(lines[4].starts_with("also nodes 7,9,"));
    }
}
