//! F, the random linear map from a shard to its fingerprint of e elements.
//!
//! A shard of m bytes is a list of m / 2 elements of [the field](super::field). Each whole 64 bytes
//! are the low bytes of 32 elements and then their high bytes, and a ragged tail of 2t bytes is t
//! low and t high bytes. A fingerprint lies in its 2e bytes in the same way.
//!
//! If m ≤ 2e, a shard is its own fingerprint. Otherwise it goes through these folds, in this order:
//!
//! | stream | width w, in elements | applied |
//! |---|---|---|
//! | 0 | the greatest of 256, 128 and 64 with 16·e·w ≤ m / 2 | if there is one |
//! | 1 | 32 | if 2·e·w ≤ m / 2 |
//! | 2 | 1 | always |
//!
//! A fold fills its input x with zeros to a whole number of stripes of w elements. Its output y is
//! e such stripes, end to end. For j < e and i < w, with the sum over the input's stripes s,
//!
//! ```text
//! y[j·w + i] = Σ c[s·e + j] · x[s·w + i]
//! ```
//!
//! The coefficient c\[n\] is bytes 2n (low) and 2n + 1 (high) of a ChaCha20 key stream. Its key is
//! the challenge, its 64-bit block counter starts at zero, and its 64-bit little-endian nonce is the
//! fold's stream in the table, whichever other folds are applied.
//!
//! Stored commitments depend on all of this. Nothing else here changes a result.

use bytes::Bytes;
use rayon::prelude::*;

use super::fold::Fold;
use super::layout::{self, LANES};
use crate::ldpc::xor::PARALLEL_BYTES;

/// The most folds that F may be made of, which the bound on a fingerprint's length allows for.
pub const MOST_FOLDS: usize = 4;

/// Shards go through the folds together, to share coefficients, up to this many bytes of them.
const GROUP_BYTES: usize = 32 << 20;

/// F for one challenge and one length of shard. It commutes with the code.
#[derive(Debug, Clone)]
pub struct FingerprintMap {
    challenge: [u8; 32],
    elements: usize,
    shard_bytes: usize,
}

impl FingerprintMap {
    /// The map from shards of `shard_bytes`, an even number, to `elements` elements, at least one.
    pub fn new(challenge: [u8; 32], elements: usize, shard_bytes: usize) -> Self {
        assert!(elements > 0 && shard_bytes.is_multiple_of(2));
        Self {
            challenge,
            elements,
            shard_bytes,
        }
    }

    /// F of each shard. Panics on a shard of another length than the map's.
    ///
    /// Each call draws the coefficients anew, so many shards are quicker in one call.
    pub fn fingerprints(&self, shards: &[Bytes]) -> Vec<Bytes> {
        assert!(shards.iter().all(|shard| shard.len() == self.shard_bytes));
        if self.shard_bytes <= 2 * self.elements || shards.is_empty() {
            return shards.to_vec();
        }
        let most = GROUP_BYTES.div_ceil(self.shard_bytes);
        // Eight outputs take about as long as hashing the same bytes.
        let work = shards.len() * self.shard_bytes * self.elements.div_ceil(8);
        if work < PARALLEL_BYTES || shards.len() == 1 {
            return self.fold_together(shards);
        }
        let each = shards.len().div_ceil(rayon::current_num_threads());
        let groups = shards.par_chunks(each.min(most));
        groups
            .flat_map_iter(|group| self.fold_together(group))
            .collect()
    }

    /// The stream and the width, in chunks, of each fold before the last.
    ///
    /// A wide fold needs few coefficients, but leaves more for the next to do.
    fn wide_folds(&self) -> impl Iterator<Item = (u64, usize)> + use<> {
        let shrinks =
            |width: usize, times: usize| times * self.elements * width <= self.shard_bytes / 2;
        let widest = [256, 128, 64].into_iter().find(|&width| shrinks(width, 16));
        let widths: [_; MOST_FOLDS - 2] = [widest, shrinks(LANES, 2).then_some(LANES)];
        (0..)
            .zip(widths)
            .filter_map(|(stream, width)| Some((stream, width? / LANES)))
    }

    fn fold_together(&self, shards: &[Bytes]) -> Vec<Bytes> {
        let fold = |stream| Fold::new(self.challenge, stream, self.elements);
        let padded: Vec<_> = shards.iter().map(|shard| layout::padded(shard)).collect();
        let mut inputs: Vec<_> = padded.iter().map(|shard| &shard[..]).collect();
        let mut folded;
        for (stream, width) in self.wide_folds() {
            folded = fold(stream).wide(&inputs, width);
            inputs = folded.chunks(self.elements * width).collect();
        }
        let outputs = fold(2).narrow(&inputs);
        let outputs = outputs.chunks(self.elements.div_ceil(LANES));
        let fingerprint = |output| layout::unpadded(output, 2 * self.elements).concat().into();
        outputs.map(fingerprint).collect()
    }
}

#[cfg(test)]
mod tests {
    use rand_chacha::ChaCha20Rng;
    use rand_chacha::rand_core::{Rng, SeedableRng};

