//! A scenario on a running cluster, in real time.

use std::sync::Arc;

use tokio_util::sync::CancellationToken;

use super::arena::{Arena, Power, Refusals};
use super::binding::Scenario;
use super::keys::Mistake;
use super::player;
use super::record::{Record, StepRecord};
use crate::adversary::NodeMode;
use crate::adversary::controls::{Faults, Misconduct};
use crate::adversary::live::{self, SwitchError};
use crate::base::node_set::in_ranges;
use crate::base::{ByNode, NodeId};
use crate::client::Client;
use crate::protocol::{CallError, Cause, Deployment};
use crate::transport::Connector;
use crate::transport::shaping::LinkState;

/// Why a scenario does not start on a cluster.
#[derive(Debug, thiserror::Error)]
pub enum LiveError {
    /// The step at this line needs a node that does not allow faults.
    #[error("line {line}: this step sets faults, and node {node} does not allow them")]
    NoFaults {
        /// Counted from 1.
        line: usize,
        /// The first such node.
        node: NodeId,
    },
    /// A step names a node that does not answer.
    #[error(transparent)]
    Unanswered(Mistake),
    /// The chain cannot be used.
    #[error(transparent)]
    Call(#[from] CallError),
}

/// Plays a scenario that was bound by [`Scenario::live`], until its end or until `stop`. The nodes
/// are made honest and healed before and after. `ended` hears of each step, and `warn` of what is
/// amiss with the cluster.
pub async fn play(
    scenario: &Scenario,
    connector: &Arc<Connector>,
    stop: &CancellationToken,
    ended: impl Fn(&StepRecord),
    warn: impl Fn(&str),
) -> Result<Record, LiveError> {
    let cluster = Live {
        connector,
        deployment: scenario.deployments[0].file.deployment(),
    };
    let client = Client::connect(connector, scenario.served())?;
    client.chain().head().await?;
    let found = live::survey_faults(connector, cluster.deployment).await;
    check_steps(scenario, &found)?;

    let is_down = |found: &Result<_, CallError>| {
        let cause = found.as_ref().err().map(|error| error.cause);
        cause.is_some_and(|cause| cause != Cause::Unsupported)
    };
    let down = found.keys_where(is_down);
    if !down.is_empty() {
        warn(&format!("these nodes do not answer: {}", in_ranges(&down)));
    }
    let is_faulty = |faults: &Faults| faults.mode != NodeMode::Honest || !faults.link.is_healed();
    let faulty = found.keys_where(|found| found.as_ref().is_ok_and(is_faulty));
    if !faulty.is_empty() {
        let nodes = in_ranges(&faulty);
        warn(&format!(
            "these nodes are first made honest and healed: {nodes}"
        ));
    }
    if let Some(refused) = cluster.restore(&faulty).await.into_iter().next() {
        return Err(refused.error.cause.because(&refused).into());
    }

    let played = player::play(scenario, &cluster, stop, &ended).await;
    let mut unrestored = Vec::new();
    if scenario.steps.iter().any(|step| step.action.sets_faults()) {
        let everyone = Vec::from_iter(found.keys());
        unrestored = cluster.restore(&everyone).await;
        unrestored.retain(|refused| found[refused.node].is_ok());
    }
    let mut record = played?;
    for refused in unrestored {
        warn(&format!("not left honest and healed: {refused}"));
        record.passed = false;
        record.unrestored.push(refused.node);
    }
    Ok(record)
}

/// Refuses a step that names a node which cannot obey it. One that picks its nodes later needs all
/// that answer to allow faults.
fn check_steps(
    scenario: &Scenario,
    found: &ByNode<Result<Faults, CallError>>,
) -> Result<(), LiveError> {
    let everyone = Vec::from_iter(found.keys());
    for step in scenario.steps.iter().filter(|it| it.action.sets_faults()) {
        let line = step.line;
        let named = step.action.targets().and_then(|nodes| nodes.fixed());
        for &node in named.unwrap_or(&everyone) {
            match &found[node] {
                Err(error) if error.cause == Cause::Unsupported => {
                    return Err(LiveError::NoFaults { line, node });
                }
                Err(error) if named.is_some() => {
                    let reason = format!("this step needs node {node}, and {error}");
                    return Err(LiveError::Unanswered(Mistake { line, reason }));
                }
                _ => {}
            }
        }
    }
    Ok(())
}

struct Live<'a> {
    connector: &'a Connector,
    deployment: &'a Arc<Deployment>,
}

fn refusals(answers: Vec<Result<NodeId, SwitchError>>) -> Refusals {
    answers.into_iter().filter_map(Result::err).collect()
}

impl Live<'_> {
    /// Makes these nodes honest and heals their links. Each that did not obey is named once.
    async fn restore(&self, nodes: &[NodeId]) -> Refusals {
        let honest = NodeMode::Honest.into();
        let (mut refused, unhealed) = tokio::join!(
            self.set_misconduct(nodes, &honest),
            self.set_link(nodes, LinkState::default())
        );
        refused.extend(unhealed);
        refused.sort_by_key(|refused| refused.node);
        refused.dedup_by_key(|refused| refused.node);
        refused
    }
}

impl Arena for Live<'_> {
    const IS_LIVE: bool = true;

    fn connector(&self) -> &Connector {
        self.connector
    }

    async fn set_misconduct(&self, nodes: &[NodeId], misconduct: &Misconduct) -> Refusals {
        refusals(live::set_misconduct(self.connector, self.deployment, nodes, misconduct).await)
    }

    async fn set_link(&self, nodes: &[NodeId], link: LinkState) -> Refusals {
        refusals(live::set_links(self.connector, self.deployment, nodes, link).await)
    }

    fn power(&self) -> Option<&dyn Power> {
        None
    }
}
