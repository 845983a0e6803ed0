//! Following the chain's log: keeping a copy of it, and settling shares by what it says.

use std::convert::Infallible;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use futures_util::stream::TryStreamExt;
use tokio::time::sleep;

use super::condition::Node;
use crate::base::{Height, Time};
use crate::chain::Followed;
use crate::protocol::epochs::Membership;
use crate::protocol::pages::{Page, SealedHead};
use crate::protocol::{CallError, Cause};
use crate::store::node::NodeStore;
use crate::telemetry::alarms::Alarm;
use crate::telemetry::metrics::METRICS;

/// How many lost parts of the copy are fetched between two pages of the stream.
const GAPS_AT_ONCE: usize = 16;

/// Follows the log for as long as it is polled. While that fails, every share is kept.
pub(super) async fn follow(node: Arc<Node>) -> Infallible {
    loop {
        let Err(error) = Stint::run(&node).await;
        node.followed.set(None);
        if matches!(error.cause, Cause::Denied | Cause::Unavailable) {
            // The node may have left, or a chain that checks itself may need it to know an epoch.
            _ = node.surroundings.chain.epochs().await;
            _ = node.with_store(NodeStore::save_epochs).await;
        }
        let membership = node.membership();
        let message = explain(membership, error);
        node.alarms.set(Alarm::NotFollowing, Some(message));
        let timing = node.surroundings.timing;
        sleep(match membership {
            Membership::Left => timing.call(0) / 2,
            _ => timing.patience(0),
        })
        .await;
    }
}

/// Why a node has no stream of the log.
fn explain(membership: Membership, error: CallError) -> String {
    let reason = match error.cause {
        Cause::Unsupported => "the chain is of release 1, and must be upgraded first".into(),
        _ => error.message,
    };
    match membership {
        Membership::Left => "it has left the committee and is no longer needed: stop it".into(),
        Membership::Stranger => format!(
            "it waits for the chain to admit an epoch that has its key, and is turned away until \
             then: {reason}"
        ),
        _ => format!("every share is kept for now, and none is rebuilt: {reason}"),
    }
}

/// The time that one stream lasts.
struct Stint<'a> {
    node: &'a Node,
    /// The height by which the log has all that the node handed over. Nothing is dropped below it.
    caught_up_at: Height,
    /// Whether the orphans may go at that height.
    are_orphans_taken: bool,
    /// The time of the last head that shares were settled by.
    settled: Time,
}

