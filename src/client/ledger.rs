//! The bytes that a dispersal and a retrieval moved, by node, phase and kind.
//!
//! Sums saturate, since the figures of a receipt may come from a gateway that lies.

use serde::Serialize;

/// The bytes of some bundles.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize)]
pub struct Carried {
    /// Of their symbols.
    pub symbols: u64,
    /// Of their proofs.
    pub proofs: u64,
}

impl Carried {
    /// Symbols and proofs together.
    pub fn total(self) -> u64 {
        self.symbols.saturating_add(self.proofs)
    }

    /// Counts `other` too.
    pub fn add(&mut self, other: Self) {
        self.symbols = self.symbols.saturating_add(other.symbols);
        self.proofs = self.proofs.saturating_add(other.proofs);
    }
}

/// What passed between a client and one node in a dispersal. Payload is counted as the connection
/// takes it, and `wire` on the socket.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize)]
pub struct Sent {
    /// The header's root.
    pub root: u64,
    /// The bundles of the secure phase.
    pub secure: Carried,
    /// The bundles of the valid phase.
    pub valid: Carried,
    /// The signatures that came back.
    pub votes: u64,
    /// Every byte on the socket, both ways.
    pub wire: u64,
}

impl Sent {
    /// The root and the bundles: what the paper counts.
    pub fn payload(&self) -> u64 {
        self.root
            .saturating_add(self.secure.total())
            .saturating_add(self.valid.total())
    }

    /// Records what the socket carried. A send that was cut off leaves its last bytes in the
    /// connection's buffers, and those were never sent.
    pub(super) fn close(mut self, wire: u64) -> Self {
        let mut unsent = self.payload().saturating_sub(wire);
        let Self {
            root,
            secure,
            valid,
            ..
        } = &mut self;
        let last_first = [
            &mut valid.proofs,
            &mut valid.symbols,
            &mut secure.proofs,
            &mut secure.symbols,
            root,
        ];
        for part in last_first {
            let cut = unsent.min(*part);
            *part -= cut;
            unsent -= cut;
        }
        Self { wire, ..self }
    }

    /// All else on the socket: HTTP/2, gRPC and TLS, indices, and the header but for its root.
    pub fn framing(&self) -> u64 {
        self.wire
            .saturating_sub(self.payload())
            .saturating_sub(self.votes)
    }

    /// The bytes of these nodes together.
    pub fn sum<'a>(nodes: impl IntoIterator<Item = &'a Self>) -> Self {
        let mut sum = Self::default();
        for node in nodes {
            sum.root = sum.root.saturating_add(node.root);
            sum.secure.add(node.secure);
            sum.valid.add(node.valid);
            sum.votes = sum.votes.saturating_add(node.votes);
            sum.wire = sum.wire.saturating_add(node.wire);
        }
        sum
    }
}

/// What passed between a client and one node in a retrieval.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize)]
pub struct Fetched {
    /// The bundles that verified.
    pub carried: Carried,
    /// Every byte on the socket, both ways.
    pub wire: u64,
    /// What came in answers that were malformed or did not verify.
    pub rejected: u64,
    /// What came in answers that broke off, were cut off, or were still open at the end.
    pub unfinished: u64,
}

impl Fetched {
    /// All else on the socket: requests, refusals, and the HTTP/2, gRPC and TLS around good answers.
    pub fn framing(&self) -> u64 {
        self.wire
            .saturating_sub(self.carried.total())
            .saturating_sub(self.rejected)
            .saturating_sub(self.unfinished)
    }

    /// The bytes of these nodes together.
    pub fn sum<'a>(nodes: impl IntoIterator<Item = &'a Self>) -> Self {
        let mut sum = Self::default();
        for node in nodes {
            sum.carried.add(node.carried);
            sum.rejected = sum.rejected.saturating_add(node.rejected);
            sum.unfinished = sum.unfinished.saturating_add(node.unfinished);
            sum.wire = sum.wire.saturating_add(node.wire);
        }
        sum
    }
}
