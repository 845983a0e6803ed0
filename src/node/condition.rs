//! What the parts of one node share: its store, and how it is.

use std::sync::atomic::AtomicU64;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::time::Instant;

use super::surroundings::Surroundings;
use crate::base::sync::lock;
use crate::base::{Height, NodeName, Time, text};
use crate::protocol::CallError;
use crate::protocol::epochs::Membership;
use crate::store::node::{NodeStore, Usage};
use crate::store::quota::QuotaError;
use crate::store::{StoreError, report_disk};
use crate::telemetry::alarms::{Alarm, Alarms};
use crate::telemetry::metrics::METRICS;
use crate::transport::offload;
use crate::transport::watched::Watched;

/// A node counts as busy for this long after a call.
const BUSY_FOR: Duration = Duration::from_secs(2);

/// One node, apart from its key.
pub(super) struct Node {
    pub name: NodeName,
    pub store: Arc<NodeStore>,
    pub surroundings: Arc<Surroundings>,
    pub alarms: Alarms,
    /// The height up to which the store has heard of the log's entries, while the node follows it.
    pub followed: Watched<Option<Height>>,
    /// How many streams of the log it has had. Each may be from a chain that has started afresh.
    pub stints: AtomicU64,
    last_call: Mutex<Option<Instant>>,
    /// The quota that last refused a share, and the uncommitted bytes then.
    spent_quota: Mutex<Option<(QuotaError, u64)>>,
}

impl Node {
    /// A node of which nothing is known to be amiss.
    pub fn new(
        name: NodeName,
        store: Arc<NodeStore>,
        surroundings: Arc<Surroundings>,
    ) -> Arc<Self> {
        Arc::new(Self {
            name,
            store,
            surroundings,
            alarms: Alarms::of_node(name),
            followed: Watched::new(None),
            stints: AtomicU64::new(0),
            last_call: Mutex::default(),
            spent_quota: Mutex::default(),
        })
    }

    /// Runs work on the store, which may wait for the disk.
    pub async fn with_store<T: Send + 'static>(
        &self,
        work: impl FnOnce(&NodeStore) -> Result<T, StoreError> + Send + 'static,
    ) -> Result<T, CallError> {
        let store = self.store.clone();
        Ok(offload(move || work(&store)).await?)
    }

    /// Whether it has a stream of the chain's log.
    pub fn is_following(&self) -> bool {
        self.followed.get().is_some()
    }

    /// What it is to the cluster, as far as it knows.
    pub fn membership(&self) -> Membership {
        self.surroundings
            .deployments
            .register()
            .membership(self.name)
    }

    /// Notes that a put or a get has called.
    pub fn note_call(&self) {
        *lock(&self.last_call) = Some(Instant::now());
    }

    /// Whether puts or gets are going on.
    pub fn is_busy(&self) -> bool {
        lock(&self.last_call).is_some_and(|called| called.elapsed() < BUSY_FOR)
    }

    /// Notes that a quota refused a share, or with `None` that one was stored.
    pub async fn note_quota(&self, refusal: Option<QuotaError>) {
        let usage = match refusal {
            Some(_) => self.with_store(NodeStore::usage).await.ok(),
            None => None,
        };
        *lock(&self.spent_quota) = refusal.zip(usage.map(|usage| usage.uncommitted_bytes));
    }

    /// Whether the quota of all clients together is spent, as of the last [`Self::review`].
    pub fn refuses_everyone(&self) -> bool {
        matches!(*lock(&self.spent_quota), Some((QuotaError::Total(_), _)))
    }

    /// Brings the alarms about the store and its gauges up to date. This may wait for the disk.
    pub fn review(&self) -> Result<Usage, StoreError> {
        report_disk(&self.alarms, self.store.disk_trouble(), "it cannot vote");
        let usage = self.store.usage()?;
        METRICS.stored_shares.set(usage.shares as i64);
        METRICS.stored_bytes.set(usage.bytes as i64);
        METRICS
            .uncommitted_bytes
            .set(usage.uncommitted_bytes as i64);
        METRICS.lacking_shares.set(usage.lacking as i64);

        let mut spent = lock(&self.spent_quota);
        // With nothing uncommitted, it was the share that was too large.
        spent.take_if(|&mut (_, bytes)| usage.uncommitted_bytes < bytes || bytes == 0);
        let refusal = spent.map(|(error, _)| error.to_string());
        drop(spent);
        self.alarms.set(Alarm::QuotaSpent, refusal);

        let now = self
            .store
            .latest_head()
            .map_or(Time::START, |head| head.time);
        let overdue = self.store.overdue(now)?;
        let lack = (overdue > 0).then(|| format!("it lacks its share of {overdue} of the blocks"));
        self.alarms.set(Alarm::Rebuilding, lack);

        let exposure = self.store.exposed_until().map(|until| {
            format!(
                "its store is new, restored or damaged, so it may have lost shares that it voted for: \
                 it counts toward f until {} by the chain's clock",
                text::moment(until)
            )
        });
        self.alarms.set(Alarm::LostVotes, exposure);
        Ok(usage)
    }
}
