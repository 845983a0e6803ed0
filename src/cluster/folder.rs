//! Opening a cluster's folder: the deployment, the config, and each service's keys and data.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::authority::read_credentials;
use super::config::{CONFIG_FILE, ClusterConfig};
use super::keys::{VOTE_KEY_FILE, read_key};
use crate::base::{NodeId, Role};
use crate::protocol::deployment_file::MAX_FILE_BYTES;
use crate::protocol::{Deployment, SecretKey};
use crate::store::files::{self, FileError};
use crate::transport::tls::Credentials;

/// The deployment's name in a cluster's folder. It is written last, so a folder that has it is
/// complete.
pub const DEPLOYMENT_FILE: &str = "deployment.json";
/// The part of a cluster's folder that has each service's data folder.
pub const DATA_FOLDER: &str = "data";

impl Role {
    /// This service's data folder in the folder `cluster`. It need not exist.
    pub fn data(self, cluster: &Path) -> PathBuf {
        cluster.join(DATA_FOLDER).join(self.to_string())
    }
}

/// A cluster's public files, opened.
#[derive(Debug, Clone)]
pub struct Cluster {
    /// Where the files lie.
    pub folder: PathBuf,
    /// What every service must agree on. It never changes.
    pub deployment: Arc<Deployment>,
    /// The config as it was read, with one address for each of the deployment's nodes.
    pub config: ClusterConfig,
}

impl Cluster {
    /// Reads the public files, and checks that they agree on the number of nodes. It reads no key.
    pub fn open(folder: &Path) -> Result<Self, FileError> {
        let deployment_file = folder.join(DEPLOYMENT_FILE);
        if !deployment_file.exists() {
            let reason =
                format!("there is no {DEPLOYMENT_FILE} in it: make a cluster with `cito init`");
            return Err(FileError::invalid(folder, reason));
        }
        let deployment = read_deployment(&deployment_file)?;

        let config_file = folder.join(CONFIG_FILE);
        let config = ClusterConfig::read(&config_file)?;
        let listed = config.addresses.nodes.len();
        let nodes = deployment.plan().thresholds.nodes();
        if listed != nodes {
            let reason = format!("it lists {listed} nodes, and the deployment has {nodes}");
            return Err(FileError::invalid(&config_file, reason));
        }
        Ok(Self {
            folder: folder.into(),
            deployment: Arc::new(deployment),
            config,
        })
    }

    /// Reads the vote key in the folder `keys`, and fails unless it is `node`'s in this deployment.
    pub fn node_key(&self, node: NodeId, keys: &Path) -> Result<SecretKey, FileError> {
        let key = read_key(keys)?;
        if self.deployment.members().get(node as usize) != Some(&key.member()) {
            let reason = format!("it is not the key of node {node} of this deployment");
            return Err(FileError::invalid(&keys.join(VOTE_KEY_FILE), reason));
        }
        Ok(key)
    }

    /// The TLS identity in the folder `keys`, or `None` if the cluster does not use TLS.
    pub fn credentials(&self, keys: &Path) -> Result<Option<Credentials>, FileError> {
        if !self.config.tls {
            return Ok(None);
        }
        read_credentials(&self.folder, keys).map(Some)
    }
}

/// Reads a deployment's file. Neither its keys' proofs nor its guarantee are checked.
pub fn read_deployment(path: &Path) -> Result<Deployment, FileError> {
    let text = files::read_text(path, MAX_FILE_BYTES)?;
    Deployment::from_json(&text).map_err(|error| FileError::invalid(path, error))
}

/// Writes the deployment into `folder`, which must hold none.
pub fn create_deployment(folder: &Path, deployment: &Deployment) -> Result<(), FileError> {
    let text = deployment.to_json();
    files::create_public(&folder.join(DEPLOYMENT_FILE), text.as_bytes())
}
