//! The overview for people: whether a put could commit, a few facts, what is amiss, and the nodes.

use std::collections::BTreeSet;

use super::facts::Overview;
use super::services::{BlockOverview, NodeOverview, Service};
use super::troubles::{self, group};
use crate::base::node_set::name_nodes;
use crate::base::{EpochNumber, Height, NodeId, Time, text};

/// The most nodes in the table, unless all are asked for.
const MAX_ROWS: usize = 32;

/// Which nodes of a large committee get a row in the table.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Rows {
    /// The first few of those with which something is amiss.
    Troubled,
    /// Every one.
    All,
}

impl Overview {
    /// For people. Its length does not grow with the committee, unless `rows` asks for that.
    pub fn text(&self, rows: Rows) -> String {
        let parts = [
            self.verdict(),
            self.facts(),
            self.troubles(),
            self.node_table(rows),
        ];
        let parts: Vec<String> = parts.into_iter().filter(|part| !part.is_empty()).collect();
        parts.join("\n")
    }

    fn verdict(&self) -> String {
        if self.ready {
            return "ready: a put could commit\n".into();
        }
        let reasons = self.reasons.join("\n  ");
        format!("not ready: a put could not commit\n  {reasons}\n")
    }

    fn facts(&self) -> String {
        let height = self.height.unwrap_or(Height::EMPTY);
        let chain = self.chain.service.describe(&format!(", height {height}"));
        let mut facts = vec![
            ("deployment", self.deployment.clone()),
            ("guarantee", self.guarantee.clone()),
            ("chain", chain),
        ];
        let later = self
            .epochs
            .as_ref()
            .filter(|it| it.epoch > EpochNumber::FIRST);
        facts.extend(later.map(|progress| ("epoch", progress.summary.clone())));
        if let Some(millis) = self.time {
            let moment = text::moment(Time::from_millis(millis));
            facts.push(("time", format!("{moment} by the chain's clock")));
        }
        facts.push(("client", self.gateway.describe("")));
        let nodes = format!(
            "{} of {} up, of which {} can vote; a quorum is {}",
            self.nodes_up,
            self.nodes.len(),
            self.nodes_voting,
            self.quorum
        );
        facts.push(("nodes", nodes));
        let up = self.nodes.iter().filter(|node| node.service.up);
        let versions = group(up.map(|node| (node.node, node.service.version())));
        facts.extend(versions.into_iter().map(|line| ("", line)));
        facts.extend(self.describe_block().map(|block| ("block", block)));
        if self.asked_about.is_some() {
            let holding = self.nodes.iter().filter(|node| node.held_symbols > Some(0));
            let holders: Vec<NodeId> = holding.map(|node| node.node).collect();
            facts.push(("held by", name_nodes(&holders)));
        }
        text::facts(facts)
    }

    fn describe_block(&self) -> Option<String> {
        let error = self.block_error.as_ref().map(ToString::to_string);
        let has_epochs = self
            .epochs
            .as_ref()
            .is_some_and(|it| it.current > EpochNumber::FIRST);
        let describe = |block: &BlockOverview| match block.epoch.filter(|_| has_epochs) {
            Some(epoch) => format!("{}, in epoch {epoch}", block.describe()),
            None => block.describe(),
        };
        self.block.as_ref().map(describe).or(error)
    }

    fn troubles(&self) -> String {
        let mut lines = Vec::new();
        for alarm in &self.chain.service.condition.alarms {
            lines.push((alarm.kind.clone(), format!("chain: {}", alarm.message)));
        }
        if !self.cannot_vote.is_empty() {
            lines.push(("cannot vote".into(), name_nodes(&self.cannot_vote)));
        }
        lines.extend(troubles::list(&self.nodes));
        let rows = lines.into_iter().map(|(kind, line)| vec![kind, line]);
        text::table(&Vec::from_iter(rows), 0..0)
    }

    fn node_table(&self, rows: Rows) -> String {
        let mut shown: Vec<&NodeOverview> = self.nodes.iter().collect();
        if rows == Rows::Troubled && shown.len() > MAX_ROWS {
            shown.retain(|node| !node.can_vote || !node.troubles().is_empty());
            shown.truncate(MAX_ROWS);
        }
        let note = match self.nodes.len() - shown.len() {
            0 => String::new(),
            hidden => format!("{hidden} nodes are not listed: --all lists every one\n"),
        };
        if shown.is_empty() {
            return note;
        }

        let mut head = text::row(["node", "address", "shares", "stored", "uncommitted"]);
        if self.asked_about.is_some() {
            head.push("symbols held".into());
        }
        let figure_columns = 2..head.len();
        head.push("state".into());
        let mut rows = vec![head];
        for node in shown {
            let mut row = vec![
                node.node.to_string(),
                node.service.address.to_string(),
                or_dash(node.shares),
                or_dash(node.stored_bytes.map(text::bytes)),
                or_dash(node.uncommitted_bytes.map(text::bytes)),
            ];
            if self.asked_about.is_some() {
                row.push(or_dash(node.held_symbols));
            }
            row.push(node.describe());
            rows.push(row);
        }
        text::table(&rows, figure_columns) + &note
    }
}

fn or_dash(figure: Option<impl ToString>) -> String {
    figure.map_or("-".into(), |figure| figure.to_string())
}

impl Service {
    fn version(&self) -> String {
        match &self.condition.version {
            Some(version) => format!("version {version}"),
            None => "release 1".into(),
        }
    }

    /// `detail` follows the address of one that is up.
    fn describe(&self, detail: &str) -> String {
        match &self.error {
            Some(error) => format!("down: {error}"),
            None => format!("up at {}{detail}, {}", self.address, self.version()),
        }
    }
}

impl NodeOverview {
    fn describe(&self) -> String {
        if let Some(error) = &self.service.error {
            return format!("down: {error}");
        }
        let kinds: BTreeSet<String> = self.troubles().into_iter().map(|it| it.kind).collect();
        let mut words = vec!["up".to_string()];
        words.extend(self.mode.clone());
        words.extend(kinds);
        words.join(", ")
    }
}

impl BlockOverview {
    fn describe(&self) -> String {
        match (self.height, self.length, self.signers) {
            (Some(height), Some(length), Some(signers)) => format!(
                "{}: {}, certified by {signers} nodes at height {height}",
                self.state.name(),
                text::bytes(length as u64)
            ),
            _ => format!(
                "{}: the chain does not know this commitment",
                self.state.name()
            ),
        }
    }
}
