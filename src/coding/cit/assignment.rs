//! Which symbols each node must hold.

use serde::{Deserialize, Serialize};

use super::{Shape, SymbolId};
use crate::base::NodeId;
use crate::base::{Sampler, Thresholds};

/// The most tiers that a deployment may have.
pub const MAX_TIERS: usize = 8;
/// The most draws with replacement that one node may be given.
pub const MAX_DRAWS: usize = 1 << 16;
/// The most symbols, summed over the layers, that the secure phase may send out.
pub const MAX_SECURED: usize = 4096;

/// A certificate needs `votes` (V) votes of nodes that each hold their first `k` symbols.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Tier {
    pub votes: usize,
    pub k: usize,
}

/// Where the valid phase's base symbols come from. A tier takes the first k of a node's sequence,
/// so a cheaper tier's share is part of the next one's.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Draw {
    /// Distinct symbols, drawn from the seed.
    Distinct,
    /// Symbols drawn from the seed with replacement.
    WithReplacement,
    /// Each node's sequence, as found by a search.
    Listed(Vec<Vec<u32>>),
}

/// One symbol of the secure phase, and the nodes that are sent it, ascending.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Sending {
    pub symbol: SymbolId,
    pub nodes: Vec<NodeId>,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Assignment {
    pub seed: u64,
    pub draw: Draw,
    /// The cheapest first. The last is the ordinary quorum.
    pub tiers: Vec<Tier>,
    /// The paper's secure phase: each cover symbol to f+1 nodes.
    pub secure: Vec<Sending>,
    /// What the holder rule adds to it.
    pub top_ups: Vec<Sending>,
}

/// One node's symbols, each in the first phase that sends it, without those that its proofs imply.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Share {
    pub secure: Vec<SymbolId>,
    pub valid: Vec<SymbolId>,
}

impl Share {
    /// Both phases' symbols, ascending.
    pub fn symbols(&self) -> Vec<SymbolId> {
        let mut symbols = [&self.secure[..], &self.valid[..]].concat();
        symbols.sort_unstable();
        symbols
    }

    /// What a node that holds `smaller` still needs.
    pub fn beyond(mut self, smaller: &Self) -> Self {
        let held = smaller.symbols();
        self.secure.retain(|id| held.binary_search(id).is_err());
        self.valid.retain(|id| held.binary_search(id).is_err());
        self
    }
}

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum AssignmentError {
    #[error(
        "its 1 to {MAX_TIERS} tiers must fall in votes to the quorum, and rise in k within the base layer"
    )]
    Tiers,
    #[error("its listed symbols are not k distinct base symbols for each node")]
    Listed,
    #[error(
        "its secure phase names a symbol or a node that does not exist, or over {MAX_SECURED} symbols"
    )]
    Secure,
}

impl Assignment {
    /// A valid phase alone.
    pub fn new(seed: u64, draw: Draw, tiers: Vec<Tier>) -> Self {
        Self {
            seed,
            draw,
            tiers,
            secure: Vec::new(),
            top_ups: Vec::new(),
        }
    }

    /// The number of the ordinary quorum's tier.
    pub fn last_tier(&self) -> usize {
        self.tiers.len() - 1
    }

    /// The symbols that `node` must hold to vote in `tier`.
    pub fn share(&self, shape: &Shape, node: NodeId, tier: usize) -> Share {
        let sendings = self.secure.iter().chain(&self.top_ups);
        let mut secure: Vec<SymbolId> = sendings
            .filter(|sending| sending.nodes.binary_search(&node).is_ok())
            .map(|sending| sending.symbol)
            .collect();
        secure.sort_unstable();
        secure.dedup();
        let mut valid = self.drawn(shape, node, tier);
        valid.retain(|id| secure.binary_search(id).is_err());
        if secure.first().is_some_and(|id| id.layer < shape.base()) {
            // Only the cheapest tier's proofs count, so that a share never shrinks from tier to tier.
            let carriers = [secure.clone(), self.drawn(shape, node, 0)].concat();
            let implies = |carrier: &SymbolId, id: SymbolId| {
                carrier.layer > id.layer
                    && shape
                        .with_proof(id)
                        .all(|part| shape.with_proof(*carrier).any(|held| held == part))
            };
            secure.retain(|&id| !carriers.iter().any(|carrier| implies(carrier, id)));
        }
        Share { secure, valid }
    }

