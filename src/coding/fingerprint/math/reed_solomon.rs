//! The systematic Reed-Solomon code: `reed-solomon-simd`'s `LowRate` code, at every rate.
//!
//! Let K be the number of data shards, rounded up to a power of two. Each column is a polynomial of
//! degree below K. Data shard i is its value at the element i, it is zero at the other elements
//! below K, and parity shard j is its value at K + j.
//!
//! That crate gives the field, and tests hold every shard to its encoder's. The coding itself is done
//! here, in stripes that stay in cache, with 13 kB of tables for vector code where it builds 8 MB.

use std::ops::Range;

use bytes::Bytes;

use super::interpolation::Interpolation;
use super::transform::Program;

/// The most shards that a code may have, data and parity together.
pub const MAX_SHARDS: usize = 32_768;

/// A code in which any `data` of `total` shards give the rest.
///
/// Shards may have any equal, even, non-zero length. Each whole 64 bytes are the low bytes of 32
/// elements and then their high bytes, and a ragged tail of 2t bytes is t low and t high bytes.
#[derive(Debug, Clone, Copy)]
pub struct ReedSolomon {
    data: usize,
    total: usize,
}

impl ReedSolomon {
    /// Panics unless 1 ≤ `data` ≤ `total` ≤ [`MAX_SHARDS`].
    pub fn new(data: usize, total: usize) -> Self {
        assert!(1 <= data && data <= total && total <= MAX_SHARDS);
        Self { data, total }
    }

    /// The shards that follow the `data` shards. Panics on a wrong count or unequal lengths.
    pub fn parity(&self, data: &[Bytes]) -> Vec<Bytes> {
        assert_eq!(data.len(), self.data);
        check_lengths(data.iter());
        if self.data == self.total {
            return Vec::new();
        }
        let program = Program::extension(self.data, self.total - self.data);
        program.run(&data.iter().collect::<Vec<_>>())
    }

    /// The shards at these strictly ascending `indices`, without making all those between them.
    /// Panics on a wrong count, on unequal lengths, or on an index that is not below the total.
    pub fn shards_at(&self, data: &[Bytes], indices: &[u32]) -> Vec<Bytes> {
        assert_eq!(data.len(), self.data);
        assert!(indices.iter().all(|&index| (index as usize) < self.total));
        check_lengths(data.iter());
        let given = indices.iter().map_while(|&index| data.get(index as usize));
        let mut shards: Vec<Bytes> = given.cloned().collect();
        let parity = &indices[shards.len()..];
        if !parity.is_empty() {
            let known: Vec<_> = data.iter().enumerate().collect();
            let wanted: Vec<_> = parity
                .iter()
                .map(|&index| self.point(index as usize))
                .collect();
            shards.extend(Interpolation::new(&known, self.zeros(), &wanted).run());
        }
        shards
    }

    /// The data shards, from exactly as many `shards`, each with its index.
    ///
    /// Data shards that are given are returned as they are. Panics on a wrong count, on unequal
    /// lengths, or unless the indices ascend strictly and are below the total.
    pub fn recover(&self, shards: &[(u32, Bytes)]) -> Vec<Bytes> {
        assert_eq!(shards.len(), self.data);
        assert!(shards.is_sorted_by(|a, b| a.0 < b.0));
        assert!((shards[self.data - 1].0 as usize) < self.total);
        check_lengths(shards.iter().map(|(_, shard)| shard));
        let mut data = vec![Bytes::new(); self.data];
        for (index, shard) in shards {
            if let Some(place) = data.get_mut(*index as usize) {
                *place = shard.clone();
            }
        }
        let missing: Vec<usize> = (0..self.data).filter(|&at| data[at].is_empty()).collect();
        if missing.is_empty() {
            return data;
        }
        let known = shards
            .iter()
            .map(|(index, shard)| (self.point(*index as usize), shard));
        let known: Vec<_> = known.collect();
        let restored = Interpolation::new(&known, self.zeros(), &missing).run();
        for (at, shard) in missing.into_iter().zip(restored) {
            data[at] = shard;
        }
        data
    }

    /// The points between the data and the parity.
    fn zeros(&self) -> Range<usize> {
        self.data..self.data.next_power_of_two()
    }

    /// The point whose values a shard holds.
    fn point(&self, index: usize) -> usize {
        match index.checked_sub(self.data) {
            Some(parity) => self.zeros().end + parity,
            None => index,
        }
    }
}

/// Panics unless all `shards` have one length, which is even and not zero.
fn check_lengths<'a>(mut shards: impl Iterator<Item = &'a Bytes>) {
    let length = shards.next().map_or(0, Bytes::len);
    assert!(length > 0 && length.is_multiple_of(2));
    assert!(shards.all(|shard| shard.len() == length));
}

#[cfg(test)]
mod tests {
    use rand_chacha::ChaCha8Rng;
    use rand_chacha::rand_core::{Rng, SeedableRng};
    use reed_solomon_simd::engine::DefaultEngine;
    use reed_solomon_simd::rate::{LowRateEncoder, RateEncoder};
    use sha2::{Digest, Sha256};

    use super::super::layout::{self, CHUNK_BYTES};
    use super::super::samples::{counting_shards, random_shards};
    use super::*;

