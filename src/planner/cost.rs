//! What a dispersal costs: the paper's formula, the exact payload, and the baselines. Every figure
//! is in bytes.

use rayon::prelude::*;

use super::plan::Plan;
use super::tree_plan::TreePlan;
use crate::base::{DIGEST_BYTES, Layer, NodeId, Position, Thresholds, Tier};
use crate::coding::Coding;
use crate::coding::cit::Shape;
use crate::coding::fingerprint::Sharding;

/// The paper's X_j: a symbol of `layer` with its proof of membership.
fn symbol_with_proof(shape: &Shape, layer: Layer, block_bytes: usize) -> f64 {
    let symbol = if layer == shape.base() {
        block_bytes as f64 / shape.data(layer) as f64
    } else {
        (shape.batch() * DIGEST_BYTES) as f64
    };
    let proof = DIGEST_BYTES * (2 * shape.batch() - 1) * layer.upper_layers().count();
    symbol + proof as f64
}

/// The three terms of the paper's C^T.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Formula {
    /// The root, to every node.
    pub root: f64,
    /// C^s: each cover symbol, to f+1 nodes.
    pub secure: f64,
    /// C^v: k base symbols, to every node.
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
        let cover_bytes = shape.layers().zip(covers).map(|(layer, cover)| {
            // The proofs of the lower layers' covers carry the start of this one.
            let carried = covers[layer.below().position()..]
                .iter()
                .copied()
                .max()
                .unwrap_or(0);
            cover.saturating_sub(carried) as f64 * symbol_with_proof(shape, layer, block_bytes)
        });
        let base_symbol = symbol_with_proof(shape, shape.base(), block_bytes);
        Self {
            root: (thresholds.nodes() * shape.root_bytes()) as f64,
            secure: (thresholds.faulty() + 1) as f64 * cover_bytes.sum::<f64>(),
            valid: (thresholds.nodes() * k) as f64 * base_symbol,
        }
    }

    /// The formula at a plan's covers and its ordinary quorum's k. It knows nothing of top-ups.
    pub fn of(plan: &TreePlan, block_bytes: usize) -> Self {
        let covers = plan.cover_sizes();
        Self::new(
            plan.shape(),
            plan.thresholds,
            plan.k(),
            &covers,
            block_bytes,
        )
    }

    /// C^T, to the nearest byte.
    pub fn total(self) -> u64 {
        (self.root + self.secure + self.valid).round() as u64
    }
}

/// The symbol, proof and root bytes that give every node its share of one tier.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Payload {
    /// The sum over all nodes.
    pub total: u64,
    /// The most that any one node is sent, and so stores.
    pub largest_share: u64,
}

impl Payload {
    /// Counts the bytes of every node's share, exactly.
    ///
    /// # Panics
    /// If the plan has no such tier.
    pub fn of(plan: &Plan, tier: Tier, block_bytes: usize) -> Self {
        let shares = match plan {
            Plan::Tree(plan) => Self::of_each_node(plan, tier, block_bytes),
            Plan::Fingerprint(plan) => Self::of_each_shard(plan.sharding, block_bytes),
        };
        Self {
            total: shares.iter().sum(),
            largest_share: shares.into_iter().max().unwrap_or(0),
        }
    }

    fn of_each_shard(sharding: Sharding, block_bytes: usize) -> Vec<u64> {
        let root_and_shard = sharding.root_bytes(block_bytes) + sharding.shard_bytes(block_bytes);
        let share_bytes = |index| (root_and_shard + sharding.opening_bytes(index)) as u64;
        (0..sharding.shards() as u32).map(share_bytes).collect()
    }

    fn of_each_node(plan: &TreePlan, tier: Tier, block_bytes: usize) -> Vec<u64> {
        let share_bytes = |node: NodeId| {
            let share = plan.share(node, tier);
            let secure = plan.coding.packed_bytes(&share.secure, block_bytes);
            let valid = plan.coding.packed_bytes(&share.valid, block_bytes);
            (plan.shape().root_bytes() + secure + valid) as u64
        };
        let nodes: Vec<NodeId> = plan.node_ids().collect();
        nodes.into_par_iter().map(share_bytes).collect()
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

/// A Reed-Solomon dispersal with Merkle proofs, computed and not run. The block is cut into 16
/// rows, each coded from h to N shards under its own tree.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct ReedSolomon {
    /// The sum of every node's share.
    pub total: u64,
    /// What one node gets: a shard and a path of each row, and the roots.
    pub share: u64,
    /// An incorrect-coding proof, which is a whole row.
    pub proof: u64,
}

impl ReedSolomon {
    /// The cost for a committee in which any h nodes can decode.
    pub fn new(thresholds: Thresholds, block_bytes: usize) -> Self {
        const ROWS: usize = 16;
        let nodes = thresholds.nodes();
        let honest = thresholds.honest_voters();
        let depth = nodes.next_power_of_two().trailing_zeros() as usize;
        let shard_with_path = block_bytes.div_ceil(ROWS * honest) + depth * DIGEST_BYTES;
        let roots = ROWS * DIGEST_BYTES;
        let share = (ROWS * shard_with_path + roots) as u64;
        Self {
            total: nodes as u64 * share,
            share,
            proof: (honest * shard_with_path + roots) as u64,
        }
    }
}
