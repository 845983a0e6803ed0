//! Filling a compose cluster's volumes: one of public files, and one for each service's keys.
//!
//! This runs at every `up`, and may be killed at any point. Each file appears whole or not at all,
//! no key is ever replaced, and the deployment comes last. So a run finishes what an interrupted
//! one began, and no service starts on half a cluster.

use std::fs::{self, File};
use std::os::unix::fs::chown;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::authority::AUTHORITY_FILE;
use super::compose;
use super::folder::{
    CONFIG_FILE, Cluster, ClusterConfig, DEPLOYMENT_FILE, KEY_FILE, MAX_CONFIG_BYTES, create_key,
    read_deployment, read_key,
};
use crate::base::Role;
use crate::planner::Plan;
use crate::protocol::{Deployment, Policy, SecretKey};
use crate::store::files::{self, FileError};

/// The options that the deployment was made with, one a line. They are compared in its place
/// because planning again takes seconds, and a later version may plan differently.
const OPTIONS_FILE: &str = "options.txt";
const START_AFRESH: &str = "`docker compose down --volumes` deletes it, with its keys and blocks";

pub struct Volumes {
    public: PathBuf,
    keys: PathBuf,
    /// Two runs at once would mix their files.
    _lock: File,
}

impl Volumes {
    /// `keys` has a folder for each service.
    pub fn lock(public: &Path, keys: &Path) -> Result<Self, FileError> {
        files::create_folder(public)?;
        let lock = File::open(public).and_then(|folder| folder.lock().map(|()| folder));
        let lock = lock.map_err(FileError::writing(public))?;
        Ok(Self {
            public: public.into(),
            keys: keys.into(),
            _lock: lock,
        })
    }

    pub fn keys(&self, role: Role) -> PathBuf {
        self.keys.join(role.to_string())
    }

    fn is_complete(&self) -> bool {
        self.public.join(DEPLOYMENT_FILE).exists()
    }

    /// The cluster that an earlier run made, which must have been asked for with the same options.
    pub fn stored(&self, options: &[String]) -> Result<Option<Cluster>, FileError> {
        if !self.is_complete() {
            return Ok(None);
        }
        let path = self.public.join(OPTIONS_FILE);
        if !path.exists() {
            return Err(self.holds_another());
        }
        let stored = files::read_text(&path, MAX_CONFIG_BYTES)?;
        let stored: Vec<&str> = stored.lines().collect();
        if stored != options {
            return Err(FileError::invalid(
                &self.public,
                format!(
                    "its deployment was made with `{}`, and the settings now say `{}`. A deployment \
                     cannot change: set CITO_SCHEME and CITO_PLAN as they were, or start afresh; {START_AFRESH}",
                    stored.join(" "),
                    options.join(" ")
                ),
            ));
        }
        Cluster::open(&self.public).map(Some)
    }

    /// Makes a cluster, with any keys that are there already.
    pub fn create(
        &self,
        options: &[String],
        plan: Plan,
        policy: Policy,
        config: ClusterConfig,
    ) -> Result<Cluster, FileError> {
        let members = plan.node_ids().map(|node| {
            let folder = self.keys(Role::Node(node));
            if !folder.join(KEY_FILE).exists() {
                create_key(&folder, &SecretKey::generate())?;
            }
            Ok(read_key(&folder)?.member())
        });
        let members = members.collect::<Result<_, FileError>>()?;
        let lines: String = options.iter().map(|option| format!("{option}\n")).collect();
        files::write(&self.public.join(OPTIONS_FILE), lines.as_bytes())?;
        self.publish(Arc::new(Deployment::new(plan, policy, members)), config)
    }

    /// Copies a folder that `cito init` made, with the containers' addresses in place of its own,
    /// and gives the keys to the user `owner`. Its limits and timing are taken anew each time.
    pub fn import(&self, source: &Cluster, owner: Option<u32>) -> Result<Cluster, FileError> {
        if self.is_complete()
            && read_deployment(&self.public.join(DEPLOYMENT_FILE))?.digest()
                != source.deployment.digest()
        {
            return Err(self.holds_another());
        }
        let (nodes, tls) = (source.config.addresses.nodes.len(), source.config.tls);
        for role in Role::all(nodes).filter(|&role| compose::has_keys(role, tls)) {
            copy_keys(&role.keys(&source.folder), &self.keys(role), owner)?;
        }
        if tls {
            let authority = files::read(&source.folder.join(AUTHORITY_FILE), MAX_CONFIG_BYTES)?;
            files::write(&self.public.join(AUTHORITY_FILE), &authority)?;
        }
        let mut config = source.config.clone();
        config.addresses = compose::addresses(nodes);
        self.publish(source.deployment.clone(), config)
    }

    fn publish(
        &self,
        deployment: Arc<Deployment>,
        config: ClusterConfig,
    ) -> Result<Cluster, FileError> {
        let path = self.public.join(CONFIG_FILE);
        files::write(&path, config.to_toml(&path)?.as_bytes())?;
        if !self.is_complete() {
            let text = deployment.to_json();
            files::create(&self.public.join(DEPLOYMENT_FILE), text.as_bytes(), false)?;
        }
        Ok(Cluster {
            folder: self.public.clone(),
            deployment,
            config,
        })
    }

    fn holds_another(&self) -> FileError {
        FileError::invalid(
            &self.public,
            format!(
                "it holds another deployment. Give this one its own project name with \
                 `docker compose -p NAME`, or give up the other; {START_AFRESH}"
            ),
        )
    }
}

fn copy_keys(from: &Path, to: &Path, owner: Option<u32>) -> Result<(), FileError> {
    let unreadable = |source| FileError::Read {
        path: from.into(),
        source,
    };
    for entry in fs::read_dir(from).map_err(unreadable)? {
        let name = entry.map_err(unreadable)?.file_name();
        if name.as_encoded_bytes().starts_with(b".") {
            continue;
        }
        let (original, copy) = (from.join(&name), to.join(&name));
        let bytes = files::read(&original, MAX_CONFIG_BYTES)?;
        if !copy.exists() {
            files::create(&copy, &bytes, true)?;
        } else if files::read(&copy, MAX_CONFIG_BYTES)? != bytes {
            return Err(FileError::invalid(
                &copy,
                format!(
                    "it differs from {}, and no key is overwritten: remove that service's key volume to replace it",
                    original.display()
                ),
            ));
        }
        // Also for a file that was there: the last run may have ended just before this step.
        chown(&copy, owner, owner).map_err(FileError::writing(&copy))?;
    }
    Ok(())
}
