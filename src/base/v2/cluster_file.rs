//! `cluster.toml` with the keys that release 1 lacks. A file without them is as release 1 wrote it, so
//! its `version` stays 1.

use serde::{Deserialize, Serialize};

use super::epoch_files::Hex;
use crate::base::v1::cluster_file::{AddressesV1, LimitsV1, TimingV1};

/// The whole file. `A` is an address, which is written as `HOST:PORT`.
#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "struct ClusterConfig")]
pub struct ClusterFileV2<A> {
    /// It is read before the rest.
    #[serde(rename = "version")]
    _version: u32,
    /// Whether every gRPC link uses mutual TLS.
    #[serde(default)]
    pub tls: bool,
    /// Whether callers are held to the roles of their certificates.
    pub roles: Option<bool>,
    /// The table `[limits]`.
    #[serde(default)]
    pub limits: LimitsV1,
    /// The table `[timing]`.
    #[serde(default)]
    pub timing: TimingV1,
    /// The table `[addresses]`.
    pub addresses: AddressesV1<A>,
    /// The table `[pins]`.
    pub pins: Option<PinsV2>,
}

/// The SHA-256 of each pinned TLS certificate.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields, expecting = "struct Pins")]
pub struct PinsV2 {
    /// The chain's.
    pub chain: Option<Hex<[u8; 32]>>,
    /// The client service's, which is a writer's too.
    pub client: Option<Hex<[u8; 32]>>,
    /// Those of further writers.
    #[serde(default)]
    pub writers: Vec<Hex<[u8; 32]>>,
    /// Those of the first epoch's members, in order.
    #[serde(default)]
    pub nodes: Vec<Hex<[u8; 32]>>,
}
