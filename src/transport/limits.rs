//! What a service allows its peers, and how long a caller waits. Neither is part of a deployment.

use std::num::{NonZeroU32, NonZeroU64};
use std::time::Duration;

use serde::{Deserialize, Serialize};

const fn count(number: u32) -> NonZeroU32 {
    NonZeroU32::new(number).expect("defaults are not zero")
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Limits {
    /// The bytes of uncommitted shares that a node keeps for one client.
    pub client_quota_bytes: u64,
    pub total_quota_bytes: u64,
    pub connections: NonZeroU32,
    /// For one IP address.
    pub connections_per_peer: NonZeroU32,
    pub streams_per_connection: NonZeroU32,
    /// For uploads and answers in flight. One client can hold half.
    pub buffer_mebibytes: NonZeroU32,
    /// A connection that carries no byte for this long is closed.
    pub idle_seconds: NonZeroU32,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            client_quota_bytes: 4 << 30,
            total_quota_bytes: 16 << 30,
            connections: count(512),
            connections_per_peer: count(128),
            streams_per_connection: count(16),
            buffer_mebibytes: count(2048),
            idle_seconds: count(60),
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Timing {
    /// A call's deadline is this, and the time that its bytes take at `slowest_bytes_per_second`.
    pub call_milliseconds: NonZeroU32,
    pub slowest_bytes_per_second: NonZeroU64,
    /// How long a client waits for stragglers, beyond twice the time that its quorum took.
    pub grace_milliseconds: u32,
    /// How many deadlines a client tries before it gives up.
    pub attempts: NonZeroU32,
}

impl Default for Timing {
    fn default() -> Self {
        Self {
            call_milliseconds: count(10_000),
            slowest_bytes_per_second: count(1_000_000).into(),
            grace_milliseconds: 2000,
            attempts: count(3),
        }
    }
}

impl Timing {
    /// The deadline of a call that carries `bytes`.
    pub fn call(&self, bytes: usize) -> Duration {
        Duration::from_millis(self.call_milliseconds.get().into()) + self.transfer(bytes)
    }

    /// How long a call that carries `bytes` is given before others are tried beside it.
    pub fn patience(&self, bytes: usize) -> Duration {
        Duration::from_millis(self.call_milliseconds.get().into()) / 40 + self.transfer(bytes) / 50
    }

    pub fn grace(&self) -> Duration {
        Duration::from_millis(self.grace_milliseconds.into())
    }

    fn transfer(&self, bytes: usize) -> Duration {
        Duration::from_millis((bytes as u64).saturating_mul(1000) / self.slowest_bytes_per_second)
    }
}
