//! Coding a block: its shards, their root, the challenge, and the row of fingerprints.

use bytes::Bytes;

use super::math::{FingerprintMap, leaf_hashes};
use super::merkle::MerkleTree;
use super::shard::{opening_id, shard_id};
use super::sharding::{RowForm, Sharding};
use crate::base::DeploymentDigest;
use crate::coding::header::Header;
use crate::coding::seam::CodedBlock;
use crate::coding::symbol::{SymbolId, Symbols, slice};

impl Sharding {
    /// The h data shards of a block: slices of it, then `padding`, and then zeros.
    pub fn cut_data(self, block: &Bytes, padding: &[u8]) -> Vec<Bytes> {
        let size = self.shard_bytes(block.len());
        let whole = block.len() / size;
        let rest = self.data_shards() - whole;
        // At its full size at once, so that a long last shard is copied only once.
        let mut tail = Vec::with_capacity(rest * size);
        tail.extend_from_slice(&block[whole * size..]);
        tail.extend_from_slice(padding);
        tail.resize(rest * size, 0);
        let mut data = slice(block, whole, size);
        data.extend(slice(&tail.into(), rest, size));
        data
    }
}

/// N shards under their root, which fixes the map of fingerprints. The row is yet to be chosen.
#[derive(Clone)]
pub struct RootedShards {
    sharding: Sharding,
    deployment: DeploymentDigest,
    length: usize,
    shards: Vec<Bytes>,
    tree: MerkleTree,
}

impl RootedShards {
    /// Hashes any N shards of the size that a block of `length` has.
    pub fn new(
        sharding: Sharding,
        deployment: DeploymentDigest,
        length: usize,
        shards: Vec<Bytes>,
    ) -> Self {
        Self {
            sharding,
            deployment,
            length,
            tree: MerkleTree::new(leaf_hashes(0, &shards)),
            shards,
        }
    }

    /// All N, the data shards first.
    pub fn shards(&self) -> &[Bytes] {
        &self.shards
    }

    /// F.
    pub fn map(&self) -> FingerprintMap {
        self.sharding
            .map(self.deployment, self.length, &self.tree.root())
    }

    /// Commits to the codeword that starts with these h fingerprints.
    pub fn commit_to_codeword(self, data_fingerprints: Vec<Bytes>) -> ShardedBlock {
        let row = match self.sharding.form() {
            RowForm::Listed => data_fingerprints,
            RowForm::Tree => self.sharding.extend(data_fingerprints),
        };
        self.commit(&row)
    }

    /// Commits to any `row` of N fingerprints. A header that lists its row takes the first h.
    pub fn commit(self, row: &[Bytes]) -> ShardedBlock {
        let sharding = self.sharding;
        let mut root = self.tree.root().to_vec();
        let mut trees = vec![self.tree];
        match sharding.form() {
            RowForm::Listed => root.extend(row[..sharding.data_shards()].concat()),
            RowForm::Tree => {
                let tree = MerkleTree::new(leaf_hashes(0, row));
                root.extend(tree.root());
                trees.push(tree);
            }
        }
        let open = |index| {
            let mut opening = Vec::with_capacity(sharding.opening_bytes(index));
            for tree in &trees {
                tree.write_path(index, &mut opening);
            }
            Bytes::from(opening)
        };
        ShardedBlock {
            header: Header::new(self.deployment, self.length, root.into()),
            openings: (0..sharding.shards() as u32).map(open).collect(),
            shards: self.shards,
        }
    }
}

/// Every shard of one block, each with its opening.
#[derive(Debug, Clone)]
pub struct ShardedBlock {
    header: Header,
    shards: Vec<Bytes>,
    openings: Vec<Bytes>,
}

impl ShardedBlock {
    /// Codes a block correctly. `padding` follows it in the data shards, and then zeros: an honest
    /// client gives none.
    pub fn encode(
        sharding: Sharding,
        deployment: DeploymentDigest,
        block: &Bytes,
        padding: &[u8],
    ) -> Self {
        let shards = sharding.extend(sharding.cut_data(block, padding));
        let rooted = RootedShards::new(sharding, deployment, block.len(), shards);
        let data = &rooted.shards[..sharding.data_shards()];
        let fingerprints = rooted.map().fingerprints(data);
        rooted.commit_to_codeword(fingerprints)
    }
}

impl Symbols for ShardedBlock {
    fn symbol(&self, id: SymbolId) -> Option<&Bytes> {
        let kind = if id == shard_id(id.index) {
            &self.shards
        } else if id == opening_id(id.index) {
            &self.openings
        } else {
            return None;
        };
        kind.get(id.index as usize)
    }
}

impl CodedBlock for ShardedBlock {
    fn header(&self) -> &Header {
        &self.header
    }
}
