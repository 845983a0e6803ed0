//! A malicious client: the honest disperser, given crooked symbols or only some of the nodes.

use std::sync::Arc;

use bytes::Bytes;

use super::aim::Aim;
use super::equivocate::{Equivocation, Forgery};
use super::modes::{ClientMode, NodeMode};
use super::{crooked, starve};
use crate::base::{ByNode, NodeId, Sampler, Tier};
use crate::client::{Client, Committed, Dispersal, Supply};
use crate::coding::CodedBlock;
use crate::planner::Plan;
use crate::protocol::put::NotCommitted;
use crate::protocol::{CallError, DeploymentFile};
use crate::transport::offload;

/// Whom a client will send to, and which nodes it has turned. An honest client's attack is an
/// ordinary dispersal.
#[derive(Debug, Clone)]
pub struct Attack {
    /// How the client behaves.
    pub mode: ClientMode,
    /// Every node's mode, with the client's own colluders in it.
    pub modes: ByNode<NodeMode>,
    /// The colluders that the client picked, ascending.
    pub recruits: Vec<NodeId>,
    /// The nodes that are asked for a vote, ascending.
    recipients: Vec<NodeId>,
    /// The tier in which the dispersal starts.
    pub tier: Tier,
    /// For `starve`, the best aim in each tier that it tried. It attacks `tier`.
    pub aims: Vec<Aim>,
    /// For `equivocate`, what its search came to.
    pub equivocation: Option<Equivocation>,
    /// The holder of a forged shard that the client has turned. It runs the honest code.
    accomplice: Option<NodeId>,
}

impl Attack {
    /// Plans an attack with a block of `length` on a deployment, as [`Self::plan`] does with its
    /// seed. A client that equivocates searches first, which can take seconds, and picks its
    /// colluders when it knows who holds the shards that it found.
    pub fn against(
        file: &DeploymentFile,
        length: usize,
        mode: ClientMode,
        modes: ByNode<NodeMode>,
        recruits: usize,
    ) -> Self {
        let plan = Plan::of(file);
        let seed = plan.seed();
        let equivocation = match &plan {
            Plan::Fingerprint(plan) if mode == ClientMode::Equivocate => {
                let deployment = file.deployment().digest();
                let is_honest = |node| modes[node] == NodeMode::Honest;
                Some(Equivocation::search(
                    plan.sharding,
                    deployment,
                    length,
                    seed,
                    is_honest,
                ))
            }
            _ => None,
        };
        Self::plan_with(&plan, mode, modes, recruits, seed, equivocation)
    }

    /// Plans an attack among nodes in these `modes`, with up to `recruits` more colluders of the
    /// client's choice. An honest client picks none. The same `seed` gives the same attack.
    ///
    /// `mode` must have passed [`ClientMode::check`]. Only [`Self::against`] equivocates.
    ///
    /// # Panics
    ///
    /// If `modes` has fewer entries than the plan has nodes.
    pub fn plan(
        plan: &Plan,
        mode: ClientMode,
        modes: ByNode<NodeMode>,
        recruits: usize,
        seed: u64,
    ) -> Self {
        Self::plan_with(plan, mode, modes, recruits, seed, None)
    }

    fn plan_with(
        plan: &Plan,
        mode: ClientMode,
        mut modes: ByNode<NodeMode>,
        recruits: usize,
        seed: u64,
        equivocation: Option<Equivocation>,
    ) -> Self {
        let forgery = equivocation
            .as_ref()
            .and_then(|found| found.forgery.as_ref());
        let mut honest: Vec<NodeId> = plan
            .node_ids()
            .filter(|&node| modes[node] == NodeMode::Honest)
            .collect();
        let accomplice = forgery.filter(|_| recruits > 0).map(Forgery::accomplice);
        let to_recruit = match mode {
            ClientMode::Honest => 0,
            // One of the holders is the client's accomplice, and counts among its recruits.
            _ if forgery.is_some() => recruits.min(honest.len()).saturating_sub(1),
            _ => recruits.min(honest.len()),
        };
        let abettors = to_recruit + modes.values().filter(|mode| mode.abets()).count();
        let aims = match mode {
            ClientMode::Starve { tier } => aim_at_tiers(plan, tier, &honest, abettors, seed),
            _ => Vec::new(),
        };

        Sampler::new(seed, "colluders", 0).shuffle(&mut honest);
        let target = match forgery {
            Some(forgery) => Target {
                tier: plan.last_tier(),
                only: Some(forgery.holders.clone()),
            },
            None => Target::choose(plan, mode, &aims, &honest[..honest.len() - to_recruit]),
        };

        // A node whose honest vote the attack counts on is not turned.
        let mut is_singled_out = ByNode::filled(modes.count(), false);
        for &node in target.only.iter().flatten() {
            is_singled_out[node] = true;
        }
        let mut recruits: Vec<NodeId> = honest
            .into_iter()
            .filter(|&node| !is_singled_out[node])
            .take(to_recruit)
            .collect();
        recruits.sort_unstable();
        for &node in &recruits {
            modes[node] = NodeMode::Collude;
        }

        let mut recipients: Vec<NodeId> = plan.node_ids().collect();
        if target.only.is_some() {
            recipients.retain(|&node| is_singled_out[node] || modes[node].abets());
        }
        Self {
            mode,
            modes,
            recruits,
            recipients,
            tier: target.tier,
            aims,
            equivocation,
            accomplice,
        }
    }

