//! The work that a node takes on by itself, at a pace that leaves puts and gets their speed:
//! rebuilding what it lacks, and reading what it has.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::behaviour::Behaviour;
use super::condition::Node;
use crate::protocol::CallError;
use crate::store::node::NodeStore;

/// Neither begins sooner after a start, when the other nodes may be starting too.
const WARM_UP: Duration = Duration::from_secs(5);
/// How often a node with nothing to rebuild looks again.
const LOOK_AGAIN: Duration = Duration::from_millis(500);
/// The least part of its time that a node may spend rebuilding while nobody calls it.
const IDLE_PERCENT: u8 = 50;
/// A try that only waited for silent nodes has cost little, so no rest is longer than this.
const LONGEST_REST: Duration = Duration::from_secs(30);
/// A pass of scrubbing is followed by a rest ten times as long, within these bounds.
const REST_BETWEEN_PASSES: [Duration; 2] = [Duration::from_secs(30), Duration::from_secs(86_400)];

/// How hard a node works at healing.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Pace {
    /// The part of its time, up to 100, that it spends rebuilding shares while puts or gets go on.
    /// With 0 it rebuilds only when it is told to.
    pub heal_percent: u8,
    /// How fast it reads its store to find damage. With 0 it does not.
    pub scrub_bytes_per_second: u64,
}

impl Default for Pace {
    fn default() -> Self {
        Self {
            heal_percent: 10,
            scrub_bytes_per_second: 4_000_000,
        }
    }
}

/// Rebuilds shares, one at a time, for as long as it is polled. `percent` must not be 0.
pub(super) async fn heal(
    node: Arc<Node>,
    behaviour: Arc<dyn Behaviour>,
    percent: u8,
) -> Infallible {
    sleep(WARM_UP).await;
    loop {
        let started = Instant::now();
        let healed = behaviour.heal().await;
        if let Err(error) = &healed {
            tracing::debug!(node = node.name.number(), "cannot rebuild a share: {error}");
        }
        let percent = u32::from(match node.is_busy() {
            true => percent,
            false => percent.max(IDLE_PERCENT),
        });
        let rest = (started.elapsed() * 100u32.saturating_sub(percent) / percent).min(LONGEST_REST);
        sleep(if healed == Ok(true) {
            rest
        } else {
            rest.max(LOOK_AGAIN)
        })
        .await;
    }
}

/// Reads the whole store again and again, for as long as it is polled. The rate must not be 0.
pub(super) async fn scrub(node: Arc<Node>, bytes_per_second: u64) -> Infallible {
    sleep(WARM_UP).await;
    loop {
        let started = Instant::now();
        let passed = finish_pass(&node, bytes_per_second).await;
        let [least, most] = REST_BETWEEN_PASSES;
        let rest = match passed {
            Ok(()) => (started.elapsed() * 10).clamp(least, most),
            Err(error) => {
                tracing::debug!(node = node.name.number(), "cannot scrub the store: {error}");
                least
            }
        };
        sleep(rest).await;
        // The start has just checked the index for the first pass.
        _ = node.with_store(NodeStore::scrub_index).await;
    }
}

async fn finish_pass(node: &Node, bytes_per_second: u64) -> Result<(), CallError> {
    let mut cursor = node.with_store(NodeStore::scrub_cursor).await?;
    loop {
        let bytes = node
            .with_store(move |store| store.scrub_bytes(cursor))
            .await?;
        sleep(Duration::from_secs_f64(
            bytes as f64 / bytes_per_second as f64,
        ))
        .await;
        let step = move |store: &NodeStore| {
            let next = store.scrub(cursor, true)?.next;
            store.set_scrub_cursor(next.unwrap_or_default());
            Ok(next)
        };
        match node.with_store(step).await? {
            Some(next) => cursor = next,
            None => return Ok(()),
        }
    }
}
