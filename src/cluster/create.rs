//! Making a new cluster's folder.

use std::path::{Path, PathBuf};

use rayon::prelude::*;

use super::authority::{self, AUTHORITY_FILE};
use super::compose::{self, COMPOSE_FILE};
use super::config::{CONFIG_FILE, ClusterConfig};
use super::folder::{Cluster, DATA_FOLDER, DEPLOYMENT_FILE, create_deployment};
use super::keys::{KEYS_FOLDER, create_key, create_seal_key};
use crate::base::{ByNode, Role};
use crate::planner::Plan;
use crate::protocol::{Member, Policy, SecretKey};
use crate::store::files::{self, FileError};

/// Everything that a cluster keeps at the top of its folder.
const ENTRIES: [&str; 6] = [
    DEPLOYMENT_FILE,
    CONFIG_FILE,
    AUTHORITY_FILE,
    COMPOSE_FILE,
    KEYS_FOLDER,
    DATA_FOLDER,
];

/// Something in `folder` that has a name which a new cluster would need, if there is any.
pub fn obstacle(folder: &Path) -> Option<PathBuf> {
    ENTRIES
        .into_iter()
        .map(|name| folder.join(name))
        .find(|path| path.exists())
}

/// Draws the nodes' and the chain's keys, and writes every file of a new cluster, over none that
/// exists. `config` must have an address for each of the plan's nodes.
///
/// A failure leaves the files that were written before it, but never a deployment.
pub fn create(
    folder: PathBuf,
    plan: Plan,
    policy: Policy,
    config: ClusterConfig,
) -> Result<Cluster, FileError> {
    let keys: ByNode<SecretKey> = plan.node_ids().map(|_| SecretKey::generate()).collect();
    let members: Vec<Member> = keys.as_slice().par_iter().map(SecretKey::member).collect();
    let file = plan.deploy(policy, members.into());

    let compose_text = compose::for_folder(&config);
    files::create_public(&folder.join(COMPOSE_FILE), compose_text.as_bytes())?;
    for (node, key) in keys.iter() {
        create_key(&Role::Node(node).keys(&folder), key)?;
    }
    create_seal_key(&Role::Chain.keys(&folder))?;
    if config.tls {
        authority::issue(&folder, Role::all(keys.count()))?;
    }
    config.create(&folder.join(CONFIG_FILE))?;
    create_deployment(&folder, &file)?;
    Ok(Cluster {
        folder,
        file,
        config,
    })
}
