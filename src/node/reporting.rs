//! The two tasks by which a node takes part in a change of epoch: it takes its seats, and it reports.

use std::convert::Infallible;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use tokio::time::sleep;

use super::behaviour::Behaviour;
use super::condition::Node;
use crate::protocol::CallError;
use crate::protocol::epochs::MemberReport;
use crate::telemetry::alarms::Alarm;

/// How often a node looks for work while it has none, once the cluster has had a second epoch.
const LOOK_AGAIN: Duration = Duration::from_millis(250);

/// Waits until the node follows the log of a cluster that has had a second epoch, and then a moment.
/// So a cluster in its first has no timer for this.
async fn pause(node: &Node) {
    let deployments = &node.surroundings.deployments;
    node.followed
        .wait_for(|at| at.is_some() && deployments.register().digest().is_some())
        .await;
    sleep(LOOK_AGAIN).await;
}

/// Takes the node's seats in each new epoch, for as long as it is polled.
pub(super) async fn take_seats(node: Arc<Node>, behaviour: Arc<dyn Behaviour>) -> Infallible {
    loop {
        pause(&node).await;
        loop {
            match behaviour.take_seats().await {
                Ok(true) => {}
                Ok(false) => break,
                Err(error) => {
                    break tracing::debug!(node = node.name.number(), "cannot take seats: {error}");
                }
            }
        }
    }
}

/// Gives the chain each report once it is true, for as long as it is polled.
pub(super) async fn report(node: Arc<Node>, behaviour: Arc<dyn Behaviour>) -> Infallible {
    let mut given = None;
    let mut was_refused = false;
    loop {
        pause(&node).await;
        let reported = report_once(&node, &*behaviour, &mut given).await;
        let refusal = reported
            .err()
            .map(|error| format!("its report is not counted: {error}"));
        let is_refused = refusal.is_some();
        // One failure may be no more than a chain that restarts, or an epoch that moves on.
        node.alarms
            .set(Alarm::Unreported, refusal.filter(|_| was_refused));
        was_refused = is_refused;
        if is_refused {
            sleep(node.surroundings.timing.patience(0)).await;
        }
    }
}

/// The chain does not store reports, so one that was `given` counts only for that stream of the log.
async fn report_once(
    node: &Node,
    behaviour: &dyn Behaviour,
    given: &mut Option<(MemberReport, u64)>,
) -> Result<(), CallError> {
    let stint = node.stints.load(Ordering::Relaxed);
    let due = MemberReport::due(&node.surroundings.deployments.register(), node.name);
    if due.is_none_or(|due| *given == Some((due, stint))) {
        return Ok(());
    }
    if let Some(signed) = behaviour.report().await? {
        node.surroundings.chain.report(&signed).await?;
        *given = Some((signed.report, stint));
    }
    Ok(())
}
