//! Taking the log back from nodes whose pages bear the seal of a key that the chain has lost.

use std::pin::pin;
use std::sync::Arc;

use futures_util::stream::{self, StreamExt};
use tokio::time::{Instant, sleep, timeout_at};

use super::copies::RemoteCopy;
use super::state::State;
use crate::base::NodeId;
use crate::protocol::agreement::agreed_entries;
use crate::protocol::pages::{Mark, Page, Vouched};
use crate::protocol::{CallError, Cause, Deployment, MAX_OPEN_CALLS};
use crate::transport::{Connector, offload};

/// The nodes that have such pages.
pub(super) struct Canvass<'a> {
    pub state: &'a Arc<State>,
    pub connector: &'a Connector,
    /// The one whose members `connector` reaches.
    pub deployment: &'a Deployment,
    pub nodes: Vec<NodeId>,
    /// How many other nodes are known to hold nothing that the log lacks.
    pub level: usize,
}

/// What asking them all once came to.
enum Round {
    Agreed(Vouched),
    /// No f+1 hold the next entry, of the nodes that answered. So many did not.
    Fruitless {
        failed: usize,
    },
}

impl Canvass<'_> {
    /// Takes every entry after one of the log's marks that f+1 of the nodes hold. It succeeds only
    /// if N − f nodes were heard to hold no more: what it leaves may be given up for good.
    pub async fn take_agreed(&self, mut reached: Mark) -> Result<(), CallError> {
        let timing = self.state.timing;
        let quorum = self.deployment.thresholds().quorum();
        let mut tries = 0;
        loop {
            match self.round(reached).await {
                Round::Agreed(agreed) => {
                    reached = agreed.end();
                    tries = 0;
                    let state = self.state.clone();
                    offload(move || state.absorb(&[agreed], true)).await?;
                }
                Round::Fruitless { failed } if failed > 0 && tries < timing.attempts.get() => {
                    tries += 1;
                    sleep(timing.patience(0) * tries).await;
                }
                Round::Fruitless { failed } if self.level + self.nodes.len() - failed < quorum => {
                    return Err(Cause::Unreachable.because("too few nodes have answered"));
                }
                Round::Fruitless { .. } => return Ok(()),
            }
        }
    }

    /// Once f+1 have sent pages, it waits for the rest only a moment, unless those do not agree. So
    /// a node that is slow on purpose does not set the pace.
    async fn round(&self, reached: Mark) -> Round {
        let deployment = self.deployment;
        let faulty = deployment.thresholds().faulty();
        let ask = |node| async move {
            let copy = RemoteCopy::new(self.connector, deployment, node)?;
            copy.pages_after(reached.height).await
        };
        let asking = stream::iter(self.nodes.clone()).map(ask);
        let mut answers = pin!(asking.buffer_unordered(MAX_OPEN_CALLS));
        let mut copies: Vec<Vec<Page>> = Vec::new();
        let mut failed = 0;
        let mut count_at = None;
        loop {
            let answer = match count_at {
                Some(deadline) => timeout_at(deadline, answers.next()).await,
                None => Ok(answers.next().await),
            };
            match answer {
                Ok(Some(Ok(pages))) => {
                    copies.push(pages);
                    let soon = Instant::now() + self.state.timing.patience(0);
                    count_at = count_at.or((copies.len() > faulty).then_some(soon));
                }
                Ok(Some(Err(_))) => failed += 1,
                Ok(None) | Err(_) => {
                    let agreed;
                    let counting = move || (agreed_entries(reached, &copies, faulty), copies);
                    (agreed, copies) = offload(counting).await;
                    match agreed {
                        Some(agreed) => return Round::Agreed(agreed),
                        None if answer.is_ok() => return Round::Fruitless { failed },
                        None => count_at = None,
                    }
                }
            }
        }
    }
}
