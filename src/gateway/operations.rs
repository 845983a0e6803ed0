//! Puts and gets on behalf of callers, within one budget, whichever way they came in.

use std::sync::Arc;

use crate::base::Commitment;
use crate::client::{Client, Retrieval};
use crate::protocol::{CallError, Cause, Deployment, MAX_OPEN_CALLS};
use crate::store::quota::Account;
use crate::transport::budget::{Budget, Reservation};
use crate::transport::{Limits, Meter};

/// The most connections to nodes that the gateway's puts and gets have between them.
const MAX_NODE_CONNECTIONS: usize = 4096;
/// The most puts and gets in progress, which is also the most connections to any one node.
const MAX_OPERATIONS: usize = 64;

/// A client that serves others. Its clones share one budget.
#[derive(Clone)]
pub struct Gateway {
    pub(super) client: Client,
    budget: Arc<Budget>,
    /// The least that an operation is charged, so that the budget also bounds their number.
    least_charge: usize,
}

impl Gateway {
    /// A gateway whose operations together buffer no more than the limits allow.
    pub fn new(client: Client, limits: &Limits) -> Self {
        let nodes = client.deployments().current().thresholds().nodes();
        let calls_each = nodes.min(MAX_OPEN_CALLS);
        let operations = (MAX_NODE_CONNECTIONS / calls_each).min(MAX_OPERATIONS);
        let buffer_bytes = (limits.buffer_mebibytes.get() as usize) << 20;
        Self {
            client,
            budget: Arc::new(Budget::new(limits)),
            least_charge: buffer_bytes / operations,
        }
    }

    /// Waits for room to put a block of `length` bytes: for it, its parity, and a copy.
    pub(super) async fn reserve_for_put(
        &self,
        account: &Account,
        deployment: &Deployment,
        length: usize,
    ) -> Result<Reservation, CallError> {
        let bytes = length + deployment.coding().coded_bytes(length);
        self.reserve(account, bytes, length).await
    }

    /// Waits for room for `bytes`, for as long as suits a block of `length`.
    async fn reserve(
        &self,
        account: &Account,
        bytes: usize,
        length: usize,
    ) -> Result<Reservation, CallError> {
        let bytes = bytes.max(self.least_charge);
        let limit = self.client.timing().call(length) * 6;
        let reserved = self.budget.reserve_within(limit, account, bytes).await;
        reserved.map_err(|_| {
            Cause::Exhausted
                .because("the client service is busy with this caller's other requests: try again")
        })
    }

    /// Retrieves a block. The reservation is to be held until the answer has been sent.
    pub(super) async fn retrieve(
        &self,
        account: &Account,
        commitment: Commitment,
    ) -> Result<(Retrieval, Reservation), CallError> {
        let length = self.length_of(commitment).await?;
        // The symbols that are fetched, those that are decoded, and the block.
        let room = self.reserve(account, 3 * length, length).await?;
        let retrieval = self.client.retrieve(commitment, rand::random()).await?;
        Ok((retrieval, room))
    }

    /// Asks over a handle of its own, so that gets do not queue for one connection's few streams.
    async fn length_of(&self, commitment: Commitment) -> Result<usize, CallError> {
        let chain = self.client.chain().metered(Meter::default())?;
        let (record, _) = chain.record(commitment).await?;
        Ok(record.certificate.header.length())
    }
}
