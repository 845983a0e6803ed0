//! What each service said. The fields, in their order, are JSON that scripts rely on.

use std::time::Duration;

use serde::{Serialize, Serializer};

use crate::base::{EpochNumber, Height, NodeId, Role};
use crate::chain::ChainStatus;
use crate::node::NodeStatus;
use crate::protocol::chain_rules::{BlockState, Head, Lookup};
use crate::protocol::{CallError, Deployments};
use crate::report::exposure::Exposure;
use crate::telemetry::alarms::{Alarm, Condition};
use crate::transport::address::{Address, Addresses};

/// A node that has been at the log's end within this time is keeping up, however many entries have
/// come since. The chain tells it the time each second.
const KEEPING_UP: Duration = Duration::from_secs(5);

/// Whether a service answered, and how it is.
#[derive(Serialize)]
pub(super) struct Service {
    pub address: Address,
    pub up: bool,
    pub error: Option<String>,
    #[serde(flatten)]
    pub condition: Condition,
}

/// The chain's word on itself.
#[derive(Serialize)]
pub(super) struct ChainOverview {
    #[serde(flatten)]
    pub service: Service,
    pub can_commit: bool,
}

/// A node's own word on itself. One that is down has no figures.
#[derive(Serialize)]
pub(super) struct NodeOverview {
    pub node: NodeId,
    #[serde(flatten)]
    pub service: Service,
    pub mode: Option<String>,
    pub shares: Option<u64>,
    pub stored_bytes: Option<u64>,
    pub uncommitted_bytes: Option<u64>,
    /// Of the block that was asked about.
    pub held_symbols: Option<u32>,
    pub can_vote: bool,
    pub height: Option<Height>,
    /// The entries that it has yet to follow, or 0 if it is keeping up.
    pub behind: Option<u64>,
    /// With any share that is still on its way.
    pub lacking: Option<u64>,
    #[serde(flatten)]
    pub exposure: Exposure,
}

/// The chain's word on a block. An unknown one has no figures.
#[derive(Serialize)]
pub(super) struct BlockOverview {
    #[serde(serialize_with = "by_name")]
    pub state: BlockState,
    pub height: Option<Height>,
    pub length: Option<usize>,
    pub signers: Option<usize>,
    pub invalid_at: Option<Height>,
    pub epoch: Option<EpochNumber>,
}

impl Service {
    /// The service of `role`, which gave this answer.
    pub fn new(addresses: &Addresses, role: Role, answer: Result<Condition, &CallError>) -> Self {
        Self {
            address: addresses.of(role).clone(),
            up: answer.is_ok(),
            error: answer.as_ref().err().map(|error| error.to_string()),
            condition: answer.unwrap_or_default(),
        }
    }

    /// Whether it has raised an alarm.
    pub fn has(&self, alarm: Alarm) -> bool {
        let mut alarms = self.condition.alarms.iter();
        alarms.any(|raised| raised.kind == alarm.name())
    }
}

impl ChainOverview {
    /// The chain that gave this answer.
    pub fn new(addresses: &Addresses, answer: &Result<ChainStatus, CallError>) -> Self {
        let condition = answer.as_ref().map(|status| Condition {
            version: status.version.clone(),
            alarms: status.alarms.clone(),
        });
        Self {
            service: Service::new(addresses, Role::Chain, condition),
            can_commit: answer.as_ref().is_ok_and(|status| status.can_commit),
        }
    }
}

impl NodeOverview {
    /// The node that gave this answer, after the chain had told its `head`.
    pub fn new(
        addresses: &Addresses,
        node: NodeId,
        answer: &Result<NodeStatus, CallError>,
        head: Option<Head>,
    ) -> Self {
        let condition = answer.as_ref().map(|status| Condition {
            version: status.version.clone(),
            alarms: status.alarms.clone(),
        });
        let status = answer.as_ref().ok();
        // Release 1 does not know what it lacks.
        let telling = status.filter(|status| status.version.is_some());
        // A chain that is checking its log may have an old time, or none.
        let now = head.map(|head| head.now).max(status.and_then(|it| it.time));
        Self {
            node,
            service: Service::new(addresses, Role::Node(node), condition),
            mode: status.and_then(|status| status.mode.clone()),
            shares: status.map(|status| status.usage.shares),
            stored_bytes: status.map(|status| status.usage.bytes),
            uncommitted_bytes: status.map(|status| status.usage.uncommitted_bytes),
            held_symbols: status.map(|status| status.held_symbols),
            can_vote: status.is_some_and(|status| status.can_vote),
            height: status.and_then(|status| status.height),
            behind: status.zip(head).and_then(|(it, head)| behind(it, head)),
            lacking: telling.map(|status| status.usage.lacking),
            exposure: status.map_or_else(Exposure::default, |it| Exposure::new(it, now)),
        }
    }
}

/// A node is told the time only at the log's end, so its time says when it was last there.
fn behind(status: &NodeStatus, head: Head) -> Option<u64> {
    let entries = head.height.number().saturating_sub(status.height?.number());
    let is_keeping_up = status
        .time
        .is_some_and(|time| time + KEEPING_UP >= head.now);
    Some(if is_keeping_up { 0 } else { entries })
}

impl BlockOverview {
    /// The block of which the chain holds this.
    pub fn new(lookup: &Lookup, deployments: &Deployments) -> Self {
        let record = lookup.record.as_ref();
        let own = record.and_then(|record| deployments.of(&record.certificate.header).ok());
        Self {
            state: own
                .as_ref()
                .map_or(BlockState::Unknown, |own| lookup.state(own.policy())),
            epoch: own.map(|own| deployments.register().epoch_of(&own).number),
            height: record.map(|record| record.height),
            length: record.map(|record| record.certificate.header.length()),
            signers: record.map(|record| record.certificate.signers().count()),
            invalid_at: record.and_then(|record| record.invalid_at),
        }
    }
}

fn by_name<S: Serializer>(state: &BlockState, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(state.name())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::Time;

    #[test]
    fn a_node_is_behind_only_if_it_has_not_been_at_the_end_for_a_while() {
        let head = Head {
            height: Height::new(50),
            now: Time::from_millis(100_000),
        };
        let lag = |height: Option<u64>, time: Option<u64>| {
            let status = NodeStatus {
                height: height.map(Height::new),
                time: time.map(Time::from_millis),
                ..NodeStatus::default()
            };
            behind(&status, head)
        };
        assert_eq!(lag(Some(30), Some(99_000)), Some(0));
        assert_eq!(lag(Some(30), Some(90_000)), Some(20));
        assert_eq!(lag(Some(0), None), Some(50));
        assert_eq!(lag(Some(60), Some(1)), Some(0));
        assert_eq!(lag(None, None), None);
    }
}
