//! From an `epoch` step's table to a proposal that every member has approved.

use std::sync::Arc;
use std::time::Duration;

use super::keys::{Keys, Mistake};
use super::pipes::Pipes;
use super::step::{EpochChange, Joiner};
use crate::base::node_set::NodeSet;
use crate::base::{ByNode, DeploymentDigest, EpochNumber, NodeId, Position, Role};
use crate::cluster::options::PlanOptions;
use crate::cluster::proposing::deploy_after;
use crate::lab::cluster::seeded_key;
use crate::protocol::epochs::{Approval, Card, Contact, Proposal, Submission};
use crate::protocol::{DeploymentFile, SecretKey};

/// Each simulated node keeps every other's address. Those who join count too.
pub(super) const MAX_SIMULATED_NODES: usize = 2000;
/// The most epochs of a scenario. Each is planned before anything runs.
const MAX_EPOCHS: usize = 50;
/// How long a handover may take beyond its horizon, unless the step says.
const USUAL_PATIENCE: Duration = Duration::from_secs(600);

/// The committee as the steps so far leave it.
pub(super) struct Succession {
    seed: u64,
    epoch: EpochNumber,
    file: DeploymentFile,
    members: ByNode<(SecretKey, Contact)>,
    /// Of every epoch so far.
    digests: Vec<DeploymentDigest>,
    /// How many nodes there have been.
    pub hosts: usize,
}

impl Succession {
    /// The first epoch, whose nodes have these `keys`, drawn from `seed`.
    pub fn new(file: DeploymentFile, keys: &ByNode<SecretKey>, seed: u64) -> Self {
        let founder = |(node, key): (NodeId, &SecretKey)| (key.clone(), Contact::Founder(node));
        Self {
            seed,
            epoch: EpochNumber::FIRST,
            members: keys.iter().map(founder).collect(),
            digests: vec![file.deployment().digest()],
            file,
            hosts: keys.count(),
        }
    }

    /// Moves on by the step that `keys` describe. Members keep their numbers: a larger committee adds
    /// to the end, and a smaller one drops from there.
    pub fn read(&mut self, keys: &Keys) -> Result<EpochChange, Mistake> {
        let epoch = self.epoch.next();
        if keys.get("epoch")? != Some(epoch.number()) {
            return Err(keys.mistake(
                "epoch",
                format!("the next epoch is {epoch}: write epoch = {epoch}"),
            ));
        }
        if self.digests.len() == MAX_EPOCHS {
            return Err(keys.mistake(
                "epoch",
                format!("a scenario has at most {MAX_EPOCHS} epochs"),
            ));
        }
        let before = self.members.count();
        let nodes: usize = keys.get("nodes")?.unwrap_or(before);
        if !(1..=MAX_SIMULATED_NODES).contains(&nodes) {
            let reason = format!("1 to {MAX_SIMULATED_NODES} nodes are simulated, not {nodes}");
            return Err(keys.mistake("nodes", reason));
        }
        let resolve = |text: &str| text.parse::<NodeSet>()?.resolve(before.min(nodes));
        let mut joining = keys.read("replace", resolve)?.unwrap_or_default();
        joining.extend((before..nodes).map(NodeId::at));
        if self.hosts + joining.len() > MAX_SIMULATED_NODES {
            let reason = format!(
                "at most {MAX_SIMULATED_NODES} nodes are simulated, in all epochs together"
            );
            return Err(keys.mistake("epoch", reason));
        }

        let mut members: Vec<_> = self.members.values().cloned().cycle().take(nodes).collect();
        let joiners: Vec<Joiner> = joining.into_iter().map(|node| self.recruit(node)).collect();
        for Joiner { node, host, key } in &joiners {
            // A simulation has no TLS, so any bytes that differ stand for a certificate.
            let card = Card::new(key, Pipes::address(Role::Node(*host)), key.public().into());
            members[node.position()] = (key.clone(), Contact::Card(card.into()));
        }
        let chosen = PlanOptions {
            faulty: keys.get("faulty")?,
            scheme: keys.get("scheme")?,
            seed: keys.get("seed")?,
            ..PlanOptions::default()
        };
        let public = members.iter().map(|(key, _)| key.member()).collect();
        let policy = *self.file.deployment().policy();
        let file = deploy_after(&self.file, policy, public, chosen)
            .map_err(|error| keys.mistake("epoch", error))?;
        let deployment = file.deployment();
        if self.digests.contains(&deployment.digest()) {
            let reason = "an earlier epoch has this very deployment: replace some nodes, or give nodes, faulty, scheme or seed";
            return Err(keys.mistake("epoch", reason));
        }

        let previous = self.file.deployment();
        let contacts = members.iter().map(|(_, contact)| contact.clone()).collect();
        let proposal = Proposal::new(
            self.digests[0],
            epoch,
            previous.digest(),
            file.clone(),
            contacts,
        );
        let approve = |(key, _): &(SecretKey, _)| Approval::new(key, proposal.motion());
        let change = EpochChange {
            submission: Submission {
                approvals: self.members.values().map(approve).collect(),
                proposal: Arc::new(proposal),
            },
            thresholds: deployment.thresholds(),
            joiners,
            patience: keys
                .time("within")?
                .unwrap_or(previous.policy().horizon() + USUAL_PATIENCE),
        };
        self.digests.push(deployment.digest());
        self.epoch = epoch;
        self.members = members.into();
        self.file = file;
        Ok(change)
    }

    fn recruit(&mut self, node: NodeId) -> Joiner {
        let host = NodeId::at(self.hosts);
        self.hosts += 1;
        Joiner {
            node,
            host,
            key: seeded_key(self.seed, host),
        }
    }
}