    /// Data shards, all shards and their length: tiny and ragged, of many stripes, and on threads.
    const CODES: [(usize, usize, usize); 15] = [
        (1, 2, 2),
        (1, 5, 200_000),
        (2, 3, 62),
        (6, 16, 18),
        (6, 16, 64),
        (6, 16, 70_022),
        (8, 24, 6400),
        (34, 100, 28),
        (34, 100, 9024),
        (90, 100, 1090),
        (180, 9000, 176),
        (334, 1000, 132),
        (334, 1000, 1408),
        (3, MAX_SHARDS, 2),
        (16_385, MAX_SHARDS, 66),
    ];

    fn codeword(data: usize, total: usize, length: usize) -> Vec<Bytes> {
        let mut shards = random_shards(data, length);
        shards.extend(ReedSolomon::new(data, total).parity(&shards));
        shards
    }

    fn pick(shards: &[Bytes], indices: impl IntoIterator<Item = usize>) -> Vec<(u32, Bytes)> {
        let indexed = |at: usize| (at as u32, shards[at].clone());
        indices.into_iter().map(indexed).collect()
    }

    #[test]
    fn parity_is_that_of_the_low_rate_encoder() {
        for (data, total, length) in CODES {
            let shards = codeword(data, total, length);
            let padded = length.next_multiple_of(CHUNK_BYTES);
            let engine = DefaultEngine::new();
            let mut encoder =
                LowRateEncoder::new(data, total - data, padded, engine, None).unwrap();
            for shard in &shards[..data] {
                encoder
                    .add_original_shard(layout::padded(shard).as_flattened())
                    .unwrap();
            }
            let encoded = encoder.encode().unwrap();
            assert_eq!(shards.len(), total);
            for (ours, theirs) in shards[data..].iter().zip(encoded.recovery_iter()) {
                assert_eq!(ours.len(), length);
                assert!(
                    layout::padded(ours).as_flattened() == theirs,
                    "{data} of {total}"
                );
            }
        }
    }

    #[test]
    fn every_subset_of_a_small_code_recovers_the_data() {
        for total in 1..=9 {
            for subset in 1u32..1 << total {
                let data = subset.count_ones() as usize;
                let shards = codeword(data, total, 70);
                let given = pick(&shards, (0..total).filter(|at| subset >> at & 1 == 1));
                assert_eq!(
                    ReedSolomon::new(data, total).recover(&given),
                    shards[..data]
                );
            }
        }
    }

    #[test]
    fn the_last_shards_and_random_ones_recover_the_data() {
        let mut random = ChaCha8Rng::seed_from_u64(1);
        for (data, total, length) in CODES {
            let code = ReedSolomon::new(data, total);
            let shards = codeword(data, total, length);
            let mut drawn: Vec<_> = (0..total).collect();
            drawn.sort_by_cached_key(|_| random.next_u64());
            drawn.truncate(data);
            drawn.sort();
            for indices in [drawn, (1..=data).collect(), (total - data..total).collect()] {
                let recovered = code.recover(&pick(&shards, indices));
                assert!(recovered == shards[..data], "{data} of {total}");
            }
        }
    }

    #[test]
    fn chosen_shards_are_those_of_the_whole_codeword() {
        for (data, total, length) in CODES {
            let shards = codeword(data, total, length);
            let spread = (0..total).step_by(total.div_ceil(data)).collect();
            for indices in [spread, vec![total - 1], Vec::from_iter(total - data..total)] {
                let (indices, expected): (Vec<_>, Vec<_>) =
                    pick(&shards, indices).into_iter().unzip();
                let chosen = ReedSolomon::new(data, total).shards_at(&shards[..data], &indices);
                assert!(chosen == expected, "{data} of {total}");
            }
        }
    }

    #[test]
    fn the_matrix_and_the_transforms_both_interpolate() {
        for (data, total, length) in CODES.into_iter().filter(|code| code.0 < 1000) {
            let code = ReedSolomon::new(data, total);
            let shards = codeword(data, total, length);
            let lost = data.min(total - data);
            let known = (total - data..total).map(|at| (code.point(at), &shards[at]));
            let known: Vec<_> = known.collect();
            let wanted: Vec<_> = (0..lost).collect();
            let interpolation = Interpolation::new(&known, code.zeros(), &wanted);
            assert!(
                interpolation.by_matrix() == shards[..lost],
                "{data} of {total}"
            );
            assert!(
                interpolation.by_transforms() == shards[..lost],
                "{data} of {total}"
            );
        }
    }

    #[test]
    fn data_shards_are_returned_without_a_copy() {
        let shards = codeword(3, 5, 64);
        let recovered = ReedSolomon::new(3, 5).recover(&pick(&shards, [0, 2, 4]));
        assert_eq!(recovered[0].as_ptr(), shards[0].as_ptr());
        assert_eq!(recovered[2].as_ptr(), shards[2].as_ptr());
    }

    #[test]
    fn parity_never_changes() {
        let parity = |(data, total, length)| {
            let shards = counting_shards(data, length);
            ReedSolomon::new(data, total).parity(&shards).concat()
        };
        assert_eq!(hex::encode(parity((3, 5, 6))), "ea537402a6af117999018289");
        let starts_of_hashes = [
            ((6, 16, 18), "d7c598361ffd2d3e45cd9689abf183a1"),
            ((6, 16, 65536), "3879faa5e1777f1cac21ba0b8bd188e7"),
            ((34, 100, 1024), "4b39755eaffcc4979d1c0fb20b8f5a5b"),
            ((9, 10, 128), "c1577cda0f1b4cd120f45c7ca1b0c7f2"),
        ];
        for (code, expected) in starts_of_hashes {
            let hash = Sha256::digest(parity(code));
            assert_eq!(hex::encode(&hash[..16]), expected, "{code:?}");
        }
    }
}
