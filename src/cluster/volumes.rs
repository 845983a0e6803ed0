//! Filling a compose cluster's volumes: one of public files, and one for each service's keys.
//!
//! This runs at every `up`, and may be killed at any point. Each file appears whole or not at all,
//! no key is ever replaced, and the deployment comes last. So a run finishes what an interrupted
//! one began, and no service starts on half a cluster.

use std::fs::{self, File};
use std::os::unix::fs::chown;
use std::path::{Path, PathBuf};

use super::authority::AUTHORITY_FILE;
use super::compose;
use super::config::{CONFIG_FILE, ClusterConfig, MAX_CONFIG_BYTES};
use super::folder::{Cluster, DEPLOYMENT_FILE, create_deployment, read_deployment};
use super::keys::{
    SEAL_KEY_FILE, VOTE_KEY_FILE, create_key, create_seal_key, read_key, read_seal_key,
    write_seal_key,
};
use crate::base::Role;
use crate::planner::Plan;
use crate::protocol::{DeploymentFile, Policy, SecretKey};
use crate::store::files::{self, FileError};

/// The options that the deployment was made with, one a line. They are compared in its place
/// because planning again takes seconds, and a later version may plan differently.
const OPTIONS_FILE: &str = "options.txt";

/// Why the volumes cannot hold the cluster that was asked for.
#[derive(Debug, thiserror::Error)]
pub enum VolumesError {
    /// A file cannot be read or written, or a key differs from the one that is there.
    #[error(transparent)]
    File(#[from] FileError),
    /// The deployment in this folder came from somewhere else.
    #[error("{}: it holds another deployment", .0.display())]
    OtherDeployment(PathBuf),
    /// The deployment was planned with other options.
    #[error(
        "{}: its deployment was made with `{stored}`, and the settings now say `{wanted}`",
        folder.display()
    )]
    OtherOptions {
        /// The folder of the public files.
        folder: PathBuf,
        /// The options that made the deployment, joined by spaces.
        stored: String,
        /// This run's options, joined by spaces.
        wanted: String,
    },
}

/// What is amiss with the chain's seal key. None of it keeps the other services from starting.
#[derive(Debug, thiserror::Error)]
pub enum SealKeyError {
    /// It cannot be written, as under a compose file that mounts no key volume for the chain.
    #[error(
        "the chain has no key volume that takes its seal key ({0}), so it will keep one in its \
         data folder: give it the volume `chain-key`, as docs/compose.md shows"
    )]
    NoVolume(FileError),
    /// The volume has one, and this folder of the source has another.
    #[error(
        "the chain keeps the seal key in its volume, which differs from the one in {}",
        .0.display()
    )]
    Differs(PathBuf),
    /// The volume's or the source's cannot be used.
    #[error("the chain's seal key cannot be used: {0}")]
    Unusable(#[from] FileError),
}

/// A cluster's volumes, which no other run changes while this lives.
pub struct Volumes {
    public: PathBuf,
    keys: PathBuf,
    /// Two runs at once would mix their files.
    _lock: File,
}

impl Volumes {
    /// Makes the folder `public` if need be, and waits until no other run holds it. `keys` has a
    /// folder for each service.
    pub fn lock(public: &Path, keys: &Path) -> Result<Self, FileError> {
        files::create_folder(public)?;
        let folder = File::open(public).map_err(FileError::writing(public))?;
        folder.lock().map_err(FileError::writing(public))?;
        Ok(Self {
            public: public.into(),
            keys: keys.into(),
            _lock: folder,
        })
    }

    /// The folder of one service's secrets.
    pub fn keys(&self, role: Role) -> PathBuf {
        self.keys.join(role.to_string())
    }

    /// The cluster that an earlier run made, which must have been asked for with the same options.
    /// `None` if no run has finished yet.
    pub fn stored(&self, options: &[String]) -> Result<Option<Cluster>, VolumesError> {
        if !self.is_complete() {
            return Ok(None);
        }
        let path = self.public.join(OPTIONS_FILE);
        if !path.exists() {
            return Err(VolumesError::OtherDeployment(self.public.clone()));
        }
        let text = files::read_text(&path, MAX_CONFIG_BYTES)?;
        let stored: Vec<&str> = text.lines().collect();
        if stored != options {
            return Err(VolumesError::OtherOptions {
                folder: self.public.clone(),
                stored: stored.join(" "),
                wanted: options.join(" "),
            });
        }
        Ok(Some(Cluster::open(&self.public)?))
    }

