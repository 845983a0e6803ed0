//! Making a new cluster's folder.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use rayon::prelude::*;

use super::authority::{self, AUTHORITY_FILE};
use super::compose::{self, COMPOSE_FILE};
use super::config::{CONFIG_FILE, ClusterConfig};
use super::epochs_file::EPOCHS_FILE;
use super::folder::{Cluster, DATA_FOLDER, DEPLOYMENT_FILE, create_deployment};
use super::keys::{KEYS_FOLDER, create_key, create_seal_key};
use crate::base::{ByNode, Role, TlsDigest};
use crate::planner::Plan;
use crate::protocol::epochs::Card;
use crate::protocol::{Member, Policy, SecretKey};
use crate::store::files::{self, FileError};

/// Everything that a cluster keeps at the top of its folder.
const ENTRIES: [&str; 7] = [
    DEPLOYMENT_FILE,
    CONFIG_FILE,
    AUTHORITY_FILE,
    COMPOSE_FILE,
    EPOCHS_FILE,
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
    Ok(Cluster::new(folder, file, config))
}

/// As [`create`], for nodes that have made their own keys. `config` must have their addresses, and
/// gains their pins. Keys are made only for a chain or a client service that it has no pin for.
pub fn create_of_members(
    folder: PathBuf,
    plan: Plan,
    policy: Policy,
    mut config: ClusterConfig,
    cards: &[Arc<Card>],
) -> Result<Cluster, FileError> {
    let file = plan.deploy(
        policy,
        cards.iter().map(|card| card.member().clone()).collect(),
    );
    let make = |role: Role| {
        let made = authority::create_own_identity(&role.keys(&folder));
        made.map(|certificate| TlsDigest::of(&certificate))
    };
    let pins = &mut config.pins;
    if pins.chain.is_none() {
        create_seal_key(&Role::Chain.keys(&folder))?;
        pins.chain = Some(make(Role::Chain)?);
    }
    if pins.gateway.is_none() {
        pins.gateway = Some(make(Role::Gateway)?);
    }
    pins.nodes = cards.iter().map(|card| card.pin()).collect();
    config.tls = true;
    config.create(&folder.join(CONFIG_FILE))?;
    create_deployment(&folder, &file)?;
    Ok(Cluster::new(folder, file, config))
}
