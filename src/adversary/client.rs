//! A malicious client: the honest disperser, given a crooked tree or only some of the nodes.

use std::sync::Arc;

use bytes::Bytes;

use super::node::flip_first_bit;
use super::starve::Aim;
use super::{ClientMode, NodeMode, starve};
use crate::base::{NodeId, Sampler};
use crate::chain::remote::ChainClient;
use crate::client::disperser::{Dispersal, Supply};
use crate::client::handle::Client;
use crate::coding::cit::{Batch, Bundle, Header, Shape, Tree};
use crate::planner::Plan;
use crate::protocol::Deployment;
use crate::transport::{CallError, offload};

/// Whom a client will send to, and which nodes it has turned.
#[derive(Debug, Clone)]
pub struct Attack {
    pub mode: ClientMode,
    /// Every node's mode, with the client's own colluders in it.
    pub modes: Vec<NodeMode>,
    /// The colluders that the client picked.
    pub recruits: Vec<NodeId>,
    pub recipients: Vec<NodeId>,
    pub tier: usize,
    /// For `starve`, the best aim in each tier that it tried. It attacks `tier`.
    pub aims: Vec<Aim>,
}

impl Attack {
    /// Plans an attack among nodes in these `modes`, with up to `recruits` more colluders of the
    /// client's choice. An honest client picks none.
    pub fn plan(
        plan: &Plan,
        mode: ClientMode,
        mut modes: Vec<NodeMode>,
        recruits: usize,
        seed: u64,
    ) -> Self {
        let mut honest: Vec<NodeId> = plan
            .node_ids()
            .filter(|&node| modes[node as usize] == NodeMode::Honest)
            .collect();
        let recruits = if mode == ClientMode::Honest {
            0
        } else {
            recruits.min(honest.len())
        };
        let abettors = recruits + modes.iter().filter(|mode| mode.abets()).count();
        let mut aims = Vec::new();
        if let ClientMode::Starve { tier: only } = mode {
            let tiers = plan
                .assignment
                .tiers
                .iter()
                .enumerate()
                .filter(|(tier, _)| only.is_none_or(|only| only == *tier));
            aims.extend(tiers.map(|(tier, needs)| {
                starve::aim(
                    plan,
                    tier,
                    &honest,
                    needs.votes.saturating_sub(abettors),
                    seed,
                )
            }));
        }
        Sampler::new(seed, "colluders", 0).shuffle(&mut honest);
        let (tier, served) = match (
            mode,
            aims.iter()
                .max_by(|a, b| a.strength().total_cmp(&b.strength())),
        ) {
            (_, Some(aim)) => (aim.tier, Some(aim.recipients.clone())),
            (ClientMode::Hide, _) => {
                let too_few = (plan.thresholds.honest_voters() - 1).min(honest.len() - recruits);
                (
                    plan.assignment.last_tier(),
                    Some(honest[..too_few].to_vec()),
                )
            }
            _ => (0, None),
        };

        let mut is_served = vec![false; modes.len()];
        served
            .iter()
            .flatten()
            .for_each(|&node| is_served[node as usize] = true);
        let mut recruits: Vec<NodeId> = honest
            .into_iter()
            .filter(|&node| !is_served[node as usize])
            .take(recruits)
            .collect();
        recruits.sort_unstable();
        recruits
            .iter()
            .for_each(|&node| modes[node as usize] = NodeMode::Collude);
        let recipients = plan
            .node_ids()
            .filter(|&node| {
                served.is_none() || is_served[node as usize] || modes[node as usize].abets()
            })
            .collect();
        Self {
            mode,
            modes,
            recruits,
            recipients,
            tier,
            aims,
        }
    }

    /// The aim that is carried out.
    pub fn aim(&self) -> Option<&Aim> {
        self.aims.iter().find(|aim| aim.tier == self.tier)
    }

