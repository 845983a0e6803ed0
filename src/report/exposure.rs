//! Until when a node that has lost its disk counts toward f.

use std::time::Duration;

use serde::Serialize;

use crate::base::{Time, text};
use crate::node::NodeStatus;

/// Both fields are JSON that scripts rely on, and are `None` for a node that does not count.
#[derive(Debug, Clone, Copy, Default, Serialize)]
pub struct Exposure {
    /// In milliseconds on the chain's clock.
    exposed_until: Option<u64>,
    /// How long the chain has to run until then.
    exposed_seconds: Option<u64>,
}

impl Exposure {
    /// That of a node with this status. `now` is the chain's time, if that is known.
    pub fn new(status: &NodeStatus, now: Option<Time>) -> Self {
        let now = now.or(status.time).unwrap_or(Time::START);
        let left = status.exposed_until.and_then(|until| until.since(now));
        Self {
            exposed_until: left.and(status.exposed_until).map(Time::millis),
            exposed_seconds: left.map(|left| left.as_millis().div_ceil(1000) as u64),
        }
    }

    /// For people, if the node counts.
    pub fn describe(&self) -> Option<String> {
        let until = text::moment(Time::from_millis(self.exposed_until?));
        let left = humantime::format_duration(Duration::from_secs(self.exposed_seconds?));
        Some(format!(
            "it may have lost shares that it voted for, and counts toward f until {until} by the \
             chain's clock, {left} from now"
        ))
    }
}