    use super::super::ReedSolomon;
    use super::super::field::{Element, mul};
    use super::super::samples::{counting_shards, random_shards};
    use super::*;

    const CHALLENGE: [u8; 32] = *b"0123456789abcdefghijklmnopqrstuv";

    /// Each e and m, with the widths that the table gives before the last, on both sides of every
    /// threshold.
    const SHAPES: [(usize, usize, &[usize]); 20] = [
        (1, 4, &[]),
        (1, 126, &[]),
        (1, 128, &[32]),
        (9, 20, &[]),
        (9, 64, &[]),
        (9, 1088, &[]),
        (9, 1152, &[32]),
        (3, 6080, &[32]),
        (3, 6144, &[64, 32]),
        (3, 12_224, &[64, 32]),
        (3, 12_288, &[128, 32]),
        (3, 24_512, &[128, 32]),
        (3, 24_576, &[256, 32]),
        (3, 24_646, &[256, 32]),
        (2, 300_096, &[256, 32]),
        (14, 29_440, &[64, 32]),
        (32, 4096, &[32]),
        (33, 704, &[]),
        (67, 9024, &[32]),
        (525, 1088, &[]),
    ];

    fn elements_of(bytes: &[u8]) -> Vec<Element> {
        let mut elements = Vec::new();
        for chunk in bytes.chunks(64) {
            let (low, high) = chunk.split_at(chunk.len() / 2);
            let pairs = low.iter().zip(high);
            elements.extend(pairs.map(|(&low, &high)| Element::from_le_bytes([low, high])));
        }
        elements
    }

    /// One fold, as this module's first lines define it.
    fn naive_fold(x: &[Element], stream: u64, e: usize, w: usize) -> Vec<Element> {
        let mut key_stream = vec![0; 2 * e * x.len().div_ceil(w)];
        let mut chacha = ChaCha20Rng::from_seed(CHALLENGE);
        chacha.set_stream(stream);
        chacha.fill_bytes(&mut key_stream);
        let c = |n: usize| Element::from_le_bytes([key_stream[2 * n], key_stream[2 * n + 1]]);
        let mut y = vec![0; e * w];
        for (s, stripe) in x.chunks(w).enumerate() {
            for (i, &element) in stripe.iter().enumerate() {
                for j in 0..e {
                    y[j * w + i] ^= mul(c(s * e + j), element);
                }
            }
        }
        y
    }

    #[test]
    fn the_map_is_its_definition() {
        for (e, m, widths) in SHAPES {
            let shards = random_shards(5, m);
            let map = FingerprintMap::new(CHALLENGE, e, m);
            for (shard, fingerprint) in shards.iter().zip(map.fingerprints(&shards)) {
                let mut x = elements_of(shard);
                for &w in widths {
                    x = naive_fold(&x, u64::from(w == 32), e, w);
                }
                let expected = naive_fold(&x, 2, e, 1);
                assert_eq!(elements_of(&fingerprint), expected, "e = {e}, m = {m}");
            }
        }
    }

    #[test]
    fn the_map_commutes_with_the_code_on_every_shard() {
        for (data, total) in [(1, 1), (1, 4), (3, 3), (6, 16), (8, 9), (34, 100)] {
            let code = ReedSolomon::new(data, total);
            for (e, m, _) in SHAPES.into_iter().filter(|shape| total * shape.1 < 3 << 20) {
                let map = FingerprintMap::new(CHALLENGE, e, m);
                let shards = random_shards(data, m);
                let extended = code.parity(&map.fingerprints(&shards));
                let alone = |shard| map.fingerprints(&[shard]).remove(0);
                let checked: Vec<_> = code.parity(&shards).into_iter().map(alone).collect();
                assert_eq!(checked, extended, "{data} of {total}, e = {e}, m = {m}");
            }
        }
    }

    #[test]
    fn a_short_shard_is_its_own_fingerprint() {
        let shards = random_shards(3, 64);
        let map = |e| FingerprintMap::new(CHALLENGE, e, 64);
        assert_eq!(map(2100).fingerprints(&shards), shards);
        assert_eq!(map(32).fingerprints(&shards), shards);
        assert_eq!(map(31).fingerprints(&shards)[0].len(), 62);
    }

    #[test]
    fn fingerprints_never_change() {
        let golden = [
            (1, 64, "a820"),
            (9, 192, "f2a2e21a116b5d4f0632576768335b9d1d8c"),
            (9, 1216, "0616887bb74f3ff836ba9fb337a46fe4e83e"),
            (9, 18_496, "183c0f51f5f34f24ea7739107352ac8d0a45"),
            (9, 36_928, "8feff09aa1b79b0ccc249fa387eaf7afde52"),
            (9, 166_720, "3173a662c55352e118a08e8f8e98fa3a9725"),
        ];
        for (e, m, expected) in golden {
            let map = FingerprintMap::new(CHALLENGE, e, m);
            let fingerprints = map.fingerprints(&counting_shards(1, m));
            assert_eq!(hex::encode(&fingerprints[0]), expected, "e = {e}, m = {m}");
        }
    }
}
