//! What a proposal would change, in plain words.

use serde::Serialize;

use super::epochs::{Seated, add_nodes};
use crate::base::{Address, ByNode, EpochNumber, NodeId, NodeName, text};
use crate::planner::Plan;
use crate::protocol::epochs::Proposal;
use crate::protocol::{Deployment, DeploymentFile, Scheme};

/// What one deployment is like, apart from its members.
#[derive(Serialize)]
struct Terms {
    deployment: String,
    nodes: usize,
    faulty: usize,
    scheme: Scheme,
    code: Option<String>,
    seed: u64,
    guarantee: String,
    max_block_bytes: usize,
    horizon_seconds: u32,
    retention_seconds: Option<u32>,
}

impl Terms {
    fn of(file: &DeploymentFile) -> Self {
        let plan = Plan::of(file);
        let policy = file.deployment().policy();
        Self {
            deployment: file.deployment().digest().to_string(),
            nodes: plan.thresholds().nodes(),
            faulty: plan.thresholds().faulty(),
            scheme: plan.scheme(),
            code: plan
                .tree()
                .map(|tree| tree.code.replace(char::is_control, " ")),
            seed: plan.seed(),
            // Both are the proposer's words, which must not move the reader's cursor.
            guarantee: plan
                .guarantee()
                .describe(plan.thresholds())
                .replace(char::is_control, " "),
            max_block_bytes: policy.max_block_bytes,
            horizon_seconds: policy.horizon_seconds,
            retention_seconds: policy.retention_seconds,
        }
    }

    fn lines(&self) -> [(&'static str, String); 7] {
        let codes = self.code.as_ref().map(|code| format!(" on {code} codes"));
        let retention = self
            .retention_seconds
            .map(|it| format!("{it} s past their deadlines"));
        [
            (
                "committee",
                format!(
                    "{}, of which {} may be faulty",
                    text::count(self.nodes as u64, "node"),
                    self.faulty
                ),
            ),
            (
                "scheme",
                format!("{}{}", self.scheme, codes.unwrap_or_default()),
            ),
            ("seed", self.seed.to_string()),
            ("guarantee", self.guarantee.clone()),
            ("longest block", text::bytes(self.max_block_bytes as u64)),
            ("horizon", format!("{} s", self.horizon_seconds)),
            ("blocks are kept", retention.unwrap_or("for ever".into())),
        ]
    }
}

/// A proposal beside the deployment that it follows. It serialises as the JSON of `cito epoch
/// propose` and `approve`.
#[derive(Serialize)]
pub struct Changes {
    epoch: EpochNumber,
    proposal: String,
    /// With their new numbers.
    joining: Vec<Seated>,
    /// With their old numbers.
    leaving: Vec<Seated>,
    /// Those who stay at another address, with their new numbers.
    moving: Vec<Seated>,
    /// The old and the new number of each that stays under another.
    renumbered: Vec<[NodeId; 2]>,
    before: Terms,
    after: Terms,
    /// A quorum of the epoch before.
    approvals_needed: usize,
}

impl Changes {
    /// The proposal's members are at `addresses`, and those of the deployment `before` at
    /// `earlier_addresses` if that is known.
    pub fn new(
        before: &DeploymentFile,
        earlier_addresses: Option<&ByNode<Address>>,
        proposal: &Proposal,
        addresses: &ByNode<Address>,
    ) -> Self {
        let [old, new] = [before, proposal.file()].map(|file| &**file.deployment());
        let seated = |of: &Deployment, node, addresses: Option<&ByNode<Address>>| Seated {
            node,
            address: addresses.map(|addresses| addresses[node].clone()),
            key: NodeName::short_key(&of.members()[node].key),
        };
        let mut joining = Vec::new();
        let mut moving = Vec::new();
        let mut renumbered = Vec::new();
        for (node, member) in new.members().iter() {
            let Some(earlier) = old.number_of(&member.key) else {
                joining.push(seated(new, node, Some(addresses)));
                continue;
            };
            renumbered.extend((earlier != node).then_some([earlier, node]));
            if earlier_addresses.is_some_and(|it| it[earlier] != addresses[node]) {
                moving.push(seated(new, node, Some(addresses)));
            }
        }
        let leaving = old
            .members()
            .keys_where(|it| new.number_of(&it.key).is_none());
        Self {
            epoch: proposal.motion().epoch,
            proposal: proposal.digest().to_string(),
            joining,
            leaving: leaving
                .into_iter()
                .map(|it| seated(old, it, earlier_addresses))
                .collect(),
            moving,
            renumbered,
            before: Terms::of(before),
            after: Terms::of(proposal.file()),
            approvals_needed: old.thresholds().quorum(),
        }
    }

    /// What its approvers should think twice about.
    pub fn warnings(&self) -> Vec<String> {
        let is_a_leavers =
            |joiner: &&Seated| self.leaving.iter().any(|it| it.address == joiner.address);
        let sharing = self.joining.iter().filter(is_a_leavers);
        let warn = |joiner: &Seated| {
            format!(
                "{} has the address of a member that leaves. Only one of them can answer there, so \
                 the other counts toward f until the handover is complete",
                joiner.describe()
            )
        };
        sharing.map(warn).collect()
    }

    /// Who comes and goes, and then each term, with what it was if it changes.
    pub fn text(&self) -> String {
        let mut facts = Vec::new();
        add_nodes(&mut facts, "leaves", &Vec::from_iter(&self.leaving));
        add_nodes(&mut facts, "joins", &Vec::from_iter(&self.joining));
        add_nodes(&mut facts, "moves", &Vec::from_iter(&self.moving));
        if facts.is_empty() {
            facts.push(("members", "the same".into()));
        }
        if !self.renumbered.is_empty() {
            let pairs = self
                .renumbered
                .iter()
                .map(|[old, new]| format!("{old} becomes {new}"));
            facts.push(("numbers", text::list(&Vec::from_iter(pairs), 8)));
        }
        for ((label, old), (_, new)) in self.before.lines().into_iter().zip(self.after.lines()) {
            if old == new {
                facts.push((label, format!("{new} (as before)")));
            } else {
                facts.extend([(label, new), ("", format!("CHANGED from {old}"))]);
            }
        }
        facts.push(("proposal", self.proposal.clone()));
        format!(
            "Epoch {} needs the approval of {} of the {} current members. Old blocks keep their \
             commitments and their terms.\n{}",
            self.epoch,
            self.approvals_needed,
            self.before.nodes,
            text::facts(facts)
        )
    }
}
