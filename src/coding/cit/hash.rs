//! Symbol hashes. Each binds its layer and index, so that a symbol cannot be moved to another place
//! to forge a share or an incorrect-coding proof.

use rayon::prelude::*;
use sha2::{Digest, Sha256};
use tape_sha256::Message;

use crate::ldpc::xor::PARALLEL_BYTES;

/// The paper's y.
pub const HASH_BYTES: usize = 32;
pub type Hash = [u8; HASH_BYTES];

const TAG: &[u8; 11] = b"cito/symbol";
/// The most messages that any processor hashes side by side.
const LANES: usize = 32;

fn prefix(layer: usize, index: u32) -> [u8; 16] {
    let mut prefix = [layer as u8; 16];
    prefix[..11].copy_from_slice(TAG);
    prefix[12..].copy_from_slice(&index.to_be_bytes());
    prefix
}

/// One symbol's hash, by `sha2`. This is the definition that tests hold [`symbols`] to.
pub fn symbol(layer: usize, index: u32, bytes: &[u8]) -> Hash {
    Sha256::new_with_prefix(prefix(layer, index))
        .chain_update(bytes)
        .finalize()
        .into()
}

/// The hashes of some symbols of one layer, many at a time.
pub fn symbols<'a>(layer: usize, symbols: impl Iterator<Item = (u32, &'a [u8])>) -> Vec<Hash> {
    let parts: Vec<_> = symbols
        .map(|(index, bytes)| (prefix(layer, index), bytes))
        .collect();
    let messages: Vec<_> = parts
        .iter()
        .map(|(prefix, bytes)| Message::prefixed(prefix, bytes))
        .collect();
    many(&messages)
}

/// The time that a message of `length` bytes takes to hash, as bytes of a long one.
pub(super) fn work(length: usize) -> usize {
    length + 192
}

/// SHA-256 of each message, in vector lanes and, for enough bytes, on every thread.
pub fn many(messages: &[Message]) -> Vec<Hash> {
    let mut hashes = vec![[0; HASH_BYTES]; messages.len()];
    if messages
        .iter()
        .map(|message| work(message.body.len()))
        .sum::<usize>()
        < PARALLEL_BYTES
    {
        in_lanes(messages, &mut hashes);
    } else {
        let groups = messages.par_chunks(LANES).zip(hashes.par_chunks_mut(LANES));
        groups.for_each(|(messages, hashes)| in_lanes(messages, hashes));
    }
    hashes
}

/// Where 32 lanes run side by side, a full group takes less time than the narrower routines take for
/// 21 messages or more. So such a remainder is made up to a group with repeats.
fn in_lanes(messages: &[Message], hashes: &mut [Hash]) {
    let rest = messages.len() % LANES;
    if rest <= 20 || tape_sha256::lane_width() != LANES {
        return tape_sha256::hash_messages(messages, hashes);
    }
    let whole = messages.len() - rest;
    tape_sha256::hash_messages(&messages[..whole], &mut hashes[..whole]);
    let group: [Message; LANES] = std::array::from_fn(|lane| messages[whole + lane.min(rest - 1)]);
    let mut last = [[0; HASH_BYTES]; LANES];
    tape_sha256::hash_messages(&group, &mut last);
    hashes[whole..].copy_from_slice(&last[..rest]);
}
