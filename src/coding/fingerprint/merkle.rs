//! Merkle trees in the shape of RFC 6962, and proofs of one leaf or of many.
//!
//! Each level pairs its hashes from the left, and an odd last one moves up unchanged. A proof holds
//! the siblings that its leaves do not imply, level by level from the leaves, each from the left.

use sha2::{Digest, Sha256};
use tape_sha256::Message;

use crate::base::DIGEST_BYTES;
use crate::coding::hashing::many;

/// The hash of a leaf or of an inner node.
pub type Hash = [u8; DIGEST_BYTES];

/// Where a hash stands: its level, counted from the leaves, and its place in that level.
pub type Place = (usize, u32);

/// Leaves start with 0, so none can pass for an inner node.
const INNER_TAG: u8 = 1;

fn join(left: &Hash, right: &Hash) -> Hash {
    let hasher = Sha256::new_with_prefix([INNER_TAG]).chain_update(left);
    hasher.chain_update(right).finalize().into()
}

/// The width of each level but the root's.
fn widths(leaves: usize) -> impl Iterator<Item = usize> {
    let halved = |width: &usize| Some(width.div_ceil(2));
    std::iter::successors(Some(leaves), halved).take_while(|&width| width > 1)
}

/// Every hash of a tree.
#[derive(Debug, Clone)]
pub struct MerkleTree {
    /// The leaves first, and the root last.
    levels: Vec<Vec<Hash>>,
}

impl MerkleTree {
    /// The tree over one or more leaves.
    pub fn new(leaves: Vec<Hash>) -> Self {
        let mut levels = vec![leaves];
        while let Some(level) = levels.last().filter(|level| level.len() > 1) {
            let (pairs, odd) = level.as_chunks();
            let joined = pairs
                .iter()
                .map(|[left, right]| Message::pair(&[INNER_TAG], left, right));
            let mut parents = many(&joined.collect::<Vec<_>>());
            parents.extend(odd);
            levels.push(parents);
        }
        Self { levels }
    }

    /// What commits to the leaves.
    pub fn root(&self) -> Hash {
        self.levels[self.levels.len() - 1][0]
    }

    /// Adds the proof of one leaf to `proof`.
    pub fn write_path(&self, index: u32, proof: &mut Vec<u8>) {
        for (level, at) in path(self.levels[0].len(), index) {
            proof.extend_from_slice(&self.levels[level][at as usize]);
        }
    }
}

/// The places in the proof of leaf `index`, in a tree of `leaves`.
pub fn path(leaves: usize, index: u32) -> impl Iterator<Item = Place> {
    widths(leaves)
        .enumerate()
        .filter_map(move |(level, width)| {
            let sibling = (index >> level) ^ 1;
            ((sibling as usize) < width).then_some((level, sibling))
        })
}

/// The places in the proof of the leaves at these distinct, ascending `indices`.
pub fn siblings(leaves: usize, indices: &[u32]) -> Vec<Place> {
    let mut places = Vec::new();
    let mut known = indices.to_vec();
    for (level, width) in widths(leaves).enumerate() {
        for family in known.chunk_by(|a, b| a / 2 == b / 2) {
            if let [only] = family
                && ((only ^ 1) as usize) < width
            {
                places.push((level, only ^ 1));
            }
        }
        known = known.iter().map(|at| at / 2).collect();
        known.dedup();
    }
    places
}

/// The most hashes in a proof of `count` leaves, which is when they share as few ancestors as they
/// can.
pub fn most_siblings(leaves: usize, count: usize) -> usize {
    let of_level = |width: usize| width.min(2 * count) - width.min(count);
    widths(leaves).map(of_level).sum()
}

/// The root that some leaves, with distinct and ascending indices, give with their `proof`. `None`
/// if the proof has the wrong length.
pub fn root_of(leaves: usize, mut known: Vec<(u32, Hash)>, proof: &[u8]) -> Option<Hash> {
    let (hashes, []) = proof.as_chunks::<DIGEST_BYTES>() else {
        return None;
    };
    let mut hashes = hashes.iter();
    for width in widths(leaves) {
        let mut parents = Vec::new();
        for family in known.chunk_by(|a, b| a.0 / 2 == b.0 / 2) {
            let (at, first) = &family[0];
            let parent = match family.get(1) {
                Some((_, second)) => join(first, second),
                None if at % 2 == 1 => join(hashes.next()?, first),
                None if *at as usize + 1 < width => join(first, hashes.next()?),
                None => *first,
            };
            parents.push((at / 2, parent));
        }
        known = parents;
    }
    let (_, root) = known.first()?;
    hashes.next().is_none().then_some(*root)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn leaves(count: usize) -> Vec<Hash> {
        (0..count).map(|at| [at as u8; DIGEST_BYTES]).collect()
    }

    /// The RFC's own definition, which splits at the largest power of two below the count.
    fn recursive_root(leaves: &[Hash]) -> Hash {
        if let [only] = leaves {
            return *only;
        }
        let (left, right) = leaves.split_at(leaves.len().next_power_of_two() / 2);
        join(&recursive_root(left), &recursive_root(right))
    }

    #[test]
    fn the_shape_is_that_of_rfc_6962() {
        for count in 1..=70 {
            let tree = MerkleTree::new(leaves(count));
            assert_eq!(tree.root(), recursive_root(&leaves(count)), "{count}");
        }
    }

    #[test]
    fn every_subset_of_a_small_tree_has_one_proof_within_the_bound() {
        for count in 1..=11 {
            let tree = MerkleTree::new(leaves(count));
            let mut longest = vec![0; count + 1];
            for subset in 1u32..1 << count {
                let indices: Vec<u32> = (0..11).filter(|at| subset >> at & 1 == 1).collect();
                let places = siblings(count, &indices);
                if let [only] = indices[..] {
                    assert!(path(count, only).eq(places.iter().copied()));
                }
                longest[indices.len()] = longest[indices.len()].max(places.len());

                let hash_at = |&(level, at): &Place| tree.levels[level][at as usize];
                let mut proof: Vec<u8> = places.iter().flat_map(hash_at).collect();
                let known: Vec<_> = indices.iter().map(|&at| (at, hash_at(&(0, at)))).collect();
                assert_eq!(root_of(count, known.clone(), &proof), Some(tree.root()));
                proof.extend(tree.root());
                assert_eq!(root_of(count, known, &proof), None);
            }
            for (size, &longest) in longest.iter().enumerate() {
                assert!(longest <= most_siblings(count, size), "{size} of {count}");
            }
        }
    }
}
