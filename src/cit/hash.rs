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
    Sha256::new_with_prefix(prefix(layer, index)).chain_update(bytes).finalize().into()
}

/// The hashes of some symbols of one layer, many at a time.
pub fn symbols<'a>(layer: usize, symbols: impl Iterator<Item = (u32, &'a [u8])>) -> Vec<Hash> {
    let parts: Vec<_> = symbols.map(|(index, bytes)| (prefix(layer, index), bytes)).collect();
    let messages: Vec<_> =
        parts.iter().map(|(prefix, bytes)| Message::prefixed(prefix, bytes)).collect();
    many(&messages)
}

/// SHA-256 of each message, in vector lanes and, for enough bytes, on every thread.
pub fn many(messages: &[Message]) -> Vec<Hash> {
    let mut hashes = vec![[0; HASH_BYTES]; messages.len()];
    if messages.iter().map(|message| message.body.len()).sum::<usize>() < PARALLEL_BYTES {
        tape_sha256::hash_messages(messages, &mut hashes);
    } else {
        let groups = messages.par_chunks(LANES).zip(hashes.par_chunks_mut(LANES));
        groups.for_each(|(messages, hashes)| tape_sha256::hash_messages(messages, hashes));
    }
    hashes
}
