//! Committees and blocks, and ways to spoil them.

use bytes::Bytes;
use cito::internal::base::{Sampler, Thresholds};
use cito::internal::coding::fingerprint::{RootedShards, RowForm, Sharding};

use super::selection::subsets;

/// That of `fingerprint`, and that of `fingerprint-tree`.
pub const FORMS: [RowForm; 2] = [RowForm::Listed, RowForm::Tree];

/// N and f: a lone node, h = 1, h = N, powers of two and others. In the last, a fingerprint has 74
/// bytes, so a short block's shards are their own.
const COMMITTEES: [(usize, usize); 7] =
    [(1, 0), (3, 1), (4, 0), (5, 1), (8, 2), (11, 3), (500, 166)];

/// With fingerprints of the safe length.
pub fn sharding(nodes: usize, faulty: usize, form: RowForm) -> Sharding {
    Sharding::new(Thresholds::new(nodes, faulty).unwrap(), form, None).unwrap()
}

/// Each committee in each form, with blocks on both sides of a whole number of chunks, and one whose
/// shards go through a wide fold in a small committee.
pub fn every_case() -> impl Iterator<Item = (Sharding, Bytes)> {
    let in_each_form = |(nodes, faulty)| FORMS.map(|form| sharding(nodes, faulty, form));
    let with_each_block = |sharding: Sharding| {
        let chunks = 64 * sharding.data_shards();
        [0, 1, chunks, chunks + 1, 7000].map(|length| (sharding, block(1, length)))
    };
    let shardings = COMMITTEES.into_iter().flat_map(in_each_form);
    shardings.flat_map(with_each_block)
}

/// Bytes that follow from `seed`.
pub fn block(seed: u64, length: usize) -> Bytes {
    Sampler::new(seed, "test", 0).bytes(length).into()
}

/// The block of docs/formats.md.
pub fn counting_block(length: usize) -> Bytes {
    (0..=250).cycle().take(length).collect()
}

/// Sets of h shards: all of a small committee's, and the first, the last and two drawn ones of a
/// large one's.
pub fn honest_sets(sharding: Sharding) -> Vec<Vec<u32>> {
    let all = sharding.shards();
    let size = sharding.data_shards();
    if all <= 11 {
        return subsets(all, size);
    }
    let from = |first: usize| (first as u32..).take(size).collect();
    let drawn = |seed| {
        let mut set = Sampler::new(seed, "test", 1).distinct(size, all);
        set.sort_unstable();
        set
    };
    vec![from(0), from(all - size), drawn(1), drawn(2)]
}

/// N shards of a block of `length` that lie on no codeword, in several ways: one bit of one shard,
/// two shards swapped, two blocks spliced, and all junk. There are none if h = N.
pub fn miscodings(sharding: Sharding, length: usize) -> Vec<Vec<Bytes>> {
    let codeword = |seed| sharding.extend(sharding.cut_data(&block(seed, length), &[]));
    let all = sharding.shards();
    let size = sharding.shard_bytes(length);
    let altered = |alter: &dyn Fn(&mut [Bytes])| {
        let mut shards = codeword(1);
        alter(&mut shards);
        shards
    };
    let mut ways = vec![
        altered(&|shards| shards[0] = flipped(&shards[0], 0)),
        altered(&|shards| shards[all - 1] = flipped(&shards[all - 1], 8 * size - 1)),
        altered(&|shards| shards.swap(0, all - 1)),
        altered(&|shards| shards[all / 2..].clone_from_slice(&codeword(2)[all / 2..])),
        (0..all as u64).map(|seed| block(seed, size)).collect(),
    ];
    ways.retain(|shards| sharding.extend(shards[..sharding.data_shards()].to_vec()) != *shards);
    ways
}

/// A copy that differs in this `bit`.
pub fn flipped(bytes: &[u8], bit: usize) -> Bytes {
    let mut copy = bytes.to_vec();
    copy[bit / 8] ^= 1 << (bit % 8);
    copy.into()
}

/// The sum of two shards, or of two fingerprints.
pub fn xor(a: &[u8], b: &[u8]) -> Bytes {
    a.iter().zip(b).map(|(a, b)| a ^ b).collect()
}

/// A shard that is not zero and whose fingerprint is, by elimination over shards of one bit each.
pub fn kernel_vector(rooted: &RootedShards) -> Bytes {
    let zeros = vec![0; rooted.shards()[0].len()];
    let is_set = |bytes: &[u8], bit: usize| bytes[bit / 8] >> (bit % 8) & 1 == 1;
    let mut basis: Vec<(usize, Bytes, Bytes)> = Vec::new();
    for bit in 0..8 * zeros.len() {
        let mut shard = flipped(&zeros, bit);
        let mut image = rooted.map().fingerprints(&[shard.clone()]).remove(0);
        for (pivot, other_shard, other_image) in &basis {
            if is_set(&image, *pivot) {
                shard = xor(&shard, other_shard);
                image = xor(&image, other_image);
            }
        }
        match (0..8 * image.len()).find(|&bit| is_set(&image, bit)) {
            Some(pivot) => basis.push((pivot, shard, image)),
            None => return shard,
        }
    }
    panic!("these shards are their own fingerprints");
}
