//! `cluster.toml`: what an operator may change without changing the deployment.

use std::path::Path;

use serde::{Deserialize, Serialize};

use crate::base::v1::cluster_file::{ClusterFileV1, VERSION};
use crate::base::v2::cluster_file::{ClusterFileV2, PinsV2};
use crate::protocol::Timing;
use crate::store::files::{self, FileError};
use crate::transport::Limits;
use crate::transport::address::{Address, Addresses};
use crate::transport::trust::Pins;

/// The file's name in a cluster's folder.
pub const CONFIG_FILE: &str = "cluster.toml";
/// Room for the longest host names of the largest committee.
pub const MAX_CONFIG_BYTES: usize = 32 << 20;
const HEADING: &str =
    "# Addresses, limits and timing may be edited. A service reads them when it starts.";

/// The contents of `cluster.toml`. No digest covers them.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ClusterConfig {
    /// Whether every gRPC link uses mutual TLS.
    pub tls: bool,
    /// Whether callers are held to the roles of their certificates. `None` leaves that to a
    /// service's own certificate, which says yes unless release 1 made it.
    pub roles: Option<bool>,
    /// How much a service takes on.
    pub limits: Limits,
    /// How long a caller waits, and how often it tries.
    pub timing: Timing,
    /// Where each service is reached.
    pub addresses: Addresses,
    /// The TLS certificates that are known by their hashes.
    pub pins: Pins,
}

/// The table that only a cluster of member files has.
#[derive(Serialize)]
struct PinsTable {
    pins: PinsV2,
}

/// The one key that the file has in every version.
#[derive(Deserialize)]
struct ConfigVersion {
    version: u32,
}

impl ClusterConfig {
    /// A config without TLS.
    pub fn new(addresses: Addresses, limits: Limits, timing: Timing) -> Self {
        Self {
            tls: false,
            roles: None,
            limits,
            timing,
            addresses,
            pins: Pins::default(),
        }
    }

    /// Reads the file at `path`. One of another version is refused for that, whatever its keys are.
    pub fn read(path: &Path) -> Result<Self, FileError> {
        let ConfigVersion { version } = files::read_toml(path, MAX_CONFIG_BYTES)?;
        if version != VERSION {
            let reason = format!(
                "it has format version {version}, and this cito reads version {VERSION}: \
                 upgrade cito"
            );
            return Err(FileError::invalid(path, reason));
        }
        let stored: ClusterFileV2<Address> = files::read_toml(path, MAX_CONFIG_BYTES)?;
        if stored.roles == Some(true) && !stored.tls {
            let reason = "roles = true needs tls = true, since a role stands in a certificate";
            return Err(FileError::invalid(path, reason));
        }
        let pins: Pins = stored.pins.map(Pins::from).unwrap_or_default();
        let [pinned, listed] = [pins.nodes.count(), stored.addresses.nodes.len()];
        if pinned > 0 && pinned != listed {
            let reason = format!("it pins {pinned} nodes, and has the addresses of {listed}");
            return Err(FileError::invalid(path, reason));
        }
        Ok(Self {
            pins,
            tls: stored.tls,
            roles: stored.roles,
            limits: stored.limits.into(),
            timing: stored.timing.into(),
            addresses: stored.addresses.into(),
        })
    }

    /// Writes the file at `path`, which must not exist yet.
    pub fn create(&self, path: &Path) -> Result<(), FileError> {
        files::create_public(path, self.to_toml(path)?.as_bytes())
    }

    /// Writes the file at `path`, in place of any that is there.
    pub fn replace(&self, path: &Path) -> Result<(), FileError> {
        files::replace(path, self.to_toml(path)?.as_bytes())
    }

    fn to_toml(&self, path: &Path) -> Result<String, FileError> {
        let stored = ClusterFileV1 {
            version: VERSION,
            tls: self.tls,
            limits: self.limits.into(),
            timing: self.timing.into(),
            addresses: self.addresses.clone().into(),
        };
        let invalid = |error| FileError::invalid(path, error);
        let mut body = toml::to_string_pretty(&stored).map_err(invalid)?;
        if self.pins != Pins::default() {
            let pins = (&self.pins).into();
            body += "\n";
            body += &toml::to_string_pretty(&PinsTable { pins }).map_err(invalid)?;
        }
        let roles = self.roles.map(|roles| format!("roles = {roles}\n"));
        Ok(format!("{HEADING}\n{}{body}", roles.unwrap_or_default()))
    }
}