    /// Has the client send shares of `tier` to the `served` nodes alone, and ask those that collude
    /// for their votes. One that is honest in all else then hides the block from the rest.
    pub fn serving_only(mut self, served: &[NodeId], tier: Tier) -> Self {
        let mut recipients = self.modes.keys_where(|&mode| mode == NodeMode::Collude);
        recipients.extend(served);
        recipients.sort_unstable();
        recipients.dedup();
        if self.mode == ClientMode::Honest {
            self.mode = ClientMode::Hide;
        }
        Self {
            recipients,
            tier,
            ..self
        }
    }

    /// Every node's mode as a report gives it, with an accomplice among the colluders.
    pub fn reported_modes(&self) -> ByNode<NodeMode> {
        let mut modes = self.modes.clone();
        if let Some(accomplice) = self.accomplice {
            modes[accomplice] = NodeMode::Collude;
        }
        modes
    }

    /// The aim that is carried out, if the client starves.
    pub fn aim(&self) -> Option<&Aim> {
        self.aims.iter().find(|aim| aim.tier == self.tier)
    }

    /// What the client commits to in place of the block, if it equivocates and has found any.
    pub fn forgery(&self) -> Option<&Forgery> {
        self.equivocation.as_ref()?.forgery.as_ref()
    }

    /// Codes what this client commits to. Fails if the deployment takes no block so long.
    pub async fn supply(
        &self,
        file: &DeploymentFile,
        block: Bytes,
    ) -> Result<Arc<dyn Supply>, CallError> {
        file.deployment().check_length(block.len())?;
        let file = file.clone();
        let mode = self.mode;
        let coded: Box<dyn CodedBlock> = match self.forgery() {
            Some(forgery) => Box::new(forgery.coded.clone()),
            None => offload(move || crooked::encode(&file, mode, block)).await,
        };
        Ok(crooked::supply(coded, mode, self.modes.clone()))
    }

    /// Disperses. A malicious client that is short of votes submits them anyway, so that it is the
    /// chain, and not the client's manners, that keeps the block off it.
    pub async fn launch(
        &self,
        client: &Client,
        supply: Arc<dyn Supply>,
    ) -> Result<Dispersal, CallError> {
        let recipients = self.recipients.clone();
        let mut dispersal = client.disperse(supply, recipients, self.tier).await?;
        if self.mode != ClientMode::Honest
            && let Err(reason) = &dispersal.receipt.committed
            && let Some(short) = &dispersal.collected
        {
            dispersal.receipt.committed = match client.chain().submit(short).await {
                Ok(height) => Ok(Committed {
                    certificate: short.clone(),
                    height,
                }),
                Err(rejection) => Err(NotCommitted::Rejected {
                    reason: Box::new(reason.clone()),
                    rejection,
                }),
            };
        }
        Ok(dispersal)
    }
}

/// The best aim in the tier `only`, or else in each tier, given the votes of `abettors` nodes.
fn aim_at_tiers(
    plan: &Plan,
    only: Option<Tier>,
    honest: &[NodeId],
    abettors: usize,
    seed: u64,
) -> Vec<Aim> {
    let Some(plan) = plan.tree() else {
        let thresholds = plan.thresholds();
        let needed = thresholds.quorum().saturating_sub(abettors);
        return vec![Aim::at_shards(thresholds, honest, needed, seed)];
    };
    let mut aims = Vec::new();
    for (tier, needs) in plan.coding.assignment.tiers.iter() {
        if only.is_none_or(|only| only == tier) {
            let needed = needs.votes.saturating_sub(abettors);
            aims.push(starve::aim(plan, tier, honest, needed, seed));
        }
    }
    aims
}

/// Where a client's shares go.
struct Target {
    tier: Tier,
    /// The honest nodes that are sent theirs, unless every node is.
    only: Option<Vec<NodeId>>,
}

impl Target {
    /// `spare` holds, in a random order, as many honest nodes as will not be recruited.
    fn choose(plan: &Plan, mode: ClientMode, aims: &[Aim], spare: &[NodeId]) -> Self {
        let strongest = aims
            .iter()
            .max_by(|a, b| a.strength().total_cmp(&b.strength()));
        if let Some(aim) = strongest {
            return Self {
                tier: aim.tier,
                only: Some(aim.recipients.clone()),
            };
        }
        if mode == ClientMode::Hide {
            let too_few = plan.thresholds().honest_voters() - 1;
            return Self {
                tier: plan.last_tier(),
                only: Some(spare.iter().copied().take(too_few).collect()),
            };
        }
        Self {
            tier: Tier::CHEAPEST,
            only: None,
        }
    }
}
