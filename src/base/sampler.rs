//! Every draw that is re-derived from a seed.
//!
//! Stored deployments and shipped codes depend on these exact draws, so only ChaCha20's raw stream
//! comes from a dependency. The sampling on top of it is written out, and pinned by a test.

use rand_chacha::ChaCha20Rng;
use rand_chacha::rand_core::{Rng, SeedableRng};
use sha2::{Digest, Sha256};

use super::v1::names::SAMPLER_TAG;

/// One stream of draws.
pub struct Sampler(ChaCha20Rng);

impl Sampler {
    /// The stream for one `purpose`. Other purposes and other indices are independent of it.
    pub fn new(seed: u64, purpose: &str, index: u64) -> Self {
        let key = Sha256::new_with_prefix(SAMPLER_TAG)
            .chain_update(seed.to_be_bytes())
            .chain_update(index.to_be_bytes())
            .chain_update(purpose)
            .finalize();
        Self(ChaCha20Rng::from_seed(key.into()))
    }

    /// A uniform 64-bit number.
    pub fn next_u64(&mut self) -> u64 {
        self.0.next_u64()
    }

    /// A uniform number in `0..bound`, for a bound from 1 to 2³².
    ///
    /// # Panics
    /// If `bound` is 0.
    pub fn below(&mut self, bound: usize) -> usize {
        let bound = bound as u64;
        // Draws from the last, incomplete run of `bound` numbers would favour the low ones.
        let fair = (1 << 32) / bound * bound;
        loop {
            let draw = u64::from(self.0.next_u32());
            if draw < fair {
                return (draw % bound) as usize;
            }
        }
    }

    /// A uniform permutation, by Fisher and Yates.
    pub fn shuffle<T>(&mut self, items: &mut [T]) {
        for at in 0..items.len() {
            let picked = at + self.below(items.len() - at);
            items.swap(at, picked);
        }
    }

    /// `count` distinct numbers below `bound`. A smaller count gives a prefix of a larger one.
    ///
    /// # Panics
    /// If `count` is more than `bound`.
    pub fn distinct(&mut self, count: usize, bound: usize) -> Vec<u32> {
        let mut pool: Vec<u32> = (0..bound as u32).collect();
        for at in 0..count {
            let picked = at + self.below(bound - at);
            pool.swap(at, picked);
        }
        pool[..count].to_vec()
    }

    /// `length` uniform bytes.
    pub fn bytes(&mut self, length: usize) -> Vec<u8> {
        let mut bytes = vec![0; length];
        self.0.fill_bytes(&mut bytes);
        bytes
    }
}