    fn drawn(&self, shape: &Shape, node: NodeId, tier: usize) -> Vec<SymbolId> {
        let (k, layer) = (self.tiers[tier].k, shape.base());
        let mut sampler = Sampler::new(self.seed, "valid phase", node.into());
        let mut indices = match &self.draw {
            Draw::Distinct => sampler.distinct(k, shape.size(layer)),
            Draw::WithReplacement => (0..k)
                .map(|_| sampler.below(shape.size(layer)) as u32)
                .collect(),
            Draw::Listed(lists) => lists[node as usize][..k].to_vec(),
        };
        indices.sort_unstable();
        indices.dedup();
        indices
            .into_iter()
            .map(|index| SymbolId { layer, index })
            .collect()
    }

    /// Checks all that [`Self::share`] relies on.
    pub fn check(&self, shape: &Shape, thresholds: Thresholds) -> Result<(), AssignmentError> {
        let (base, nodes) = (shape.size(shape.base()), thresholds.nodes());
        let most = if self.draw == Draw::WithReplacement {
            MAX_DRAWS
        } else {
            base
        };
        let last = self.tiers.last().ok_or(AssignmentError::Tiers)?;
        if self.tiers.len() > MAX_TIERS
            || last.votes != thresholds.quorum()
            || !self
                .tiers
                .is_sorted_by(|a, b| a.votes > b.votes && a.k < b.k)
            || self
                .tiers
                .iter()
                .any(|tier| tier.votes > nodes || !(1..=most).contains(&tier.k))
        {
            return Err(AssignmentError::Tiers);
        }
        let ascends_below = |list: &[u32], bound: usize| {
            list.is_sorted_by(|a, b| a < b)
                && list.last().is_none_or(|&last| (last as usize) < bound)
        };
        if let Draw::Listed(lists) = &self.draw {
            let fits = |list: &Vec<u32>| {
                let mut sorted = list.clone();
                sorted.sort_unstable();
                list.len() == last.k && ascends_below(&sorted, base)
            };
            if lists.len() != nodes || !lists.iter().all(fits) {
                return Err(AssignmentError::Listed);
            }
        }
        let fits = |sendings: &[Sending]| {
            sendings.len() <= MAX_SECURED
                && sendings.iter().all(|sending| {
                    shape.contains(sending.symbol) && ascends_below(&sending.nodes, nodes)
                })
        };
        if fits(&self.secure) && fits(&self.top_ups) {
            Ok(())
        } else {
            Err(AssignmentError::Secure)
        }
    }
}

/// For each symbol of the tree, the nodes that hold it in one tier, itself or in a proof.
pub struct Holders {
    nodes: usize,
    /// A bitmap of nodes for each symbol of each layer.
    layers: Vec<Vec<Vec<u64>>>,
}

impl Holders {
    pub fn new(assignment: &Assignment, shape: &Shape, nodes: usize, tier: usize) -> Self {
        let layers = shape
            .layers()
            .map(|layer| vec![vec![0; nodes.div_ceil(64)]; shape.size(layer)])
            .collect();
        let mut holders = Self { nodes, layers };
        for node in 0..nodes as NodeId {
            assignment
                .drawn(shape, node, tier)
                .into_iter()
                .for_each(|id| holders.add(shape, node, id));
        }
        // A share leaves out only what its proofs carry, so these are held whether sent or not.
        for sending in assignment.secure.iter().chain(&assignment.top_ups) {
            sending
                .nodes
                .iter()
                .for_each(|&node| holders.add(shape, node, sending.symbol));
        }
        holders
    }

    pub fn add(&mut self, shape: &Shape, node: NodeId, symbol: SymbolId) {
        for id in shape.with_proof(symbol) {
            self.layers[id.layer - 1][id.index as usize][node as usize / 64] |= 1 << (node % 64);
        }
    }

    /// The nodes that hold no symbol of `set`, a set of indices of `layer`.
    pub fn lacking(&self, layer: usize, set: &[u32]) -> Vec<NodeId> {
        let mut free = vec![u64::MAX; self.nodes.div_ceil(64)];
        for &index in set {
            free.iter_mut()
                .zip(&self.layers[layer - 1][index as usize])
                .for_each(|(free, held)| *free &= !held);
        }
        let mut lacking = Vec::new();
        for (first, mut word) in (0..).step_by(64).zip(free) {
            while word != 0 {
                lacking.push(first + word.trailing_zeros());
                word &= word - 1;
            }
        }
        lacking.retain(|&node| (node as usize) < self.nodes);
        lacking
    }
}
