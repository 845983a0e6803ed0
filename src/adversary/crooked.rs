//! What a malicious client commits to, and what it sends of that.
//!
//! Every hash of a miscoded or badly padded tree is right, so every honest node votes for its
//! share. Only a retriever can find the fault.

use std::sync::Arc;

use bytes::Bytes;

use super::modes::{ClientMode, NodeMode};
use super::node::flip_first_bit;
use crate::base::NodeId;
use crate::client::disperser::Supply;
use crate::coding::cit::{Batch, Bundle, Header, Shape, Tree};
use crate::protocol::Deployment;

/// Codes `block` as a client in `mode` does, for nodes in `node_modes`.
pub(super) fn supply(
    deployment: &Deployment,
    mode: ClientMode,
    node_modes: Vec<NodeMode>,
    block: Bytes,
) -> Arc<dyn Supply> {
    let tree = match mode {
        ClientMode::Miscode { layer, data } => {
            let layer = layer.unwrap_or(deployment.shape().base());
            miscoded_tree(deployment, block, layer, data)
        }
        ClientMode::BadPadding => badly_padded_tree(deployment, &block),
        _ => Tree::build(&deployment.plan().coding, *deployment.digest(), block),
    };
    if mode == ClientMode::Honest {
        return Arc::new(tree);
    }
    Arc::new(CrookedSupply {
        tree,
        mode,
        node_modes,
    })
}

/// Sends colluders nothing, and under `bad-proof` alters a symbol of every bundle.
struct CrookedSupply {
    tree: Tree,
    mode: ClientMode,
    node_modes: Vec<NodeMode>,
}

impl Supply for CrookedSupply {
    fn header(&self) -> &Header {
        self.tree.header()
    }

    fn bundle(&self, shape: &Shape, node: NodeId, batch: Batch) -> Option<Bundle> {
        if self.node_modes[node as usize] == NodeMode::Collude {
            return None;
        }
        let mut bundle = self.tree.bundle(shape, node, batch)?;
        if self.mode == ClientMode::BadProof {
            flip_first_bit(&mut bundle.symbols[0]);
        }
        Some(bundle)
    }
}

/// A tree in which the first data symbol of `wrong_layer` breaks its checks if `in_data`, and
/// otherwise the first parity symbol does.
fn miscoded_tree(deployment: &Deployment, block: Bytes, wrong_layer: usize, in_data: bool) -> Tree {
    let coding = &deployment.plan().coding;
    let spoil = |layer: usize, symbols: &mut [Bytes]| {
        if layer != wrong_layer {
            return;
        }
        let (data, parity) = symbols.split_at_mut(deployment.shape().data(layer));
        if !in_data {
            flip_first_bit(&mut parity[0]);
            return;
        }
        // An upper data symbol holds its children's hashes and cannot change. So the parity is
        // that of other data, which breaks exactly the checks of that one data symbol.
        let mut other_data = data.to_vec();
        flip_first_bit(&mut other_data[0]);
        let other_data: Vec<&[u8]> = other_data.iter().map(|symbol| &symbol[..]).collect();
        let symbol_bytes = other_data[0].len();
        let other_parity = coding.code(layer).encode(&other_data, symbol_bytes);
        for (symbol, other) in parity.iter_mut().zip(other_parity.chunks(symbol_bytes)) {
            *symbol = Bytes::copy_from_slice(other);
        }
    };
    Tree::build_with(coding, *deployment.digest(), block.len(), block, spoil)
}

/// A tree in which the byte after the declared length is not zero.
fn badly_padded_tree(deployment: &Deployment, block: &[u8]) -> Tree {
    let shape = deployment.shape();
    let symbol_bytes = |length| shape.symbol_bytes(shape.base(), length);
    // One byte less than the block, unless that length would have shorter symbols.
    let declared = match block.len().checked_sub(1) {
        Some(shorter) if symbol_bytes(shorter) == symbol_bytes(block.len()) => shorter,
        _ => block.len(),
    };
    let padding = block.get(declared).map_or(1, |&byte| byte.max(1));
    let content = [&block[..declared], &[padding]].concat();
    Tree::build_with(
        &deployment.plan().coding,
        *deployment.digest(),
        declared,
        content.into(),
        |_, _| {},
    )
}
