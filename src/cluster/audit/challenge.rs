//! Asking one node for random parts of its share of one block.

use super::findings::{Fault, Lapse};
use crate::base::{NodeId, Sampler};
use crate::coding::{Coding, Header, Manifest, SymbolId};
use crate::node::{FetchError, RemoteNode};
use crate::protocol::Cause;

/// Stand-ins are as long as the block, so they are fetched about this many bytes at a time.
const STAND_IN_BYTES: usize = 1 << 20;

/// What one node is asked for.
pub(super) struct Challenge<'a> {
    coding: &'a dyn Coding,
    header: &'a Header,
    symbols: Vec<SymbolId>,
    sampler: Sampler,
}

impl<'a> Challenge<'a> {
    /// Draws up to `count` symbols of those that are `due` from `node`. The same arguments
    /// give the same symbols.
    pub fn draw(
        coding: &'a dyn Coding,
        header: &'a Header,
        node: NodeId,
        due: Vec<SymbolId>,
        count: usize,
        seed: u64,
    ) -> Self {
        let purpose = format!("audit of {}", header.commitment());
        let mut sampler = Sampler::new(seed, &purpose, node.number().into());
        let mut symbols = due;
        sampler.shuffle(&mut symbols);
        // Otherwise a node could often pass with the small symbols alone, which cost it nothing.
        let is_bulk = |&id: &SymbolId| coding.bulk_bytes(id, header.length()).is_some();
        if let Some(bulk) = symbols.iter().position(is_bulk) {
            symbols.swap(0, bulk);
        }
        symbols.truncate(count);
        Self {
            coding,
            header,
            symbols,
            sampler,
        }
    }

    /// About the most bytes that are held at once while it is put to a node.
    pub fn bytes(&self) -> usize {
        let asked = self
            .coding
            .packed_bytes(&self.symbols, self.header.length());
        asked.max(STAND_IN_BYTES)
    }

    /// Succeeds if `peer` serves the symbols, or enough stand-ins for its share, and they verify.
    pub async fn put_to(mut self, peer: &RemoteNode) -> Result<(), Lapse> {
        if self.symbols.is_empty() {
            return Ok(());
        }
        let manifests = Manifest::fewest(&self.symbols);
        match peer.fetch(self.header, &manifests).await {
            Ok(_) => Ok(()),
            Err(FetchError::Instead(held)) => self.check_stand_ins(peer, &held).await,
            Err(error) => Err(error.into()),
        }
    }

    /// A list of stand-ins is only the node's word, so it has to serve as many as it takes.
    async fn check_stand_ins(&mut self, peer: &RemoteNode, held: &Manifest) -> Result<(), Lapse> {
        let mut listed: Vec<SymbolId> = held.ids().collect();
        self.sampler.shuffle(&mut listed);
        let is_enough = |&count: &usize| self.coding.stands_in(&listed[..count]);
        let Some(enough) = (1..=listed.len()).find(is_enough) else {
            return Err(Lapse {
                fault: Fault::Lacks,
                reason: "it lists other symbols in place of its share, which are not enough".into(),
            });
        };
        let bytes_each = self.coding.packed_bytes(&listed[..1], self.header.length());
        let at_once = STAND_IN_BYTES.div_ceil(bytes_each.max(1));
        for part in listed[..enough].chunks(at_once) {
            peer.fetch(self.header, &Manifest::fewest(part)).await?;
        }
        Ok(())
    }
}

impl From<FetchError> for Lapse {
    fn from(error: FetchError) -> Self {
        let fault = match &error {
            FetchError::Unverified(_) => Fault::BadData,
            FetchError::Instead(_) => Fault::Lacks,
            FetchError::Call(call) => match call.cause {
                Cause::BadAnswer => Fault::BadData,
                Cause::NotFound => Fault::Lacks,
                // A node says that it is exhausted once it has waited a whole timeout for room.
                Cause::TimedOut | Cause::Exhausted => Fault::TooSlow,
                Cause::Unreachable | Cause::Unavailable => Fault::Down,
                _ => Fault::Refused,
            },
        };
        Self {
            fault,
            reason: error.to_string(),
        }
    }
}
