//! What a header's root holds, and the map of fingerprints that follows from it.

use bytes::Bytes;
use sha2::{Digest, Sha256};

use super::math::{FingerprintMap, leaf_hashes};
use super::merkle::{Hash, MerkleTree};
use super::sharding::{RowForm, Sharding};
use crate::base::DeploymentDigest;
use crate::base::v2::names::CHALLENGE_TAG;
use crate::coding::header::Header;

/// A header's root, in its two parts.
pub(super) struct Root<'a> {
    /// The Merkle root over the shards.
    pub shards: &'a Hash,
    /// The data shards' fingerprints end to end, or the Merkle root over all N.
    pub row: &'a [u8],
}

impl Sharding {
    /// Splits a header's root. `None` if no block of this sharding has such a header.
    pub(super) fn root_of(self, header: &Header) -> Option<Root<'_>> {
        let length = header.length();
        let fits = length <= self.longest_block() && header.root().len() == self.root_bytes(length);
        let (shards, row) = header.root().split_first_chunk().filter(|_| fits)?;
        Some(Root { shards, row })
    }

    /// F. It is drawn from the shard root, so the shards are fixed before anyone knows it.
    pub(super) fn map(
        self,
        deployment: DeploymentDigest,
        length: usize,
        shard_root: &Hash,
    ) -> FingerprintMap {
        let challenge = Sha256::new_with_prefix(CHALLENGE_TAG)
            .chain_update(deployment.as_bytes())
            .chain_update((length as u64).to_be_bytes())
            .chain_update(shard_root)
            .finalize();
        FingerprintMap::new(challenge.into(), self.elements(), self.shard_bytes(length))
    }

    /// The codeword that starts with these h shards, or h fingerprints.
    pub fn extend(self, mut data: Vec<Bytes>) -> Vec<Bytes> {
        data.extend(self.code().parity(&data));
        data
    }

    /// Whether `root` commits to the codeword that starts with these h fingerprints.
    pub(super) fn is_row_of(self, root: &Root, data_fingerprints: Vec<Bytes>) -> bool {
        match self.form() {
            RowForm::Listed => data_fingerprints.concat() == root.row,
            RowForm::Tree => {
                let row = self.extend(data_fingerprints);
                MerkleTree::new(leaf_hashes(0, &row)).root() == root.row
            }
        }
    }
}
