//! Which symbols of a tree each node must hold.

use super::shape::Shape;
use crate::base::v1::names::draws;
use crate::base::{ByNode, ByTier, NodeId, Position, Sampler, Thresholds, Tier};
use crate::coding::symbol::{Share, SymbolId};

/// The most tiers that a deployment may have.
pub const MAX_TIERS: usize = 8;
/// The most draws with replacement that one node may be given.
pub const MAX_DRAWS: usize = 1 << 16;
/// The most symbols, summed over the layers, that the secure phase may send out.
pub const MAX_SECURED: usize = 4096;

/// What one tier asks for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct TierTerms {
    /// The votes that its certificate needs (V).
    pub votes: usize,
    /// How many symbols of its sequence each voter holds.
    pub k: usize,
}

/// Where the valid phase's base symbols come from. A tier takes the first k of a node's sequence,
/// so a cheaper tier's share is part of the next one's.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Draw {
    /// Distinct symbols, drawn from the seed.
    Distinct,
    /// Symbols drawn from the seed with replacement.
    WithReplacement,
    /// Each node's sequence, as found by a search.
    Listed(ByNode<Vec<u32>>),
}

/// One symbol of the secure phase, and who is sent it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Sending {
    /// The symbol.
    pub symbol: SymbolId,
    /// Its recipients, ascending.
    pub nodes: Vec<NodeId>,
}

/// Every node's share, in every tier.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Assignment {
    /// What every draw follows from.
    pub seed: u64,
    /// The paper's valid phase.
    pub draw: Draw,
    /// The last is the ordinary quorum.
    pub tiers: ByTier<TierTerms>,
    /// The paper's secure phase: each cover symbol to f+1 nodes.
    pub secure: Vec<Sending>,
    /// What the holder rule adds to it.
    pub top_ups: Vec<Sending>,
}

/// Why an assignment does not fit its tree or its committee.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum AssignmentError {
    /// The tiers are too many, out of order or out of range.
    #[error(
        "its 1 to {MAX_TIERS} tiers must fall in votes to the quorum, and rise in k within the \
         base layer"
    )]
    Tiers,
    /// The lists of a [`Draw::Listed`] are wrong.
    #[error("its listed symbols are not k distinct base symbols for each node")]
    Listed,
    /// The secure phase or its top-ups are wrong.
    #[error(
        "its secure phase names a symbol or a node that does not exist, or over {MAX_SECURED} \
         symbols"
    )]
    Secure,
}

impl Assignment {
    /// A valid phase alone.
    pub fn new(seed: u64, draw: Draw, tiers: ByTier<TierTerms>) -> Self {
        Self {
            seed,
            draw,
            tiers,
            secure: Vec::new(),
            top_ups: Vec::new(),
        }
    }

    /// The tier of the ordinary quorum.
    pub fn last_tier(&self) -> Tier {
        self.tiers.last_key()
    }

    /// The secure phase, with its top-ups.
    pub(super) fn sendings(&self) -> impl Iterator<Item = &Sending> {
        self.secure.iter().chain(&self.top_ups)
    }

    /// The symbols that `node` must hold to vote in `tier`.
    ///
    /// # Panics
    /// It may, if there is no such node or tier, or if [`Self::check`] fails.
    pub fn share(&self, shape: &Shape, node: NodeId, tier: Tier) -> Share {
        let mut secure: Vec<SymbolId> = self
            .sendings()
            .filter(|sending| sending.nodes.binary_search(&node).is_ok())
            .map(|sending| sending.symbol)
            .collect();
        secure.sort_unstable();
        secure.dedup();
        let mut valid = self.drawn(shape, node, tier);
        valid.retain(|id| secure.binary_search(id).is_err());

        let has_upper_symbols = secure.first().is_some_and(|id| id.layer < shape.base());
        if has_upper_symbols {
            // Only the cheapest tier's proofs count, so that a share never shrinks from tier to
            // tier.
            let carriers = [secure.clone(), self.drawn(shape, node, Tier::CHEAPEST)].concat();
            secure.retain(|&id| !carriers.iter().any(|&carrier| implies(shape, carrier, id)));
        }
        Share { secure, valid }
    }

    /// A node's symbols of the valid phase, ascending.
    pub(super) fn drawn(&self, shape: &Shape, node: NodeId, tier: Tier) -> Vec<SymbolId> {
        let k = self.tiers[tier].k;
        let layer = shape.base();
        let symbols = shape.size(layer);
        let mut sampler = Sampler::new(self.seed, draws::VALID_PHASE, node.number().into());
        let mut indices = match &self.draw {
            Draw::Distinct => sampler.distinct(k, symbols),
            Draw::WithReplacement => (0..k).map(|_| sampler.below(symbols) as u32).collect(),
            Draw::Listed(lists) => lists[node][..k].to_vec(),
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
        let symbols = shape.size(shape.base());
        let nodes = thresholds.nodes();
        if !self.tiers_fit(symbols, thresholds) {
            return Err(AssignmentError::Tiers);
        }
        if let Draw::Listed(lists) = &self.draw {
            let k = self.tiers[self.last_tier()].k;
            let fits = |list: &Vec<u32>| list.len() == k && are_distinct_below(list, symbols);
            if lists.count() != nodes || !lists.values().all(fits) {
                return Err(AssignmentError::Listed);
            }
        }
        let fits = |sending: &Sending| {
            shape.contains(sending.symbol)
                && sending.nodes.is_sorted_by(|a, b| a < b)
                && sending
                    .nodes
                    .last()
                    .is_none_or(|last| last.position() < nodes)
        };
        let too_many = self.secure.len().max(self.top_ups.len()) > MAX_SECURED;
        if too_many || !self.sendings().all(fits) {
            return Err(AssignmentError::Secure);
        }
        Ok(())
    }

    fn tiers_fit(&self, symbols: usize, thresholds: Thresholds) -> bool {
        let largest_k = match self.draw {
            Draw::WithReplacement => MAX_DRAWS,
            Draw::Distinct | Draw::Listed(_) => symbols,
        };
        let in_range = |terms: &TierTerms| {
            terms.votes <= thresholds.nodes() && (1..=largest_k).contains(&terms.k)
        };
        let tiers = self.tiers.as_slice();
        tiers.len() <= MAX_TIERS
            && tiers
                .last()
                .is_some_and(|last| last.votes == thresholds.quorum())
            && tiers.is_sorted_by(|a, b| a.votes > b.votes && a.k < b.k)
            && tiers.iter().all(in_range)
    }
}

/// Whether the proof of `carrier` holds the upper symbol `id`, and all of that one's own proof.
fn implies(shape: &Shape, carrier: SymbolId, id: SymbolId) -> bool {
    let is_carried = |part| shape.with_proof(carrier).any(|held| held == part);
    carrier.layer > id.layer && shape.with_proof(id).all(is_carried)
}

fn are_distinct_below(list: &[u32], bound: usize) -> bool {
    let mut sorted = list.to_vec();
    sorted.sort_unstable();
    sorted.is_sorted_by(|a, b| a < b) && sorted.last().is_none_or(|&last| (last as usize) < bound)
}
