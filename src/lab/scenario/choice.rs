//! The nodes that an adversary picks once a block has been committed.

use super::record::named;
use super::selector::Adaptive;
use super::step::Planned;
use crate::adversary::NodeMode;
use crate::adversary::adaptive::worst_nodes;
use crate::base::{ByNode, NodeId};
use crate::protocol::Certificate;
use crate::transport::offload;

/// What an adversary knows of a block on the chain.
pub(super) struct Commit {
    /// Which of the scenario's deployments it is of.
    pub deployment: usize,
    pub certificate: Certificate,
    /// The nodes that took their shares in its put, ascending.
    pub holders: Vec<NodeId>,
}

/// The nodes that a step acts on.
#[derive(Default)]
pub(super) struct Choice {
    /// Ascending.
    pub nodes: Vec<NodeId>,
    /// Which they are and why, unless the file gives their numbers.
    pub account: Option<String>,
}

impl Choice {
    /// Nodes that the file gives by number.
    pub fn listed(nodes: Vec<NodeId>) -> Self {
        let account = None;
        Self { nodes, account }
    }

    /// The first `count` of `nodes`, or all of them.
    pub fn among(mut nodes: Vec<NodeId>, count: Option<usize>) -> Self {
        nodes.truncate(count.unwrap_or(usize::MAX));
        let mut account = named(&nodes);
        if let Some(count) = count.filter(|&count| count > nodes.len()) {
            account += &format!(" (only {} of the {count} asked for)", nodes.len());
        }
        let account = Some(account);
        Self { nodes, account }
    }
}

/// Picks among nodes that are in these `modes` now.
pub(super) async fn choose(
    rule: &Adaptive,
    commit: &Commit,
    planned: &Planned,
    modes: ByNode<NodeMode>,
) -> Choice {
    let Certificate { header, tier, .. } = &commit.certificate;
    match *rule {
        Adaptive::Signers { count } => Choice::among(commit.certificate.signers().collect(), count),
        Adaptive::Holders {
            ref carriers,
            do_hold,
            count,
        } => {
            let coding = planned.file.deployment().coding();
            let holds = |node| coding.share(header, node, *tier).has_any(carriers);
            let meant = modes.keys().filter(|&node| holds(node) == do_hold);
            Choice::among(meant.collect(), count)
        }
        Adaptive::Worst(count) => {
            let mut serving = commit.holders.clone();
            serving.retain(|&node| modes[node] == NodeMode::Honest);
            let plan = planned.plan.clone();
            let tier = *tier;
            let (nodes, aim) = offload(move || worst_nodes(&plan, tier, &serving, count)).await;
            let mut choice = Choice::among(nodes, Some(count));
            if let Some(aim) = aim.filter(|aim| !aim.stopping_set.is_empty()) {
                *choice.account.get_or_insert_default() += &format!("; aimed at {aim}");
            }
            choice
        }
    }
}
