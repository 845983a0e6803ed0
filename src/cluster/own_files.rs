//! Telling the files that a cluster cannot do without, so that no output replaces one.
//!
//! Each is known by its name and by what lies beside it, since a service's keys and its data may be
//! kept far from the cluster's folder.

use std::path::{self, Path};

use super::authority::{AUTHORITY_FILE, CERTIFICATE_FILE, KEY_FILE};
use super::config::CONFIG_FILE;
use super::folder::DEPLOYMENT_FILE;
use super::keys::{SEAL_KEY_FILE, VOTE_KEY_FILE};
use super::members::MEMBER_FILE;
use crate::store::folder::is_data_folder;

const SECRETS: [&str; 3] = [VOTE_KEY_FILE, SEAL_KEY_FILE, KEY_FILE];
const BESIDE_SECRETS: [&str; 2] = [CERTIFICATE_FILE, MEMBER_FILE];
const PUBLIC_FILES: [&str; 3] = [DEPLOYMENT_FILE, CONFIG_FILE, AUTHORITY_FILE];
/// A data folder has files, and folders of files.
const DATA_DEPTH: usize = 2;

/// Whether `path` is, or leads to, one of a cluster's public files, of a service's keys or of its
/// data. A file that is not there is none of these.
pub fn is_a_clusters_own(path: &Path) -> bool {
    let names = [path::absolute(path), path.canonicalize()];
    path.is_file() && names.into_iter().flatten().any(|name| is_needed(&name))
}

fn is_needed(file: &Path) -> bool {
    let is_one_of = |names: &[&str]| names.iter().any(|name| file.ends_with(name));
    let lies_beside = |name: &str| file.with_file_name(name).exists();
    let is_in_cluster = lies_beside(DEPLOYMENT_FILE) && lies_beside(CONFIG_FILE);
    let is_among_secrets = SECRETS.into_iter().any(lies_beside);
    let mut folders = file.ancestors().skip(1).take(DATA_DEPTH);
    is_one_of(&SECRETS)
        || (is_among_secrets && is_one_of(&BESIDE_SECRETS))
        || (is_in_cluster && is_one_of(&PUBLIC_FILES))
        || folders.any(is_data_folder)
}
