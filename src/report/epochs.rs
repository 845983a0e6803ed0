//! How far a change of epoch has come: in a line, and as the result of `cito epoch status`.

use serde::Serialize;

use crate::base::node_set::in_ranges;
use crate::base::{Address, EpochNumber, NodeId, NodeName, text};
use crate::chain::EpochStatus;
use crate::cluster::folder::Cluster;
use crate::planner::Plan;
use crate::protocol::Scheme;
use crate::protocol::epochs::{Epoch, Stage};
use crate::transport::Connector;

/// The most members that the text lists one by one.
const MOST_LISTED: usize = 32;

/// Where the epochs stand. Its fields are JSON that scripts rely on.
#[derive(Debug, Clone, Serialize)]
pub struct Progress {
    /// The epoch that was admitted last.
    pub epoch: EpochNumber,
    /// The one that puts go to.
    pub current: EpochNumber,
    stage: Stage,
    /// Whether nothing is under way, by the word of a chain that knows.
    pub complete: bool,
    /// The newest epoch's.
    quorum: usize,
    /// Its members that have given the report which it waits for.
    reported: Vec<NodeId>,
    /// The others.
    missing: Vec<NodeId>,
    /// How long the epoch before still takes certificates.
    seconds_to_horizon: Option<u64>,
    /// All that in a line, for people.
    pub summary: String,
}

impl Progress {
    /// By what the chain has said.
    pub fn of(status: &EpochStatus) -> Self {
        let register = &status.register;
        let newest = register.newest();
        let stage = register.stage();
        let is_missing = |node: &NodeId| status.reported.binary_search(node).is_err();
        let everyone = newest.deployment.members().keys();
        let left = register
            .closing_time()
            .and_then(|closing| closing.since(status.now));
        let left = left.filter(|_| stage == Stage::HandingOver);
        let mut progress = Self {
            epoch: newest.number,
            current: register.current().number,
            stage,
            complete: stage == Stage::Complete && status.is_checked,
            quorum: newest.deployment.thresholds().quorum(),
            reported: status.reported.clone(),
            missing: everyone
                .filter(|it| newest.proposal.is_some() && is_missing(it))
                .collect(),
            seconds_to_horizon: left.map(|left| left.as_millis().div_ceil(1000) as u64),
            summary: String::new(),
        };
        progress.summary = progress.describe();
        if !status.is_checked && newest.proposal.is_some() {
            progress.summary += "; the chain is checking its log, and may not know of every epoch";
        }
        progress
    }

    fn describe(&self) -> String {
        let Self {
            epoch,
            current,
            quorum,
            ..
        } = self;
        let count = format!(
            "{} of its {} members",
            self.reported.len(),
            self.reported.len() + self.missing.len()
        );
        let missing = match &self.missing[..] {
            [] => String::new(),
            [one] => format!("; missing: node {one}"),
            several => format!("; missing: nodes {}", in_ranges(several)),
        };
        match (self.stage, self.seconds_to_horizon) {
            _ if *epoch == EpochNumber::FIRST => {
                "epoch 1 is current, and no other has been admitted".into()
            }
            (Stage::Pending, _) => format!(
                "epoch {epoch} is pending, and puts go to epoch {current}: {count} are up, and it \
                 needs {quorum}{missing}"
            ),
            (Stage::HandingOver, Some(seconds)) => format!(
                "epoch {epoch} is current, and its handover is under way: the epoch before takes \
                 certificates for {seconds} s more, and only then can members report"
            ),
            (Stage::HandingOver, None) => format!(
                "epoch {epoch} is current, and its handover is under way: {count} hold their \
                 seats, and it needs {quorum}{missing}"
            ),
            (Stage::Complete, _) if self.reported.len() < *quorum => format!(
                "epoch {epoch} is current, and its handover is complete: {count} have said so \
                 again since the chain's start{missing}"
            ),
            (Stage::Complete, _) => format!(
                "epoch {epoch} is current, and its handover is complete: {count} hold their \
                 seats{missing}"
            ),
        }
    }
}

/// One node of one epoch.
#[derive(Debug, Clone, Serialize)]
pub struct Seated {
    pub(super) node: NodeId,
    pub(super) address: Option<Address>,
    /// The last digits of its vote key.
    pub(super) key: String,
}

