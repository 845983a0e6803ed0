//! A node that never comes to the end of checking its store.

use std::sync::Arc;

use bytes::Bytes;
use cito::internal::base::{Commitment, Height};
use cito::internal::coding::Listing;
use cito::internal::node::{
    Behaviour, LogCopy, NodeService, NodeStatus, Offer, Repaired, ScrubReport,
};
use cito::internal::protocol::{CallError, Signature};
use cito::internal::transport::Peer;
use cito::internal::transport::frames::Frames;

/// Honest, but that it claims a vast store, and always has a new cursor.
pub struct Endless(Arc<dyn Behaviour>);

impl Endless {
    pub fn around(service: NodeService) -> NodeService {
        let endless = Self(service.behaviour());
        service.with_behaviour(Arc::new(endless))
    }
}

#[tonic::async_trait]
impl Behaviour for Endless {
    async fn store(&self, by: Peer, offer: Offer, of: Frames) -> Result<Signature, CallError> {
        self.0.store(by, offer, of).await
    }

    async fn fetch(
        &self,
        peer: Peer,
        commitment: Commitment,
        wanted: Vec<Listing>,
    ) -> Result<Frames, CallError> {
        self.0.fetch(peer, commitment, wanted).await
    }

    async fn status(&self, commitment: Option<Commitment>) -> Result<NodeStatus, CallError> {
        let mut status = self.0.status(commitment).await?;
        status.usage.uncommitted_bytes = u64::MAX;
        // So that nobody waits for it to follow the log.
        status.version = None;
        Ok(status)
    }

    async fn repair(&self, after: Height) -> Result<Repaired, CallError> {
        self.0.repair(after).await
    }

    async fn scrub(&self, cursor: Bytes) -> Result<ScrubReport, CallError> {
        let count = cursor[..].try_into().map_or(0, u64::from_be_bytes);
        Ok(ScrubReport {
            cursor: (count + 1).to_be_bytes().to_vec().into(),
            damaged: u64::MAX,
        })
    }

    async fn log(&self, after: Option<Height>) -> Result<LogCopy, CallError> {
        self.0.log(after).await
    }

    async fn heal(&self) -> Result<bool, CallError> {
        self.0.heal().await
    }
}
