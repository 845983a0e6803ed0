//! What a dispersal costs: the paper's formula, the exact payload, and the baselines.

use rayon::prelude::*;

use super::Plan;
use crate::base::Thresholds;
use crate::coding::cit::hash::HASH_BYTES;
use crate::coding::cit::{Batch, Shape, SymbolId};

/// The paper's X_j: a symbol of `layer` with its proof of membership.
pub fn symbol_with_proof(shape: &Shape, layer: usize, block_bytes: usize) -> f64 {
    let symbol = match layer == shape.base() {
        true => block_bytes as f64 / shape.data(layer) as f64,
        false => (shape.batch() * HASH_BYTES) as f64,
    };
    symbol + (HASH_BYTES * (2 * shape.batch() - 1) * (layer - 1)) as f64
}

/// The three terms of the paper's C^T, in bytes.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Formula {
    pub root: f64,
    /// C^s.
    pub secure: f64,
    /// C^v.
    pub valid: f64,
}

impl Formula {
    /// `covers` has the size of each layer's cover, top layer first.
    pub fn new(
        shape: &Shape,
        thresholds: Thresholds,
        k: usize,
        covers: &[usize],
        block_bytes: usize,
    ) -> Self {
        let secured = shape.layers().zip(covers).map(|(layer, cover)| {
            let carried = covers[layer..].iter().copied().max().unwrap_or(0);
            cover.saturating_sub(carried) as f64 * symbol_with_proof(shape, layer, block_bytes)
        });
        Self {
            root: (thresholds.nodes() * shape.root_bytes()) as f64,
            secure: (thresholds.faulty() + 1) as f64 * secured.sum::<f64>(),
            valid: (thresholds.nodes() * k) as f64
                * symbol_with_proof(shape, shape.base(), block_bytes),
        }
    }

    pub fn of(plan: &Plan, block_bytes: usize) -> Self {
        let covers: Vec<usize> = plan.facts.iter().map(|facts| facts.cover.len()).collect();
        Self::new(
            plan.shape(),
            plan.thresholds,
            plan.k(),
            &covers,
            block_bytes,
        )
    }

    pub fn total(self) -> u64 {
        (self.root + self.secure + self.valid).round() as u64
    }
}

/// The bytes of the bundles that carry `symbols`.
pub fn bundled(plan: &Plan, symbols: &[SymbolId], block_bytes: usize) -> u64 {
    let shape = plan.shape();
    let batches = Batch::group(symbols, plan.separate_proofs);
    batches
        .iter()
        .map(|batch| (batch.symbol_bytes(shape, block_bytes) + batch.proof_bytes(shape)) as u64)
        .sum()
}

/// The symbol, proof and root bytes that give every node its share of one tier.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Payload {
    pub total: u64,
    /// The most that any one node is sent, and so stores.
    pub largest_share: u64,
}

impl Payload {
    pub fn of(plan: &Plan, tier: usize, block_bytes: usize) -> Self {
        let shares = plan.node_ids().into_par_iter().map(|node| {
            let share = plan.share(node, tier);
            plan.shape().root_bytes() as u64
                + bundled(plan, &share.secure, block_bytes)
                + bundled(plan, &share.valid, block_bytes)
        });
        let shares: Vec<u64> = shares.collect();
        Self {
            total: shares.iter().sum(),
            largest_share: shares.into_iter().max().unwrap_or(0),
        }
    }
}

/// Sending every node the whole block.
pub fn replication(thresholds: Thresholds, block_bytes: usize) -> u64 {
    thresholds.nodes() as u64 * block_bytes as u64
}

/// N·b/h: any h nodes must hold a block's worth between them.
pub fn floor(thresholds: Thresholds, block_bytes: usize) -> u64 {
    replication(thresholds, block_bytes).div_ceil(thresholds.honest_voters() as u64)
}

/// A Reed-Solomon dispersal with Merkle proofs, computed and not run. The block is cut into 16 rows,
/// each coded from h to N shards under its own tree. A node gets a shard and a path of each row, and
/// the roots. An incorrect-coding proof is a whole row.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct ReedSolomon {
    pub total: u64,
    pub share: u64,
    pub proof: u64,
}

impl ReedSolomon {
    pub fn new(thresholds: Thresholds, block_bytes: usize) -> Self {
        const ROWS: usize = 16;
        let (nodes, honest) = (thresholds.nodes(), thresholds.honest_voters());
        let path = nodes.next_power_of_two().trailing_zeros() as usize * HASH_BYTES;
        let shard = block_bytes.div_ceil(ROWS * honest) + path;
        let share = (ROWS * (shard + HASH_BYTES)) as u64;
        Self {
            total: nodes as u64 * share,
            share,
            proof: (honest * shard + ROWS * HASH_BYTES) as u64,
        }
    }
}