impl Seated {
    /// As in "node 3 at 10.0.0.5:7400, key 0a1b2c3d4e5f".
    pub(super) fn describe(&self) -> String {
        let place = self.address.as_ref().map(|it| format!(" at {it}"));
        format!(
            "node {}{}, key {}",
            self.node,
            place.unwrap_or_default(),
            self.key
        )
    }
}

/// Adds a line for each of the first few `nodes`, with `label` before the first.
pub(super) fn add_nodes(facts: &mut Vec<(&str, String)>, label: &'static str, nodes: &[&Seated]) {
    let mut lines: Vec<String> = nodes
        .iter()
        .take(MOST_LISTED)
        .map(|it| it.describe())
        .collect();
    if nodes.len() > MOST_LISTED {
        lines.push(format!("and {} more", nodes.len() - MOST_LISTED));
    }
    let labels = std::iter::once(label).chain(std::iter::repeat(""));
    facts.extend(labels.zip(lines));
}

#[derive(Serialize)]
struct EpochRow {
    epoch: EpochNumber,
    deployment: String,
    scheme: Scheme,
    nodes: usize,
    faulty: usize,
}

/// The result of `cito epoch status`.
#[derive(Serialize)]
pub struct EpochReport {
    /// Where the epochs stand.
    #[serde(flatten)]
    pub progress: Progress,
    /// The newest epoch's.
    members: Vec<Seated>,
    /// Those of the epoch before it that it lacks, with their numbers there.
    leavers: Vec<Seated>,
    epochs: Vec<EpochRow>,
}

impl EpochReport {
    /// By what the chain of `cluster` has said. `connector` knows where the founders are.
    pub fn new(cluster: &Cluster, connector: &Connector, status: &EpochStatus) -> Self {
        let register = &status.register;
        let members_of = |epoch: &Epoch| {
            let addresses = connector.to(epoch).addresses.nodes;
            let members = epoch.deployment.members().iter();
            Vec::from_iter(members.map(|(node, member)| {
                let seated = Seated {
                    node,
                    address: Some(addresses[node].clone()),
                    key: NodeName::short_key(&member.key),
                };
                (member.key, seated)
            }))
        };
        let newest = register.newest();
        let mut leavers = register
            .epochs()
            .nth_back(1)
            .map_or(Vec::new(), |it| members_of(&it));
        leavers.retain(|(key, _)| newest.deployment.number_of(key).is_none());
        let row = |epoch: Epoch| {
            let digest = epoch.deployment.digest();
            EpochRow {
                epoch: epoch.number,
                deployment: digest.to_string(),
                scheme: Plan::of(&cluster.file_of(digest)).scheme(),
                nodes: epoch.deployment.thresholds().nodes(),
                faulty: epoch.deployment.thresholds().faulty(),
            }
        };
        Self {
            progress: Progress::of(status),
            members: members_of(&newest).into_iter().map(|(_, it)| it).collect(),
            leavers: leavers.into_iter().map(|(_, it)| it).collect(),
            epochs: register.epochs().map(row).collect(),
        }
    }

    /// The line, who is missing and who leaves, and then every epoch.
    pub fn text(&self) -> String {
        let progress = &self.progress;
        let mut facts = Vec::new();
        let is_missing = |member: &&Seated| progress.missing.binary_search(&member.node).is_ok();
        if progress.seconds_to_horizon.is_none() {
            let missing = Vec::from_iter(self.members.iter().filter(is_missing));
            add_nodes(&mut facts, "missing", &missing);
            if !missing.is_empty() && progress.stage == Stage::HandingOver {
                facts.push(("", "`cito status` has their alarms".into()));
            }
        }
        let label = if progress.complete {
            "may stop"
        } else {
            "must stay"
        };
        add_nodes(&mut facts, label, &Vec::from_iter(&self.leavers));

        let mut rows = vec![text::row(["epoch", "N", "f", "scheme", "deployment"])];
        for row in &self.epochs {
            let mut cells = text::row([row.epoch.number() as usize, row.nodes, row.faulty]);
            cells.extend([row.scheme.to_string(), row.deployment.clone()]);
            rows.push(cells);
        }
        format!(
            "{}\n{}\n{}",
            progress.summary,
            text::facts(facts),
            text::table(&rows, 0..3)
        )
    }
}
