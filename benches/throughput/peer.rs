//! The peer: reed-solomon-simd at 128 + 128 shards, with cito's own hashing routine.
//!
//! Its encoder and decoder are reused, and it builds no Merkle tree over its hashes. It has no
//! threads of its own, so each thread gets a part of the block to code and hash with no copy.

use cito::internal::base::{Layer, SymbolHash};
use cito::internal::coding::cit::hash;
use rayon::prelude::*;
use reed_solomon_simd::{ReedSolomonDecoder, ReedSolomonEncoder};

const SHARDS: usize = 128;

pub struct Peer(Vec<Part>);

struct Part {
    data: Vec<u8>,
    /// What a retriever would be sent, and would check against.
    recovery: Vec<Vec<u8>>,
    hashes: Vec<SymbolHash>,
    encoder: ReedSolomonEncoder,
    decoder: ReedSolomonDecoder,
}

impl Peer {
    pub fn new(block: &[u8], threads: usize) -> Self {
        Self(
            block
                .chunks(block.len().div_ceil(threads))
                .map(Part::new)
                .collect(),
        )
    }

    pub fn encode_and_hash(&mut self) -> Vec<Vec<SymbolHash>> {
        self.0.par_iter_mut().map(Part::encode_and_hash).collect()
    }

    /// Each part of the block, from the fewest shards that stand in for the `missing` data shards.
    pub fn retrieve(&mut self, missing: &[u32]) -> Vec<Vec<u8>> {
        self.0
            .par_iter_mut()
            .map(|part| part.retrieve(missing))
            .collect()
    }
}

impl Part {
    fn new(bytes: &[u8]) -> Self {
        // It is fastest on multiples of 64 bytes.
        let size = bytes.len().div_ceil(SHARDS).next_multiple_of(64);
        let mut data = bytes.to_vec();
        data.resize(SHARDS * size, 0);
        let mut part = Self {
            recovery: reed_solomon_simd::encode(SHARDS, SHARDS, data.chunks(size)).unwrap(),
            data,
            hashes: Vec::new(),
            encoder: ReedSolomonEncoder::new(SHARDS, SHARDS, size).unwrap(),
            decoder: ReedSolomonDecoder::new(SHARDS, SHARDS, size).unwrap(),
        };
        part.hashes = part.encode_and_hash();
        part
    }

    fn encode_and_hash(&mut self) -> Vec<SymbolHash> {
        let shards = self.data.chunks(self.data.len() / SHARDS);
        shards
            .clone()
            .for_each(|shard| self.encoder.add_original_shard(shard).unwrap());
        let encoded = self.encoder.encode().unwrap();
        hash::symbols(Layer::TOP, (0..).zip(shards.chain(encoded.recovery_iter())))
    }

    /// Verifies 128 shards, decodes, encodes again, and checks the other 128 against their hashes.
    fn retrieve(&mut self, missing: &[u32]) -> Vec<u8> {
        let size = self.data.len() / SHARDS;
        let check = |shards: &[(u32, &[u8])]| {
            let hashes = hash::symbols(Layer::TOP, shards.iter().copied());
            assert!(
                shards
                    .iter()
                    .zip(hashes)
                    .all(|(shard, hash)| self.hashes[shard.0 as usize] == hash)
            );
        };
        let present = (0..)
            .zip(self.data.chunks(size))
            .filter(|(at, _)| !missing.contains(at));
        let spares = (SHARDS as u32..).zip(self.recovery.iter().map(Vec::as_slice));
        let received: Vec<(u32, &[u8])> = present.chain(spares).take(SHARDS).collect();
        check(&received);
        for &(at, shard) in &received {
            match (at as usize).checked_sub(SHARDS) {
                None => self.decoder.add_original_shard(at as usize, shard).unwrap(),
                Some(at) => self.decoder.add_recovery_shard(at, shard).unwrap(),
            }
        }
        let decoded = self.decoder.decode().unwrap();
        let mut block = Vec::with_capacity(self.data.len());
        for (at, shard) in self.data.chunks(size).enumerate() {
            let shard = decoded.restored_original(at).unwrap_or(shard);
            self.encoder.add_original_shard(shard).unwrap();
            block.extend_from_slice(shard);
        }
        let encoded = self.encoder.encode().unwrap();
        let restored = decoded
            .restored_original_iter()
            .map(|(at, shard)| (at as u32, shard));
        let unseen = (SHARDS as u32..)
            .zip(encoded.recovery_iter())
            .skip(missing.len());
        check(&restored.chain(unseen).collect::<Vec<_>>());
        block
    }
}
