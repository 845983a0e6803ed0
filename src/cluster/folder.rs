//! Opening a cluster's folder: the deployment, the config, and each service's keys and data.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::authority::read_credentials;
use super::config::{CONFIG_FILE, ClusterConfig};
use super::epochs_file;
use super::keys::{VOTE_KEY_FILE, read_key};
use crate::base::{DeploymentDigest, NodeId, Role};
use crate::chain::{EpochStatus, RemoteChain};
use crate::planner::Plan;
use crate::protocol::{
    CallError, Deployment, DeploymentFile, Deployments, MAX_DEPLOYMENT_BYTES, SecretKey,
};
use crate::store::files::{self, FileError};
use crate::transport::tls::Credentials;
use crate::transport::{Connector, dial_tcp, within};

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
    /// The first epoch's deployment as it is stored. It never changes.
    pub founding: DeploymentFile,
    /// That of the epoch which was current when the cluster was opened, or last caught up.
    pub file: DeploymentFile,
    /// Those of all epochs, which go on learning from the chain.
    pub deployments: Deployments,
    /// The config as it was read, with one address for each of the first epoch's nodes.
    pub config: ClusterConfig,
}

impl Cluster {
    /// One that has just been made.
    pub fn new(folder: PathBuf, file: DeploymentFile, config: ClusterConfig) -> Self {
        Self {
            folder,
            deployments: file.deployment().into(),
            founding: file.clone(),
            file,
            config,
        }
    }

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
        let mut cluster = Self::new(folder.into(), file, config);
        epochs_file::recall(folder, &cluster.deployments);
        cluster.file = cluster.file_of(cluster.deployments.current().digest());
        Ok(cluster)
    }

    /// Asks the chain for its epochs, for no longer than a moment, and catches up with them.
    pub async fn learn(&mut self, connector: &Arc<Connector>) -> Result<EpochStatus, CallError> {
        let chain = RemoteChain::connect(connector, &self.deployments)?;
        let status = within(connector.timing.call(0) / 4, chain.epochs()).await?;
        self.catch_up();
        Ok(status)
    }

    /// Moves on to the epoch that its deployments know to be current, and has its folder remember
    /// what they know.
    pub fn catch_up(&mut self) {
        let register = self.deployments.register();
        self.file = self.file_of(register.current().deployment.digest());
        // A folder that takes no file only has to ask the chain again.
        _ = epochs_file::remember(&self.folder, &register);
    }

    /// The later epoch's deployment that has this digest, or else the first.
    pub fn file_of(&self, digest: DeploymentDigest) -> DeploymentFile {
        let epoch = self.deployments.register().find(digest);
        let proposal = epoch.and_then(|epoch| epoch.proposal);
        proposal.map_or(self.founding.clone(), |it| it.file().clone())
    }

    /// The current epoch's deployment.
    pub fn deployment(&self) -> &Arc<Deployment> {
        self.file.deployment()
    }

    /// A copy of the plan that the deployment was made from.
    pub fn plan(&self) -> Plan {
        Plan::of(&self.file)
    }

    /// Reaches the current epoch's services over TCP. If the cluster uses TLS, it speaks with the identity in the
    /// folder `keys`.
    pub fn connector(&self, keys: &Path) -> Result<Arc<Connector>, FileError> {
        let to_founders = Connector {
            addresses: self.config.addresses.clone(),
            timing: self.config.timing,
            credentials: self.credentials(keys)?,
            dial: dial_tcp(),
            later: None,
        };
        Ok(self.aim(&to_founders))
    }

    /// `connector`, where the nodes are the current epoch's.
    pub fn aim(&self, connector: &Connector) -> Arc<Connector> {
        let epoch = self.deployments.register().epoch_of(self.deployment());
        Arc::new(connector.to(&epoch))
    }

    /// Reads the vote key in the folder `keys`, and fails unless it is `node`'s in the first epoch.
    pub fn node_key(&self, node: NodeId, keys: &Path) -> Result<SecretKey, FileError> {
        let key = read_key(keys)?;
        if self.founding.deployment().members().get(node) != Some(&key.member()) {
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
        read_credentials(&self.folder, keys, &self.config, &self.deployments).map(Some)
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
