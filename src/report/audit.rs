//! What an audit came to.

use serde::Serialize;

use crate::base::NodeId;
use crate::base::node_set::name_nodes;
use crate::cluster::audit::{Fault, Findings, NodeFindings};

/// An audit's result. It serialises to the JSON of `cito audit`.
#[derive(Debug, Serialize)]
pub struct AuditReport {
    /// Whether no node failed, which is also so if there was no block to audit.
    pub passed: bool,
    failed: Vec<NodeId>,
    blocks: usize,
    symbols: usize,
    seed: u64,
    nodes: Vec<NodeReport>,
}

#[derive(Debug, Serialize)]
struct NodeReport {
    node: NodeId,
    passed: bool,
    #[serde(flatten)]
    found: NodeFindings,
}

impl AuditReport {
    /// The report of an audit that drew up to `symbols` symbols of each share from `seed`.
    pub fn new(findings: &Findings, symbols: usize, seed: u64) -> Self {
        let failed = findings.nodes.keys_where(|found| !found.has_passed());
        let describe = |(node, found): (NodeId, &NodeFindings)| NodeReport {
            node,
            passed: found.has_passed(),
            found: found.clone(),
        };
        Self {
            passed: failed.is_empty(),
            failed,
            blocks: findings.blocks,
            symbols,
            seed,
            nodes: findings.nodes.iter().map(describe).collect(),
        }
    }

    /// The result, then each node that failed and why, and then what was asked.
    pub fn text(&self) -> String {
        if self.blocks == 0 {
            return "Nothing to audit: no block was found that the nodes have to hold.\n".into();
        }
        let mut lines = vec![self.headline()];
        for report in &self.nodes {
            lines.extend(report.failure_lines());
        }
        let is_excused = |report: &&NodeReport| report.found.excused > 0;
        let excused = self.nodes.iter().filter(is_excused);
        let excused: Vec<NodeId> = excused.map(|report| report.node).collect();
        if !excused.is_empty() {
            lines.push(format!(
                "Not held against {}: a block that ended during the audit, that only its \
                 signers can hold, or that is still being handed over.",
                name_nodes(&excused)
            ));
        }
        lines.push(format!(
            "Audited {}, with up to {} of each share. Seed: {}.",
            count(self.blocks, "block"),
            count(self.symbols, "symbol"),
            self.seed
        ));
        lines.join("\n") + "\n"
    }

    fn headline(&self) -> String {
        let all = self.nodes.len();
        if self.passed {
            return format!("Every node passed the audit: {all} of {all}.");
        }
        format!(
            "{} of {} failed the audit: {}.",
            self.failed.len(),
            count(all, "node"),
            name_nodes(&self.failed)
        )
    }
}

impl NodeReport {
    /// A line for each of its faults, with an example below it.
    fn failure_lines(&self) -> Vec<String> {
        let node = self.node;
        let mut lines = Vec::new();
        for (&fault, tally) in &self.found.faults {
            let blocks = count(tally.blocks, "block");
            let signed = match (tally.blocks, tally.signed) {
                (_, 0) => "which it did not sign for".into(),
                (blocks, signed) if signed == blocks => "which it signed for".into(),
                (_, signed) => format!("of which it signed for {signed}"),
            };
            lines.push(match fault {
                Fault::BadData => format!("node {node} served bad data for {blocks}, {signed}"),
                Fault::Lacks => format!("node {node} lacks its share of {blocks}, {signed}"),
                Fault::Refused => format!("node {node} refused to serve {blocks}, {signed}"),
                Fault::TooSlow => format!("node {node} is too slow, and was asked no further"),
                Fault::Down => format!("node {node} is down, and was asked no further"),
            });
            let mut failures = self.found.failures.iter();
            if let Some(example) = failures.find(|failure| failure.fault == fault) {
                lines.push(format!("  {}: {}", example.commitment, example.reason));
            }
        }
        lines
    }
}

fn count(number: usize, noun: &str) -> String {
    let ending = if number == 1 { "" } else { "s" };
    format!("{number} {noun}{ending}")
}
