//! `cluster.toml` with the key that release 1 lacks. A file without it is as release 1 wrote it, so
//! its `version` stays 1.

use serde::Deserialize;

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
}
