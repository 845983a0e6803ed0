//! A node's housekeeping, once a second: its index, its free space, its alarms and its health.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::condition::Node;
use crate::store::StoreError;
use crate::telemetry::alarms::Alarm;
use crate::transport::{offload, rest_after};

const ROUND: Duration = Duration::from_secs(1);
/// Space is given back, and a failed disk is tried again, in one round of this many.
const ROUNDS_TO_A_TIDYING: u64 = 5;
/// The latest head is stored in one round of this many, also if nothing is dropped on its word.
const ROUNDS_TO_A_NOTE: u64 = 10;
/// The index is shrunk when three quarters of the shares are gone, if they were at least so many.
const SHARES_WORTH_A_SHRINK: u64 = 10_000;

/// Keeps house for as long as it is polled, and awaits `after_round` each time.
pub(super) async fn keep_house<F>(node: Arc<Node>, after_round: impl Fn() -> F) -> Infallible
where
    F: Future<Output = ()>,
{
    let mut round = 0;
    let mut most_shares = 0;
    loop {
        let started = Instant::now();
        let tended = node.clone();
        most_shares = offload(move || tend(&tended, round, most_shares)).await;
        after_round().await;
        sleep(rest_after(
            started,
            ROUND,
            node.alarms.is_raised(Alarm::DiskFailing),
        ))
        .await;
        round += 1;
    }
}

/// One round. Takes and returns the most shares that the index has held since it was shrunk.
///
/// No failure ends it: on a full disk, a later step may be what makes room for an earlier one.
fn tend(node: &Node, round: u64, most_shares: u64) -> u64 {
    let store = &node.store;
    let attempt = |what: &str, done: Result<(), StoreError>| {
        if let Err(error) = done {
            tracing::debug!(node = node.name.number(), "cannot {what}: {error}");
        }
    };
    attempt("write the index", store.checkpoint());
    if round.is_multiple_of(ROUNDS_TO_A_NOTE) {
        attempt("store the latest head", store.save_notes());
    }
    if round.is_multiple_of(ROUNDS_TO_A_TIDYING) || store.disk_trouble().is_some() {
        attempt("give space back", store.reclaim());
    }
    if round.is_multiple_of(ROUNDS_TO_A_TIDYING) {
        store.probe();
    }
    let Ok(usage) = node.review() else {
        return most_shares;
    };
    if most_shares >= SHARES_WORTH_A_SHRINK && usage.shares < most_shares / 4 {
        attempt("shrink the index", store.shrink_index());
        return usage.shares;
    }
    most_shares.max(usage.shares)
}

/// Writes what waits in memory, so that the next start has nothing to catch up with.
pub(super) async fn close(node: &Node) {
    let closed = node.with_store(|store| store.save_notes().and(store.checkpoint()));
    if let Err(error) = closed.await {
        tracing::debug!(node = node.name.number(), "cannot write the index: {error}");
    }
}
