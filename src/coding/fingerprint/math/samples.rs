//! Seeded inputs for this folder's tests.

use bytes::Bytes;
use rand_chacha::ChaCha8Rng;
use rand_chacha::rand_core::{Rng, SeedableRng};

/// Random shards, which depend only on their count and length.
pub fn random_shards(count: usize, length: usize) -> Vec<Bytes> {
    let mut random = ChaCha8Rng::seed_from_u64((count as u64) << 32 | length as u64);
    let shard = |_| {
        let mut bytes = vec![0; length];
        random.fill_bytes(&mut bytes);
        Bytes::from(bytes)
    };
    (0..count).map(shard).collect()
}

/// Shards for golden vectors: byte i of them all, end to end, is i modulo 251.
pub fn counting_shards(count: usize, length: usize) -> Vec<Bytes> {
    let bytes: Vec<u8> = (0..251).cycle().take(count * length).collect();
    bytes.chunks(length).map(Bytes::copy_from_slice).collect()
}