    /// Makes a cluster, with any keys that are there already, and notes the `options` that asked
    /// for it. Call it only if [`Self::stored`] found none.
    pub fn create(
        &self,
        options: &[String],
        plan: Plan,
        policy: Policy,
        config: ClusterConfig,
    ) -> Result<Cluster, FileError> {
        let mut members = Vec::new();
        for node in plan.node_ids() {
            let folder = self.keys(Role::Node(node));
            if !folder.join(VOTE_KEY_FILE).exists() {
                create_key(&folder, &SecretKey::generate())?;
            }
            members.push(read_key(&folder)?.member());
        }
        let lines: String = options.iter().map(|option| format!("{option}\n")).collect();
        files::replace(&self.public.join(OPTIONS_FILE), lines.as_bytes())?;
        self.publish(plan.deploy(policy, members.into()), config)
    }

    /// Copies a folder that `cito init` made, with the containers' addresses in place of its own,
    /// and gives the keys to the user `owner`. Its limits and timing are taken anew each time. The
    /// seal key is left to [`Self::provide_seal_key`].
    pub fn import(&self, source: &Cluster, owner: Option<u32>) -> Result<Cluster, VolumesError> {
        if self.is_complete() {
            let stored = read_deployment(&self.public.join(DEPLOYMENT_FILE))?;
            if stored.deployment().digest() != source.founding.deployment().digest() {
                return Err(VolumesError::OtherDeployment(self.public.clone()));
            }
        }
        let mut config = source.config.clone();
        let nodes = config.addresses.nodes.count();
        config.addresses = compose::addresses(nodes);

        for role in Role::all(nodes) {
            if config.tls || matches!(role, Role::Node(_)) {
                copy_keys(&role.keys(&source.folder), &self.keys(role), owner)?;
            }
        }
        if config.tls {
            let authority = files::read(&source.folder.join(AUTHORITY_FILE), MAX_CONFIG_BYTES)?;
            files::replace(&self.public.join(AUTHORITY_FILE), &authority)?;
        }
        Ok(self.publish(source.founding.clone(), config)?)
    }

    /// Sees to it that the chain's volume has a seal key, which belongs to the user `owner`. One that
    /// is there stays, since the nodes hold heads that it sealed. Otherwise it is that of the
    /// cluster's folder `source`, if there is one, or a new one.
    pub fn provide_seal_key(
        &self,
        source: Option<&Path>,
        owner: Option<u32>,
    ) -> Result<(), SealKeyError> {
        let folder = self.keys(Role::Chain);
        let path = folder.join(SEAL_KEY_FILE);
        let original = source
            .map(|cluster| Role::Chain.keys(cluster))
            .filter(|keys| keys.join(SEAL_KEY_FILE).exists());
        if !path.exists() {
            let written = match &original {
                Some(keys) => write_seal_key(&folder, read_seal_key(keys)?),
                None => create_seal_key(&folder),
            };
            written.map_err(SealKeyError::NoVolume)?;
        }
        // Also for a file that was there: the last run may have ended just before this step.
        chown(&path, owner, owner).map_err(FileError::writing(&path))?;
        let kept = read_seal_key(&folder)?;
        match original {
            Some(keys) if read_seal_key(&keys)? != kept => Err(SealKeyError::Differs(keys)),
            _ => Ok(()),
        }
    }

    fn is_complete(&self) -> bool {
        self.public.join(DEPLOYMENT_FILE).exists()
    }

    /// The last step of a run: the config, and then the deployment unless it is there.
    fn publish(&self, file: DeploymentFile, config: ClusterConfig) -> Result<Cluster, FileError> {
        config.replace(&self.public.join(CONFIG_FILE))?;
        if !self.is_complete() {
            create_deployment(&self.public, &file)?;
        }
        Ok(Cluster::new(self.public.clone(), file, config))
    }
}

/// Copies every file of one service's folder, but for the hidden ones and a seal key.
fn copy_keys(from: &Path, to: &Path, owner: Option<u32>) -> Result<(), FileError> {
    for entry in fs::read_dir(from).map_err(FileError::reading(from))? {
        let name = entry.map_err(FileError::reading(from))?.file_name();
        if !name.as_encoded_bytes().starts_with(b".") && name != SEAL_KEY_FILE {
            copy_key(&from.join(&name), &to.join(&name), owner)?;
        }
    }
    Ok(())
}

fn copy_key(original: &Path, copy: &Path, owner: Option<u32>) -> Result<(), FileError> {
    let bytes = files::read(original, MAX_CONFIG_BYTES)?;
    if !copy.exists() {
        files::create_secret(copy, &bytes)?;
    } else if files::read(copy, MAX_CONFIG_BYTES)? != bytes {
        let reason = format!(
            "it differs from {}, and no key is overwritten: \
             remove that service's key volume to replace it",
            original.display()
        );
        return Err(FileError::invalid(copy, reason));
    }
    // Also for a file that was there: the last run may have ended just before this step.
    chown(copy, owner, owner).map_err(FileError::writing(copy))
}
