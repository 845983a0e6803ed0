//! Symbol hashes. Each binds its layer and index, so that a symbol cannot be moved to another place
//! to forge a share or an incorrect-coding proof.

use rayon::prelude::*;
use sha2::{Digest, Sha256};
use tape_sha256::Message;

use crate::base::v1::names::SYMBOL_TAG;
use crate::base::{DIGEST_BYTES, Layer, SymbolHash};
use crate::ldpc::xor::PARALLEL_BYTES;

type RawHash = [u8; DIGEST_BYTES];

/// The most messages that any processor hashes side by side.
const LANES: usize = 32;
/// With all those lanes, a full group takes less time than narrower routines take for this many.
const WORTH_A_GROUP: usize = 21;

fn prefix(layer: Layer, index: u32) -> [u8; 16] {
    let mut prefix = [0; 16];
    prefix[..11].copy_from_slice(SYMBOL_TAG);
    prefix[11] = layer.number() as u8;
    prefix[12..].copy_from_slice(&index.to_be_bytes());
    prefix
}

/// One symbol's hash, by `sha2`. This is the definition that tests hold [`symbols`] to.
pub fn symbol(layer: Layer, index: u32, bytes: &[u8]) -> SymbolHash {
    let hasher = Sha256::new_with_prefix(prefix(layer, index)).chain_update(bytes);
    SymbolHash::from_bytes(hasher.finalize().into())
}

/// The hashes of some symbols of one layer, each given with its index, many at a time.
pub fn symbols<'a>(
    layer: Layer,
    symbols: impl Iterator<Item = (u32, &'a [u8])>,
) -> Vec<SymbolHash> {
    let parts: Vec<_> = symbols
        .map(|(index, bytes)| (prefix(layer, index), bytes))
        .collect();
    let messages: Vec<_> = parts
        .iter()
        .map(|(prefix, bytes)| Message::prefixed(prefix, bytes))
        .collect();
    many(&messages)
        .into_iter()
        .map(SymbolHash::from_bytes)
        .collect()
}

/// The hash at place `at` of hashes that lie end to end, as in a root or an upper symbol.
pub(super) fn nth(hashes: &[u8], at: u32) -> Option<SymbolHash> {
    let hash = hashes.as_chunks().0.get(at as usize)?;
    Some(SymbolHash::from_bytes(*hash))
}

/// The time that a message of `length` bytes takes to hash, as bytes of a long one.
pub(super) fn work(length: usize) -> usize {
    length + 192
}

/// SHA-256 of each message, in vector lanes and, for enough bytes, on every thread.
pub fn many(messages: &[Message]) -> Vec<[u8; DIGEST_BYTES]> {
    let mut hashes = vec![[0; DIGEST_BYTES]; messages.len()];
    let total_work: usize = messages
        .iter()
        .map(|message| work(message.body.len()))
        .sum();
    if total_work < PARALLEL_BYTES {
        in_lanes(messages, &mut hashes);
    } else {
        let size = group_size(messages.len());
        let groups = messages.par_chunks(size).zip(hashes.par_chunks_mut(size));
        groups.for_each(|(messages, hashes)| in_lanes(messages, hashes));
    }
    hashes
}

/// How many of `count` messages a thread takes at a time. A few long ones must still reach every
/// thread, in whole vectors if there are enough.
fn group_size(count: usize) -> usize {
    let lanes = tape_sha256::lane_width();
    let each = count.div_ceil(rayon::current_num_threads());
    if each < lanes {
        return each;
    }
    // Four groups for each thread leave little to wait for at the end.
    let vectors = (each / 4 / lanes).max(1);
    (vectors * lanes).min(LANES)
}

/// Hashes on this thread. A remainder that is worth a full group is made up to one with repeats.
fn in_lanes(messages: &[Message], hashes: &mut [RawHash]) {
    let rest = messages.len() % LANES;
    if rest < WORTH_A_GROUP || tape_sha256::lane_width() != LANES {
        return tape_sha256::hash_messages(messages, hashes);
    }
    let whole = messages.len() - rest;
    tape_sha256::hash_messages(&messages[..whole], &mut hashes[..whole]);
    let group: [Message; LANES] = std::array::from_fn(|lane| messages[whole + lane.min(rest - 1)]);
    let mut last = [[0; DIGEST_BYTES]; LANES];
    tape_sha256::hash_messages(&group, &mut last);
    hashes[whole..].copy_from_slice(&last[..rest]);
}
