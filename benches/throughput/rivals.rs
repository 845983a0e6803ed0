//! What the fingerprint schemes race: bare Reed-Solomon with hashing, and `rsema1d`.
//!
//! Both keep their buffers from one run to the next, where cito allocates its shards each time.

use std::hint::black_box;
use std::num::NonZeroUsize;
use std::time::{Duration, Instant};

use cito::internal::base::Layer;
use cito::internal::coding::cit::hash;
use rayon::prelude::*;
use reed_solomon_simd::{ReedSolomonDecoder, ReedSolomonEncoder};
use rsema1d::{Parameters, RowMatrix};

/// How many shards hold data, and how many parity.
#[derive(Clone, Copy)]
pub struct Counts {
    pub data: usize,
    pub parity: usize,
}

impl Counts {
    fn shard_bytes(self, length: usize) -> usize {
        length.div_ceil(self.data).next_multiple_of(64)
    }
}

/// reed-solomon-simd, with cito's hashing routine and no tree. It has no threads of its own, so
/// each thread gets a part of the block.
pub struct Bare(Vec<Part>);

struct Part {
    counts: Counts,
    /// Every shard, the data first.
    shards: Vec<Vec<u8>>,
    encoder: ReedSolomonEncoder,
    decoder: ReedSolomonDecoder,
}

impl Bare {
    pub fn new(block: &[u8], counts: Counts) -> Self {
        let parts = block.chunks(block.len().div_ceil(rayon::current_num_threads()));
        Self(parts.map(|bytes| Part::new(bytes, counts)).collect())
    }

    /// Codes the block and hashes every shard.
    pub fn encode(&mut self) {
        self.0.par_iter_mut().for_each(Part::encode);
    }

    /// Hashes the last shards, as many as hold data, and decodes the block from them.
    pub fn decode(&mut self) {
        self.0.par_iter_mut().for_each(Part::decode);
    }
}

impl Part {
    fn new(bytes: &[u8], counts: Counts) -> Self {
        let Counts { data, parity } = counts;
        let size = counts.shard_bytes(bytes.len());
        let mut padded = bytes.to_vec();
        padded.resize(data * size, 0);
        let mut shards: Vec<_> = padded.chunks(size).map(<[u8]>::to_vec).collect();
        shards.extend(reed_solomon_simd::encode(data, parity, &shards).unwrap());
        Self {
            counts,
            shards,
            encoder: ReedSolomonEncoder::new(data, parity, size).unwrap(),
            decoder: ReedSolomonDecoder::new(data, parity, size).unwrap(),
        }
    }

    fn encode(&mut self) {
        let data = self.shards[..self.counts.data].iter().map(Vec::as_slice);
        for shard in data.clone() {
            self.encoder.add_original_shard(shard).unwrap();
        }
        let encoded = self.encoder.encode().unwrap();
        let shards = data.chain(encoded.recovery_iter());
        black_box(hash::symbols(Layer::TOP, (0..).zip(shards)));
    }

    fn decode(&mut self) {
        let Counts { data, parity } = self.counts;
        let given = (0..)
            .zip(self.shards.iter().map(Vec::as_slice))
            .skip(parity);
        black_box(hash::symbols(Layer::TOP, given.clone()));
        for (at, shard) in given {
            match (at as usize).checked_sub(data) {
                None => self.decoder.add_original_shard(at as usize, shard).unwrap(),
                Some(at) => self.decoder.add_recovery_shard(at, shard).unwrap(),
            }
        }
        let decoded = self.decoder.decode().unwrap();
        let mut block = Vec::with_capacity(data * self.shards[0].len());
        for (at, shard) in self.shards[..data].iter().enumerate() {
            block.extend_from_slice(decoded.restored_original(at).unwrap_or(shard));
        }
        black_box(block);
    }
}

/// `rsema1d`, coding in place in a buffer that already holds the block.
pub struct Rsema1d {
    parameters: Parameters,
    work_budget: NonZeroUsize,
    rows: Vec<u8>,
}

impl Rsema1d {
    /// Tries row counts at the rate of `counts`, and then work budgets, and keeps the fastest.
    ///
    /// It pads its data rows and its parity rows to powers of two, so each takes a turn at being
    /// one. Counts that rounding puts 2% off the rate are left out.
    pub fn fastest(block: &[u8], counts: Counts) -> Self {
        let rate = counts.parity as f64 / counts.data as f64;
        let rounded = |rows: f64| (rows.round() as usize).max(1);
        let mut shapes = vec![(counts.data, counts.parity)];
        for rows in (2..=15).map(|power| 1usize << power) {
            shapes.push((rows, rounded(rows as f64 * rate)));
            shapes.push((rounded(rows as f64 / rate), rows));
        }
        shapes.retain(|&(data, parity)| {
            let is_at_rate = (parity as f64 / data as f64 / rate - 1.0).abs() < 0.02;
            is_at_rate && parity <= 1 << 15 && data <= 1 << 15 && 64 * data <= block.len()
        });
        let default = rsema1d::default_work_budget();
        let by_rows = shapes
            .into_iter()
            .map(|(data, parity)| Counts { data, parity });
        let by_rows = by_rows.map(|counts| Self::new(block, counts, default));
        let counts = Self::quickest(by_rows).counts();

        let threads = rayon::current_num_threads();
        let budgets = [256 << 10, 1 << 20, 4 << 20, 8 << 20, 64 << 20];
        let budgets = budgets.map(|bytes| NonZeroUsize::new(threads * bytes).unwrap());
        Self::quickest(
            budgets
                .into_iter()
                .map(|budget| Self::new(block, counts, budget)),
        )
    }

    /// Its rows.
    pub fn counts(&self) -> Counts {
        Counts {
            data: self.parameters.k,
            parity: self.parameters.n,
        }
    }

    /// Codes the block, with its two roots and its random combinations.
    pub fn encode(&mut self) {
        let Parameters { k, n, row_size } = self.parameters;
        let rows = RowMatrix::with_shape(std::mem::take(&mut self.rows), k + n, row_size).unwrap();
        let coded =
            rsema1d::encode_in_place_with_work_budget(rows, &self.parameters, self.work_budget);
        self.rows = black_box(coded.unwrap()).all_rows.into_row_major();
    }

    fn new(block: &[u8], counts: Counts, work_budget: NonZeroUsize) -> Self {
        let size = counts.shard_bytes(block.len());
        let mut rows = block.to_vec();
        rows.resize((counts.data + counts.parity) * size, 0);
        Self {
            parameters: Parameters::new(counts.data, counts.parity, size).unwrap(),
            work_budget,
            rows,
        }
    }

    fn quickest(candidates: impl Iterator<Item = Self>) -> Self {
        let timed = candidates.map(|mut candidate| (candidate.best_time(), candidate));
        timed.min_by_key(|(time, _)| *time).unwrap().1
    }

    fn best_time(&mut self) -> Duration {
        let runs = ((32 << 20) / self.rows.len()).max(2);
        let time = |_| {
            let began = Instant::now();
            self.encode();
            began.elapsed()
        };
        (0..runs).map(time).min().unwrap()
    }
}