    /// Builds the tree that this client commits to.
    pub async fn supply(
        &self,
        deployment: &Arc<Deployment>,
        block: Bytes,
    ) -> Result<Arc<dyn Supply>, CallError> {
        deployment.check_length(block.len())?;
        let (deployment, mode) = (deployment.clone(), self.mode);
        let tree = offload(move || crooked_tree(&deployment, mode, block)).await;
        if mode == ClientMode::Honest {
            return Ok(Arc::new(tree));
        }
        Ok(Arc::new(Crooked {
            tree,
            modes: self.modes.clone(),
            alter: mode == ClientMode::BadProof,
        }))
    }

    /// Disperses. A malicious client that is short of votes submits them anyway, so that it is the
    /// chain, and not the client's manners, that keeps the block off it.
    pub async fn launch(
        &self,
        client: &Client,
        supply: Arc<dyn Supply>,
    ) -> Result<Dispersal, CallError> {
        let mut dispersal = client
            .disperse(supply, self.recipients.clone(), self.tier)
            .await?;
        if let (Err(reason), Some(short), true) = (
            &dispersal.receipt.committed,
            &dispersal.collected,
            self.mode != ClientMode::Honest,
        ) {
            let submitted = ChainClient::new(&client.network)?.submit(short).await;
            dispersal.receipt.committed = submitted
                .map(|height| (short.clone(), height))
                .map_err(|error| format!("{reason}; the chain says: {error}"));
        }
        Ok(dispersal)
    }
}

struct Crooked {
    tree: Tree,
    modes: Vec<NodeMode>,
    alter: bool,
}

impl Supply for Crooked {
    fn header(&self) -> &Header {
        self.tree.header()
    }

    fn bundle(&self, shape: &Shape, node: NodeId, batch: Batch) -> Option<Bundle> {
        let mut bundle = self
            .tree
            .bundle(shape, node, batch)
            .filter(|_| self.modes[node as usize] != NodeMode::Collude)?;
        if self.alter {
            flip_first_bit(&mut bundle.symbols[0]);
        }
        Some(bundle)
    }
}

/// Every hash of these trees is right, so every honest node votes for its share.
fn crooked_tree(deployment: &Deployment, mode: ClientMode, block: Bytes) -> Tree {
    let (coding, digest, shape) = (
        &deployment.plan().coding,
        *deployment.digest(),
        deployment.shape(),
    );
    match mode {
        ClientMode::Miscode { layer: wrong, data } => {
            Tree::build_with(coding, digest, block.len(), block, |layer, symbols| {
                if layer != wrong.unwrap_or(shape.base()) {
                    return;
                }
                let (given, parity) = symbols.split_at_mut(shape.data(layer));
                if !data {
                    return flip_first_bit(&mut parity[0]);
                }
                // An upper data symbol holds its children's hashes and cannot change. So the parity is
                // that of other data, which breaks exactly the checks of that one data symbol.
                let mut other = given.to_vec();
                flip_first_bit(&mut other[0]);
                let size = other[0].len();
                let encoded = coding.code(layer).encode(
                    &other.iter().map(|symbol| &symbol[..]).collect::<Vec<_>>(),
                    size,
                );
                parity
                    .iter_mut()
                    .zip(encoded.chunks(size))
                    .for_each(|(symbol, bytes)| *symbol = Bytes::copy_from_slice(bytes));
            })
        }
        ClientMode::BadPadding => {
            // One byte less than the block, unless that length would have shorter symbols.
            let size = |length| shape.symbol_bytes(shape.base(), length);
            let length = block
                .len()
                .checked_sub(1)
                .filter(|&shorter| size(shorter) == size(block.len()))
                .unwrap_or(block.len());
            let content = [
                &block[..length],
                &[block.get(length).map_or(1, |&byte| byte.max(1))],
            ]
            .concat();
            Tree::build_with(coding, digest, length, content.into(), |_, _| {})
        }
        _ => Tree::build(coding, digest, block),
    }
}
