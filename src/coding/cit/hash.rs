//! Symbol hashes. Each binds its layer and index, so that a symbol cannot be moved to another place
//! to forge a share or an incorrect-coding proof.

use sha2::{Digest, Sha256};
use tape_sha256::Message;

use crate::base::v1::names::SYMBOL_TAG;
use crate::base::{Layer, SymbolHash};
use crate::coding::hashing::many;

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
