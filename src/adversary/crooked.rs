//! What a malicious client commits to, and what it sends of that.

use std::sync::Arc;

use bytes::Bytes;

use super::modes::{ClientMode, NodeMode};
use super::tamper::flip_first_bit;
use super::{crooked_shards, crooked_tree};
use crate::base::{ByNode, NodeId};
use crate::client::Supply;
use crate::coding::{Bundle, CodedBlock, Coding, Header, Manifest};
use crate::protocol::{DeploymentFile, Design};

/// Codes `block` as a client in `mode` does.
pub(super) fn encode(file: &DeploymentFile, mode: ClientMode, block: Bytes) -> Box<dyn CodedBlock> {
    let deployment = file.deployment().digest();
    match file.design() {
        Design::Tree(tree) => Box::new(crooked_tree::encode(
            &tree.coding.codes,
            deployment,
            mode,
            block,
        )),
        &Design::Fingerprint { sharding, .. } => {
            Box::new(crooked_shards::encode(sharding, deployment, mode, block))
        }
    }
}

/// What a client in `mode` sends of `coded` to nodes in `node_modes`.
pub(super) fn supply(
    coded: Box<dyn CodedBlock>,
    mode: ClientMode,
    node_modes: ByNode<NodeMode>,
) -> Arc<dyn Supply> {
    if mode == ClientMode::Honest {
        return Arc::new(coded);
    }
    Arc::new(CrookedSupply {
        coded,
        mode,
        node_modes,
    })
}

/// Sends colluders nothing, and under `bad-proof` alters a symbol of every bundle.
struct CrookedSupply {
    coded: Box<dyn CodedBlock>,
    mode: ClientMode,
    node_modes: ByNode<NodeMode>,
}

impl Supply for CrookedSupply {
    fn header(&self) -> &Header {
        CodedBlock::header(&*self.coded)
    }

    fn bundle(&self, coding: &dyn Coding, node: NodeId, manifest: Manifest) -> Option<Bundle> {
        if self.node_modes[node] == NodeMode::Collude {
            return None;
        }
        let mut bundle = coding.cut(&*self.coded, manifest).ok()?;
        if self.mode == ClientMode::BadProof {
            flip_first_bit(&mut bundle.symbols[0]);
        }
        Some(bundle)
    }
}
