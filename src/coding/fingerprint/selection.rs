//! Exactly h of a Merkle tree's N leaves, with one proof of them all. It ends both an
//! incorrect-coding proof and a witness.
//!
//! The leaves are named by a bitmap, so none can be named twice.

use std::collections::BTreeMap;

use bytes::Bytes;

use super::math::leaf_hash;
use super::merkle::{self, Hash};
use crate::base::DIGEST_BYTES;

/// Some places among the leaves, and the hashes that are said to tie them to a root.
pub(super) struct Selection<'a> {
    leaves: usize,
    indices: Vec<u32>,
    proof: &'a [u8],
}

impl<'a> Selection<'a> {
    /// The bytes of the bitmap of a tree of `leaves`.
    pub fn bitmap_bytes(leaves: usize) -> usize {
        leaves.div_ceil(8)
    }

    /// Adds the selection of some leaves to `out`, from each one's index and its own verified path.
    /// The indices are distinct and ascending.
    pub fn write(leaves: usize, paths: &[(u32, &[u8])], out: &mut Vec<u8>) {
        let mut bitmap = vec![0; Self::bitmap_bytes(leaves)];
        let mut hashes = BTreeMap::new();
        for &(index, path) in paths {
            bitmap[index as usize / 8] |= 1 << (index % 8);
            hashes.extend(merkle::path(leaves, index).zip(path.chunks(DIGEST_BYTES)));
        }
        out.extend(bitmap);
        let indices: Vec<u32> = paths.iter().map(|&(index, _)| index).collect();
        for place in merkle::siblings(leaves, &indices) {
            out.extend_from_slice(hashes[&place]);
        }
    }

    /// Reads a selection. `None` unless it names exactly `count` of the `leaves`, and nothing else.
    pub fn read(leaves: usize, count: usize, bytes: &'a [u8]) -> Option<Self> {
        let (bitmap, proof) = bytes.split_at_checked(Self::bitmap_bytes(leaves))?;
        let is_set = |&index: &u32| bitmap[index as usize / 8] >> (index % 8) & 1 == 1;
        let indices: Vec<u32> = (0..8 * bitmap.len() as u32).filter(is_set).collect();
        let all_exist = indices.iter().all(|&index| (index as usize) < leaves);
        (all_exist && indices.len() == count).then_some(Self {
            leaves,
            indices,
            proof,
        })
    }

    /// The places, ascending.
    pub fn indices(&self) -> &[u32] {
        &self.indices
    }

    /// The root of a tree with these `contents` at those places, or `None` if the proof has the
    /// wrong length.
    pub fn root(&self, contents: &[Bytes]) -> Option<Hash> {
        let hashed = |(&index, content): (&u32, &Bytes)| (index, leaf_hash(index, content));
        let known = self.indices.iter().zip(contents).map(hashed).collect();
        merkle::root_of(self.leaves, known, self.proof)
    }
}
