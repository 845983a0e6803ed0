//! What has been done to a node that allows faults: its mode, and its link.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};

use super::modes::{ModeError, NodeMode};
use crate::base::Layer;
use crate::base::sync::lock;
use crate::coding::{Listing, Manifest, SymbolId};
use crate::node::NamedMode;
use crate::transport::shaping::{Cable, LinkState};

/// A node's mode, and the symbols that it is confined to.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Misconduct {
    /// How the node behaves.
    pub mode: NodeMode,
    /// If there are any, it answers honestly each fetch that asks for none of them.
    pub symbols: BTreeSet<SymbolId>,
}

impl From<NodeMode> for Misconduct {
    fn from(mode: NodeMode) -> Self {
        let symbols = BTreeSet::new();
        Self { mode, symbols }
    }
}

fn ids(listings: &[Listing]) -> impl Iterator<Item = SymbolId> {
    listings.iter().flat_map(|listing| {
        let layer = Layer::new(listing.layer);
        let indices = listing.indices.iter();
        indices.map(move |&index| SymbolId { layer, index })
    })
}

impl Misconduct {
    /// Refuses symbols for a mode that cannot be confined to some.
    pub fn new(mode: NodeMode, symbols: BTreeSet<SymbolId>) -> Result<Self, ModeError> {
        if !symbols.is_empty() && !matches!(mode, NodeMode::Withhold | NodeMode::Corrupt) {
            return Err(ModeError::Unconfined(mode));
        }
        Ok(Self { mode, symbols })
    }

    /// Reads what a peer has sent.
    pub fn read(named: &NamedMode) -> Result<Self, ModeError> {
        Self::new(named.name.parse()?, ids(&named.symbols).collect())
    }

    /// What a peer is sent.
    pub fn named(&self) -> NamedMode {
        let manifests = Manifest::fewest(&Vec::from_iter(self.symbols.iter().copied()));
        NamedMode {
            name: self.mode.name().into(),
            symbols: manifests.iter().map(Manifest::listing).collect(),
        }
    }

    /// Whether a fetch of these symbols is answered honestly, whatever the mode.
    pub(super) fn spares(&self, wanted: &[Listing]) -> bool {
        !self.symbols.is_empty() && !ids(wanted).any(|id| self.symbols.contains(&id))
    }
}

/// What a node has been set to.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Faults {
    /// How it behaves.
    pub mode: NodeMode,
    /// The symbols that the mode is confined to, if there are any.
    pub symbols: BTreeSet<SymbolId>,
    /// What its link is like.
    pub link: LinkState,
}

/// The settings that a node obeys. Its clones are the same settings, and outlast the node.
#[derive(Clone)]
pub struct Controls {
    misconduct: Arc<Mutex<Arc<Misconduct>>>,
    /// The node's link. Its own calls cross that only if they are dialled through it.
    pub cable: Cable,
}

impl Controls {
    /// For a node in `mode`, on a healed link.
    pub fn new(mode: NodeMode) -> Self {
        Self {
            misconduct: Arc::new(Mutex::new(Arc::new(mode.into()))),
            cable: Cable::default(),
        }
    }

    /// How the node behaves now.
    pub fn misconduct(&self) -> Arc<Misconduct> {
        lock(&self.misconduct).clone()
    }

    /// Changes that, for the calls that come from now on.
    pub fn set_misconduct(&self, misconduct: Misconduct) {
        *lock(&self.misconduct) = Arc::new(misconduct);
    }
}
