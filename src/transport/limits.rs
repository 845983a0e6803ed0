//! What a service allows its peers. It is no part of a deployment.

use std::num::NonZeroU32;
use std::time::Duration;

use serde::Deserialize;

use crate::base::v1::cluster_file::LimitsV1;
use crate::store::quota::Quotas;

/// The table `[limits]` of a cluster or a config file.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(from = "LimitsV1")]
pub struct Limits {
    /// The bytes of uncommitted shares that a node keeps for one account.
    pub client_quota_bytes: u64,
    /// The same for all accounts together.
    pub total_quota_bytes: u64,
    /// The connections that a service has open.
    pub connections: NonZeroU32,
    /// The same for one IP address.
    pub connections_per_peer: NonZeroU32,
    /// The calls that one connection has open.
    pub streams_per_connection: NonZeroU32,
    /// The buffers of uploads and answers in flight. No account can hold over half of any part.
    pub buffer_mebibytes: NonZeroU32,
    /// A connection that has no call, or carries no byte, for this long is closed.
    pub idle_seconds: NonZeroU32,
}

impl Limits {
    const DEFAULT: Self = Self {
        client_quota_bytes: 4 << 30,
        total_quota_bytes: 16 << 30,
        connections: NonZeroU32::new(512).unwrap(),
        connections_per_peer: NonZeroU32::new(128).unwrap(),
        streams_per_connection: NonZeroU32::new(16).unwrap(),
        buffer_mebibytes: NonZeroU32::new(2048).unwrap(),
        idle_seconds: NonZeroU32::new(60).unwrap(),
    };

    /// The limits that a node's store keeps to.
    pub fn quotas(&self) -> Quotas {
        Quotas {
            per_account: self.client_quota_bytes,
            total: self.total_quota_bytes,
        }
    }

    /// The bytes of all buffers.
    pub fn buffer_bytes(&self) -> usize {
        (self.buffer_mebibytes.get() as usize).saturating_mul(1 << 20)
    }

    /// How long a connection may go unused.
    pub fn idle(&self) -> Duration {
        Duration::from_secs(self.idle_seconds.get().into())
    }
}

impl Default for Limits {
    fn default() -> Self {
        Self::DEFAULT
    }
}

impl From<LimitsV1> for Limits {
    fn from(stored: LimitsV1) -> Self {
        let default = Self::DEFAULT;
        Self {
            client_quota_bytes: stored
                .client_quota_bytes
                .unwrap_or(default.client_quota_bytes),
            total_quota_bytes: stored
                .total_quota_bytes
                .unwrap_or(default.total_quota_bytes),
            connections: stored.connections.unwrap_or(default.connections),
            connections_per_peer: stored
                .connections_per_peer
                .unwrap_or(default.connections_per_peer),
            streams_per_connection: stored
                .streams_per_connection
                .unwrap_or(default.streams_per_connection),
            buffer_mebibytes: stored.buffer_mebibytes.unwrap_or(default.buffer_mebibytes),
            idle_seconds: stored.idle_seconds.unwrap_or(default.idle_seconds),
        }
    }
}

impl From<Limits> for LimitsV1 {
    fn from(limits: Limits) -> Self {
        Self {
            client_quota_bytes: Some(limits.client_quota_bytes),
            total_quota_bytes: Some(limits.total_quota_bytes),
            connections: Some(limits.connections),
            connections_per_peer: Some(limits.connections_per_peer),
            streams_per_connection: Some(limits.streams_per_connection),
            buffer_mebibytes: Some(limits.buffer_mebibytes),
            idle_seconds: Some(limits.idle_seconds),
        }
    }
}
