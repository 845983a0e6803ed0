//! What a node relies on, beyond its own key and store.

use std::collections::BTreeMap;
use std::sync::Arc;

use bytes::Bytes;

use super::clock::ChainClock;
use crate::base::{Commitment, NodeId, NodeName};
use crate::chain::Chain;
use crate::coding::{Grounds, SymbolId, Verdict};
use crate::protocol::{CallError, Certificate, Deployments, Timing};
use crate::transport::Limits;

/// Where a node gets a block from, to rebuild its share of it, and its seats.
#[tonic::async_trait]
pub trait BlockSource: Send + Sync {
    /// Retrieves a committed block from the nodes, with what it was decoded from. `seed` sets whom
    /// it asks first.
    async fn block(
        &self,
        commitment: Commitment,
        seed: u64,
    ) -> Result<(Verdict, Grounds), CallError>;

    /// Fetches some symbols of each of these seats of a past epoch's block, verified and with those of
    /// their proofs, from nodes other than `keeper` that should have them. `None` unless all come.
    async fn seats(
        &self,
        certificate: &Certificate,
        wanted: Vec<(NodeId, Vec<SymbolId>)>,
        keeper: NodeName,
    ) -> Option<BTreeMap<SymbolId, Bytes>>;
}

/// The nodes of one process can share this, and with it one connection to the chain.
pub struct Surroundings {
    pub(super) deployments: Deployments,
    pub(super) chain: Arc<dyn Chain>,
    pub(super) clock: ChainClock,
    pub(super) source: Box<dyn BlockSource>,
    pub(super) limits: Limits,
    pub(super) timing: Timing,
}

impl Surroundings {
    /// For nodes of these deployments, each of which keeps to `limits` by itself.
    pub fn new(
        deployments: Deployments,
        chain: Arc<dyn Chain>,
        source: Box<dyn BlockSource>,
        limits: Limits,
        timing: Timing,
    ) -> Self {
        Self {
            deployments,
            clock: ChainClock::new(chain.clone()),
            chain,
            source,
            limits,
            timing,
        }
    }
}
