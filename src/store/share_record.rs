//! What a node's store holds of one block, apart from its bulk symbols.

use std::collections::{BTreeMap, BTreeSet};

use bytes::Bytes;

use super::quota::Account;
use crate::base::Time;
use crate::base::codec::FormatError;
use crate::base::v1::tables::{ShareV1, node_keys};
use crate::coding::{Coding, Header, SymbolId};

/// A share without its bulk symbols.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ShareRecord {
    /// The block that it is of.
    pub header: Header,
    /// The latest deadline that the node has signed.
    pub deadline: Time,
    /// The end of retention, once the chain has said that the block is committed.
    pub kept_until: Option<Time>,
    /// The assigned symbols that are stored, and any stand-ins for them.
    pub held: BTreeSet<SymbolId>,
    /// Whose quota it counts against.
    pub(super) account: Account,
    /// The symbols that are not bulk, with those of proofs.
    pub(super) small_symbols: BTreeMap<SymbolId, Bytes>,
}

impl ShareRecord {
    /// The record of a share that holds nothing, and for which nothing was signed.
    pub(super) fn empty(header: Header) -> Self {
        Self {
            header,
            deadline: Time::START,
            kept_until: None,
            held: BTreeSet::new(),
            account: Account::default(),
            small_symbols: BTreeMap::new(),
        }
    }

    /// The bytes of the share's root and symbols, the bulk ones too.
    pub(super) fn share_bytes(&self, coding: &dyn Coding) -> u64 {
        let length = self.header.length();
        let bulk: usize = self
            .held
            .iter()
            .filter_map(|&id| coding.bulk_bytes(id, length))
            .sum();
        let small: usize = self.small_symbols.values().map(Bytes::len).sum();
        (self.header.root().len() + small + bulk) as u64
    }

    /// The key of this record.
    pub(super) fn key(&self) -> Vec<u8> {
        node_keys::share(self.header.commitment().as_bytes())
    }

    /// The key that says when to ask the chain about this share again.
    pub(super) fn review_key(&self) -> Vec<u8> {
        let time = self.kept_until.map_or(0, Time::millis);
        node_keys::review(time, self.header.commitment().as_bytes())
    }

    /// The key of one of this share's bulk symbols.
    pub(super) fn symbol_key(&self, id: SymbolId) -> Vec<u8> {
        node_keys::symbol(self.header.commitment().as_bytes(), id.index)
    }

    pub(super) fn encode(&self) -> Bytes {
        let small_symbols = self
            .small_symbols
            .iter()
            .map(|(id, symbol)| (id.to_stored(), symbol.clone()));
        let stored = ShareV1 {
            header: self.header.encode().into(),
            deadline: self.deadline.millis(),
            kept_until: self.kept_until.map_or(0, Time::millis),
            account: Bytes::copy_from_slice(self.account.name().as_bytes()),
            held: self.held.iter().map(|id| id.to_stored()).collect(),
            small_symbols: small_symbols.collect(),
        };
        // Boxed, so that a table in memory keeps no spare capacity.
        stored.encode().into_boxed_slice().into()
    }

    pub(super) fn decode(bytes: Bytes) -> Result<Self, FormatError> {
        let stored = ShareV1::decode(bytes)?;
        let small_symbols = stored
            .small_symbols
            .into_iter()
            .map(|(place, symbol)| (SymbolId::from_stored(place), symbol));
        Ok(Self {
            header: Header::decode(stored.header)?,
            deadline: Time::from_millis(stored.deadline),
            kept_until: (stored.kept_until > 0).then_some(Time::from_millis(stored.kept_until)),
            held: stored.held.into_iter().map(SymbolId::from_stored).collect(),
            account: Account::new(String::from_utf8_lossy(&stored.account)),
            small_symbols: small_symbols.collect(),
        })
    }
}
