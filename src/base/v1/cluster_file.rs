//! `cluster.toml`, whose tables of limits and timing a config file has too, and a node's key file.

use std::num::{NonZeroU32, NonZeroU64};

use serde::{Deserialize, Serialize};

/// What [`ClusterFileV1::version`] says.
pub const VERSION: u32 = 1;
/// What stands before the hexadecimal digits in a node's key file.
pub const KEY_PREFIX: &str = "cito/key/1:";

/// The whole file. `A` is an address, which is written as `HOST:PORT`.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields, expecting = "struct ClusterConfig")]
pub struct ClusterFileV1<A> {
    /// [`VERSION`].
    pub version: u32,
    /// Whether every gRPC link uses mutual TLS.
    #[serde(default)]
    pub tls: bool,
    /// The table `[limits]`.
    #[serde(default)]
    pub limits: LimitsV1,
    /// The table `[timing]`.
    #[serde(default)]
    pub timing: TimingV1,
    /// The table `[addresses]`.
    pub addresses: AddressesV1<A>,
}

/// Where each service is.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields, expecting = "struct Addresses")]
pub struct AddressesV1<A> {
    /// The chain's address.
    pub chain: A,
    /// The client service's.
    pub client: A,
    /// Each node's, in order.
    pub nodes: Vec<A>,
}

/// The keys of `Limits`, where each is described. One that is left out has its default.
#[derive(Serialize, Deserialize, Default)]
#[serde(deny_unknown_fields, expecting = "struct Limits")]
pub struct LimitsV1 {
    pub client_quota_bytes: Option<u64>,
    pub total_quota_bytes: Option<u64>,
    pub connections: Option<NonZeroU32>,
    pub connections_per_peer: Option<NonZeroU32>,
    pub streams_per_connection: Option<NonZeroU32>,
    pub buffer_mebibytes: Option<NonZeroU32>,
    pub idle_seconds: Option<NonZeroU32>,
}

/// The keys of `Timing`, where each is described. One that is left out has its default.
#[derive(Serialize, Deserialize, Default)]
#[serde(deny_unknown_fields, expecting = "struct Timing")]
pub struct TimingV1 {
    pub call_milliseconds: Option<NonZeroU32>,
    pub slowest_bytes_per_second: Option<NonZeroU64>,
    pub grace_milliseconds: Option<u32>,
    pub attempts: Option<NonZeroU32>,
}