impl Stint<'_> {
    async fn run(node: &Node) -> Result<Infallible, CallError> {
        let marks = node.with_store(NodeStore::marks).await?;
        let mut pages = node.surroundings.chain.follow(node.name, &marks).await?;
        let mut next = async || {
            let ended = || Cause::Unreachable.because("the chain ended the stream");
            pages.try_next().await?.ok_or_else(ended)
        };
        let mut stint = Stint {
            node,
            caught_up_at: Height::EMPTY,
            are_orphans_taken: false,
            settled: Time::START,
        };

        let mut followed = next().await?;
        stint.take(&followed.page).await?;
        // While the stream is open, so that it is this chain that gets them, and none after it.
        stint.hand_over_orphans().await?;
        node.stints.fetch_add(1, Ordering::Relaxed);
        node.alarms.set(Alarm::NotFollowing, None);
        loop {
            stint.act_on(&followed).await?;
            let reached = followed.page.end();
            followed = next().await?;
            if followed.page.start() != reached {
                return Err(Cause::BadAnswer.because("the chain's stream skipped a page"));
            }
            stint.take(&followed.page).await?;
        }
    }

    async fn take(&self, page: &Page) -> Result<(), CallError> {
        let height = page.end().height;
        let page = page.clone();
        let follow = move |store: &NodeStore| {
            // Each page tries again, and a full disk must not keep shares from expiring.
            _ = store.save_epochs();
            store.follow(&page)
        };
        self.node.with_store(follow).await?;
        self.node.followed.set(Some(height));
        METRICS.followed_height.set(height.number() as i64);
        Ok(())
    }

    /// Gives the chain the parts of the copy that are not in its log.
    async fn hand_over_orphans(&mut self) -> Result<(), CallError> {
        let node = self.node.name.number();
        let mut handed = 0;
        let mut refused = 0;
        for number in 0.. {
            let orphan = self.node.with_store(move |store| store.orphan(number));
            let Some(pages) = orphan.await? else {
                break;
            };
            for page in pages {
                match self.hand_over(&page).await? {
                    true => handed += page.entries().len(),
                    false => refused += page.entries().len(),
                }
            }
            self.are_orphans_taken = refused == 0;
        }
        if handed > 0 {
            tracing::warn!(
                node,
                "the chain was behind, and was handed {handed} entries"
            );
        }
        if refused > 0 {
            tracing::warn!(
                node,
                "the chain may lack {refused} entries, and cannot take them back, since they were \
                 sealed with another key. Their shares are kept"
            );
        }
        Ok(())
    }

    /// Returns whether the chain took it.
    async fn hand_over(&mut self, page: &Page) -> Result<bool, CallError> {
        match self.node.surroundings.chain.hand_over(page).await {
            Ok(height) => self.caught_up_at = self.caught_up_at.max(height),
            Err(error) if error.cause == Cause::Denied => return Ok(false),
            Err(error) => return Err(error),
        }
        Ok(true)
    }

    /// Does what a page that has been stored allows.
    async fn act_on(&mut self, followed: &Followed) -> Result<(), CallError> {
        let head = *followed.page.head();
        let is_behind = head.time == Time::START;
        let lag = is_behind.then(|| format!("it is catching up, at height {}", head.mark.height));
        self.node.alarms.set(Alarm::Behind, lag);
        if is_behind || head.mark.height < self.caught_up_at {
            return Ok(());
        }
        let latest = self.node.store.latest_head();
        if let Some(latest) = latest.filter(|latest| latest.time > head.time) {
            // The node may have dropped shares by that time, so the chain must not stay before it.
            return self.hand_over(&latest.into()).await.map(drop);
        }
        if head.time > self.settled {
            self.settled = head.time;
            self.mend_copy().await?;
            self.settle(head, followed.is_returning).await?;
        }
        Ok(())
    }

    async fn mend_copy(&self) -> Result<(), CallError> {
        for _ in 0..GAPS_AT_ONCE {
            let Some(gap) = self.node.with_store(NodeStore::next_gap).await? else {
                break;
            };
            let chain = &self.node.surroundings.chain;
            let page = chain.page(gap.start.height, gap.end.height).await?;
            if !self
                .node
                .with_store(move |store| store.mend(gap, &page))
                .await?
            {
                let reason = "its copy of the log does not fit the chain's, and is begun again";
                return Err(Cause::BadAnswer.because(reason));
            }
        }
        Ok(())
    }

    async fn settle(&mut self, head: SealedHead, is_returning: bool) -> Result<(), CallError> {
        let register = self.node.surroundings.deployments.register();
        let horizons = register.active().map(|it| it.deployment.policy().horizon());
        let horizon = horizons.max().unwrap_or_default();
        let may_forget_orphans = std::mem::take(&mut self.are_orphans_taken);
        let settle = move |store: &NodeStore| {
            store.note_past(is_returning, head.time, horizon);
            if may_forget_orphans {
                store.forget_orphans()?;
            }
            store.expire(&head)
        };
        let node = self.node.name.number();
        match self.node.with_store(settle).await {
            Ok(dropped) => {
                for commitment in dropped {
                    tracing::info!(node, %commitment, "dropped a share whose term has ended");
                }
            }
            // The next head tries again, and the entries must be taken meanwhile.
            Err(error) => tracing::debug!(node, "cannot drop shares: {error}"),
        }
        Ok(())
    }
}
