//! Opening a cluster's folder: the deployment, the config, and each service's keys and data.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::authority::read_credentials;
use super::config::{CONFIG_FILE, ClusterConfig};
use super::keys::{VOTE_KEY_FILE, read_key};
use crate::base::{NodeId, Role};
use crate::planner::Plan;
use crate::protocol::{Deployment, DeploymentFile, MAX_DEPLOYMENT_BYTES, SecretKey};
use crate::store::files::{self, FileError};
use crate::transport::tls::Credentials;
use crate::transport::{Connector, dial_tcp};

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
    /// The deployment as it is stored. It never changes.
    pub file: DeploymentFile,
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
        let file = read_deployment(&deployment_file)?;

        let config_file = folder.join(CONFIG_FILE);
        let config = ClusterConfig::read(&config_file)?;
        let listed = config.addresses.nodes.count();
        let nodes = file.deployment().thresholds().nodes();
        if listed != nodes {
            let reason = format!("it lists {listed} nodes, and the deployment has {nodes}");
            return Err(FileError::invalid(&config_file, reason));
        }
        Ok(Self {
            folder: folder.into(),
            file,
            config,
        })
    }

    /// What every service must agree on.
    pub fn deployment(&self) -> &Arc<Deployment> {
        self.file.deployment()
    }

    /// A copy of the plan that the deployment was made from.
    pub fn plan(&self) -> Plan {
        Plan::of(&self.file)
    }

    /// Reaches the services over TCP. If the cluster uses TLS, it speaks with the identity in the
    /// folder `keys`.
    pub fn connector(&self, keys: &Path) -> Result<Arc<Connector>, FileError> {
        Ok(Arc::new(Connector {
            addresses: self.config.addresses.clone(),
            timing: self.config.timing,
            credentials: self.credentials(keys)?,
            dial: dial_tcp(),
        }))
    }

    /// Reads the vote key in the folder `keys`, and fails unless it is `node`'s in this deployment.
    pub fn node_key(&self, node: NodeId, keys: &Path) -> Result<SecretKey, FileError> {
        let key = read_key(keys)?;
        if self.deployment().members().get(node) != Some(&key.member()) {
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
        read_credentials(&self.folder, keys, self.config.roles).map(Some)
    }
}

/// Reads a deployment's file. Neither its keys' proofs nor its guarantee are checked.
pub fn read_deployment(path: &Path) -> Result<DeploymentFile, FileError> {
    let text = files::read_text(path, MAX_DEPLOYMENT_BYTES)?;
    DeploymentFile::from_json(&text).map_err(|error| FileError::invalid(path, error))
}

/// Writes the deployment into `folder`, which must hold none.
pub fn create_deployment(folder: &Path, file: &DeploymentFile) -> Result<(), FileError> {
    let text = file.to_json();
    files::create_public(&folder.join(DEPLOYMENT_FILE), text.as_bytes())
}
