//! The bytes that a dispersal and a retrieval moved, by node, phase and kind.

use serde::Serialize;

/// Symbol bytes and proof bytes.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize)]
pub struct Carried {
    pub symbols: u64,
    pub proofs: u64,
}

impl Carried {
    pub fn total(self) -> u64 {
        self.symbols.saturating_add(self.proofs)
    }

    pub fn add(&mut self, other: Self) {
        self.symbols = self.symbols.saturating_add(other.symbols);
        self.proofs = self.proofs.saturating_add(other.proofs);
    }
}

/// What passed between a client and one node in a dispersal. Payload is counted as the connection
/// takes it, and `wire` on the socket.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize)]
pub struct Sent {
    pub root: u64,
    pub secure: Carried,
    pub valid: Carried,
    pub votes: u64,
    pub wire: u64,
}

impl Sent {
    pub fn payload(&self) -> u64 {
        self.root
            .saturating_add(self.secure.total())
            .saturating_add(self.valid.total())
    }

    /// Records what the socket carried. A send that was cut off leaves its last bytes in the
    /// connection's buffers, and those were never sent.
    pub fn close(mut self, wire: u64) -> Self {
        let mut unsent = self.payload().saturating_sub(wire);
        let Self {
            root,
            secure,
            valid,
            ..
        } = &mut self;
        for part in [
            &mut valid.proofs,
            &mut valid.symbols,
            &mut secure.proofs,
            &mut secure.symbols,
            root,
        ] {
            let cut = unsent.min(*part);
            (*part, unsent) = (*part - cut, unsent - cut);
        }
        Self { wire, ..self }
    }

    /// All else on the socket: HTTP/2, gRPC and TLS, indices, and the header but for its root.
    pub fn framing(&self) -> u64 {
        self.wire
            .saturating_sub(self.payload())
            .saturating_sub(self.votes)
    }

    pub fn sum(nodes: &[Self]) -> Self {
        nodes.iter().fold(Self::default(), |mut sum, node| {
            sum.secure.add(node.secure);
            sum.valid.add(node.valid);
            let (root, votes) = (
                sum.root.saturating_add(node.root),
                sum.votes.saturating_add(node.votes),
            );
            Self {
                root,
                votes,
                wire: sum.wire.saturating_add(node.wire),
                ..sum
            }
        })
    }
}

/// What passed between a retriever and one node.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize)]
pub struct Fetched {
    /// In bundles that verified.
    pub carried: Carried,
    pub wire: u64,
}

impl Fetched {
    pub fn framing(&self) -> u64 {
        self.wire.saturating_sub(self.carried.total())
    }

    pub fn sum(nodes: &[Self]) -> Self {
        nodes.iter().fold(Self::default(), |mut sum, node| {
            sum.carried.add(node.carried);
            Self {
                wire: sum.wire + node.wire,
                ..sum
            }
        })
    }
}
