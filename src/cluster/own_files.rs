//! Telling the files that a cluster cannot do without, so that no output replaces one.

use std::path::Path;

use super::authority::{AUTHORITY_FILE, KEY_FILE};
use super::config::CONFIG_FILE;
use super::folder::{DATA_FOLDER, DEPLOYMENT_FILE};
use super::keys::{KEYS_FOLDER, SEAL_KEY_FILE, VOTE_KEY_FILE};

/// Secrets, which an operator may keep far from any cluster's folder.
const SECRETS: [&str; 3] = [VOTE_KEY_FILE, SEAL_KEY_FILE, KEY_FILE];
const PUBLIC_FILES: [&str; 3] = [DEPLOYMENT_FILE, CONFIG_FILE, AUTHORITY_FILE];
/// These have a folder for each service.
const SERVICE_FOLDERS: [&str; 2] = [KEYS_FOLDER, DATA_FOLDER];

/// Whether `path` leads to a secret key, or to a public file or a service's file in a cluster's
/// folder. A file that is not there is none of these.
pub fn is_a_clusters_own(path: &Path) -> bool {
    let Ok(file) = path.canonicalize() else {
        return false;
    };
    if SECRETS.iter().any(|name| file.ends_with(name)) {
        return true;
    }
    let mut clusters = file.ancestors().filter(|folder| is_cluster(folder));
    clusters.any(|cluster| file.strip_prefix(cluster).is_ok_and(is_needed))
}

fn is_cluster(folder: &Path) -> bool {
    folder.join(DEPLOYMENT_FILE).exists() && folder.join(CONFIG_FILE).exists()
}

/// Whether a cluster needs the file that lies at `within` in its folder.
fn is_needed(within: &Path) -> bool {
    let parts: Vec<_> = within.iter().collect();
    match parts[..] {
        [name] => PUBLIC_FILES.iter().any(|public| name == *public),
        [top, _service, _, ..] => SERVICE_FOLDERS.iter().any(|folder| top == *folder),
        _ => false,
    }
}
