//! Merkle leaf hashes. Each binds its index, and differs from an inner node in its first byte.

use bytes::Bytes;
use sha2::{Digest, Sha256};
use tape_sha256::Message;

use crate::coding::hashing::many;

fn prefix(index: u32) -> [u8; 5] {
    let mut prefix = [0; 5];
    prefix[1..].copy_from_slice(&index.to_be_bytes());
    prefix
}

/// SHA-256 of a zero byte, the big-endian `index` and `bytes`. This defines [`leaf_hashes`].
pub fn leaf_hash(index: u32, bytes: &[u8]) -> [u8; 32] {
    let hasher = Sha256::new_with_prefix(prefix(index)).chain_update(bytes);
    hasher.finalize().into()
}

/// The hashes of `leaves`, whose indices count up from `first_index`, many at a time.
pub fn leaf_hashes(first_index: u32, leaves: &[Bytes]) -> Vec<[u8; 32]> {
    let prefixes: Vec<_> = (first_index..).take(leaves.len()).map(prefix).collect();
    let messages: Vec<_> = prefixes
        .iter()
        .zip(leaves)
        .map(|(prefix, leaf)| Message::prefixed(prefix, leaf))
        .collect();
    many(&messages)
}

#[cfg(test)]
mod tests {
    use super::super::samples::random_shards;
    use super::*;

    #[test]
    fn a_leaf_is_a_zero_its_index_and_its_bytes() {
        let expected: [u8; 32] = Sha256::digest(b"\x00\x01\x02\x03\x04leaf").into();
        assert_eq!(leaf_hash(0x0102_0304, b"leaf"), expected);
    }

    #[test]
    fn many_leaves_hash_as_each_does_alone() {
        for (count, length) in [
            (0, 64),
            (1, 2),
            (3, 200_000),
            (16, 40_000),
            (23, 50),
            (101, 5952),
        ] {
            let leaves = random_shards(count, length);
            let alone = (7..)
                .zip(&leaves)
                .map(|(index, leaf)| leaf_hash(index, leaf));
            assert_eq!(leaf_hashes(7, &leaves), alone.collect::<Vec<_>>());
        }
    }
}
