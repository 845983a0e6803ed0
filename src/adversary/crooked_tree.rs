//! The trees that a malicious client commits to.
//!
//! Every hash of a miscoded or badly padded tree is right, so every honest node votes for its
//! share. Only a retriever can find the fault.

use bytes::Bytes;

use super::modes::{ClientMode, MiscodedSymbol};
use super::tamper::flip_first_bit;
use crate::base::{DeploymentDigest, Layer};
use crate::coding::cit::{Tree, TreeCodes};

/// Codes `block` as a client in `mode` does.
pub(super) fn encode(
    codes: &TreeCodes,
    deployment: DeploymentDigest,
    mode: ClientMode,
    block: Bytes,
) -> Tree {
    match mode {
        ClientMode::Miscode { layer, symbol } => {
            let layer = layer.unwrap_or(codes.shape().base());
            miscoded_tree(codes, deployment, block, layer, symbol)
        }
        ClientMode::BadPadding => badly_padded_tree(codes, deployment, &block),
        _ => Tree::build(codes, deployment, block),
    }
}

/// A tree in which `wrong_symbol` of `wrong_layer` breaks its checks.
fn miscoded_tree(
    codes: &TreeCodes,
    deployment: DeploymentDigest,
    block: Bytes,
    wrong_layer: Layer,
    wrong_symbol: MiscodedSymbol,
) -> Tree {
    let spoil = |layer: Layer, symbols: &mut [Bytes]| {
        if layer != wrong_layer {
            return;
        }
        let (data, parity) = symbols.split_at_mut(codes.shape().data(layer));
        if wrong_symbol == MiscodedSymbol::Parity {
            flip_first_bit(&mut parity[0]);
            return;
        }
        // An upper data symbol holds its children's hashes and cannot change. So the parity is
        // that of other data, which breaks exactly the checks of that one data symbol.
        let mut other_data = data.to_vec();
        flip_first_bit(&mut other_data[0]);
        let other_data: Vec<&[u8]> = other_data.iter().map(|symbol| &symbol[..]).collect();
        let symbol_bytes = other_data[0].len();
        let other_parity = codes.code(layer).encode(&other_data, symbol_bytes);
        for (symbol, other) in parity.iter_mut().zip(other_parity.chunks(symbol_bytes)) {
            *symbol = Bytes::copy_from_slice(other);
        }
    };
    Tree::build_with(codes, deployment, block.len(), block, spoil)
}

/// A tree in which the byte after the declared length is not zero.
fn badly_padded_tree(codes: &TreeCodes, deployment: DeploymentDigest, block: &[u8]) -> Tree {
    let shape = codes.shape();
    let symbol_bytes = |length| shape.symbol_bytes(shape.base(), length);
    // One byte less than the block, unless that length would have shorter symbols.
    let declared = match block.len().checked_sub(1) {
        Some(shorter) if symbol_bytes(shorter) == symbol_bytes(block.len()) => shorter,
        _ => block.len(),
    };
    let padding = block.get(declared).map_or(1, |&byte| byte.max(1));
    let content = [&block[..declared], &[padding]].concat();
    Tree::build_with(codes, deployment, declared, content.into(), |_, _| {})
}
