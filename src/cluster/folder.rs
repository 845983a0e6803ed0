//! A cluster's folder: the deployment, the addresses and limits, and each service's keys and data.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::authority;
use crate::base::NodeId;
use crate::base::Role;
use crate::protocol::deployment_file::MAX_FILE_BYTES;
use crate::protocol::{Deployment, SecretKey};
use crate::store::files::{self, FileError};
use crate::transport::address::Addresses;
use crate::transport::limits::{Limits, Timing};
use crate::transport::tls::Credentials;

pub const DEPLOYMENT_FILE: &str = "deployment.json";
pub const CONFIG_FILE: &str = "cluster.toml";
pub const KEY_FILE: &str = "vote.key";
const KEY_PREFIX: &str = "cito/key/1:";
const VERSION: u32 = 1;
/// Room for the longest host names of the largest committee.
pub const MAX_CONFIG_BYTES: usize = 32 << 20;

impl Role {
    pub fn keys(self, cluster: &Path) -> PathBuf {
        cluster.join("keys").join(self.to_string())
    }

    pub fn data(self, cluster: &Path) -> PathBuf {
        cluster.join("data").join(self.to_string())
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ClusterConfig {
    version: u32,
    #[serde(default)]
    pub tls: bool,
    #[serde(default)]
    pub limits: Limits,
    #[serde(default)]
    pub timing: Timing,
    pub addresses: Addresses,
}

impl ClusterConfig {
    pub fn new(addresses: Addresses, tls: bool, limits: Limits, timing: Timing) -> Self {
        Self {
            version: VERSION,
            tls,
            limits,
            timing,
            addresses,
        }
    }

    /// The text of the file at `path`.
    pub fn to_toml(&self, path: &Path) -> Result<String, FileError> {
        let config =
            toml::to_string_pretty(self).map_err(|error| FileError::invalid(path, error))?;
        Ok(format!(
            "# Addresses, limits and timing may be edited. A service reads them when it starts.\n{config}"
        ))
    }

    fn read(path: &Path) -> Result<Self, FileError> {
        #[derive(Deserialize)]
        struct Versioned {
            version: u32,
        }
        match files::read_toml(path, MAX_CONFIG_BYTES)? {
            Versioned { version: VERSION } => files::read_toml(path, MAX_CONFIG_BYTES),
            Versioned { version } => Err(FileError::invalid(
                path,
                format!(
                    "it has format version {version}, and this cito reads version {VERSION}: upgrade cito"
                ),
            )),
        }
    }
}

/// A cluster's public files, opened.
#[derive(Debug, Clone)]
pub struct Cluster {
    pub folder: PathBuf,
    pub deployment: Arc<Deployment>,
    pub config: ClusterConfig,
}

pub fn read_deployment(path: &Path) -> Result<Deployment, FileError> {
    Deployment::from_json(&files::read_text(path, MAX_FILE_BYTES)?)
        .map_err(|error| FileError::invalid(path, error))
}

/// Writes a node's key into the folder `keys`, which must hold none.
pub fn create_key(keys: &Path, key: &SecretKey) -> Result<(), FileError> {
    let text = format!("{KEY_PREFIX}{}\n", hex::encode(key.to_bytes()));
    files::create(&keys.join(KEY_FILE), text.as_bytes(), true)
}

/// Reads the key in the folder `keys`. No error quotes the file.
pub fn read_key(keys: &Path) -> Result<SecretKey, FileError> {
    let path = keys.join(KEY_FILE);
    let text = files::read_text(&path, 4096)?;
    let key = text
        .trim()
        .strip_prefix(KEY_PREFIX)
        .and_then(|digits| SecretKey::from_bytes(&hex::decode(digits).ok()?));
    key.ok_or_else(|| FileError::invalid(&path, "it is not a key that this version of cito reads"))
}

impl Cluster {
    pub fn open(folder: &Path) -> Result<Self, FileError> {
        if !folder.join(DEPLOYMENT_FILE).exists() {
            return Err(FileError::invalid(
                folder,
                format!("there is no {DEPLOYMENT_FILE} in it: make a cluster with `cito init`"),
            ));
        }
        let deployment = Arc::new(read_deployment(&folder.join(DEPLOYMENT_FILE))?);
        let path = folder.join(CONFIG_FILE);
        let config = ClusterConfig::read(&path)?;
        let (listed, nodes) = (
            config.addresses.nodes.len(),
            deployment.plan().thresholds.nodes(),
        );
        if listed != nodes {
            return Err(FileError::invalid(
                &path,
                format!("it lists {listed} nodes, and the deployment has {nodes}"),
            ));
        }
        Ok(Self {
            folder: folder.into(),
            deployment,
            config,
        })
    }

    /// Writes every file of a new cluster, over none that exists. The deployment comes last, so a
    /// folder that has one is complete.
    pub fn create(&self, keys: &[SecretKey]) -> Result<(), FileError> {
        for (node, key) in (0..).zip(keys) {
            create_key(&Role::Node(node).keys(&self.folder), key)?;
        }
        if self.config.tls {
            authority::issue(&self.folder, Role::all(keys.len()))?;
        }
        let path = self.folder.join(CONFIG_FILE);
        files::create(&path, self.config.to_toml(&path)?.as_bytes(), false)?;
        files::create(
            &self.folder.join(DEPLOYMENT_FILE),
            self.deployment.to_json().as_bytes(),
            false,
        )
    }

    /// Reads a node's key from the folder `keys`, and checks it against the deployment.
    pub fn node_key(&self, node: NodeId, keys: &Path) -> Result<SecretKey, FileError> {
        let (path, key) = (keys.join(KEY_FILE), read_key(keys)?);
        if self.deployment.members().get(node as usize) != Some(&key.member()) {
            return Err(FileError::invalid(
                &path,
                format!("it is not the key of node {node} of this deployment"),
            ));
        }
        Ok(key)
    }

    /// The TLS identity in the folder `keys`, if the cluster uses TLS.
    pub fn credentials(&self, keys: &Path) -> Result<Option<Credentials>, FileError> {
        self.config
            .tls
            .then(|| Credentials::read(&self.folder, keys))
            .transpose()
    }
}
