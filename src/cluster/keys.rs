//! Where a service keeps its secrets, and the file of a node's vote key.

use std::path::{Path, PathBuf};

use crate::base::Role;
use crate::base::v1::cluster_file::KEY_PREFIX;
use crate::protocol::SecretKey;
use crate::store::files::{self, FileError};

/// The part of a cluster's folder that has a folder of secrets for each service.
pub const KEYS_FOLDER: &str = "keys";
/// A node's vote key, in its folder of secrets.
pub const VOTE_KEY_FILE: &str = "vote.key";
const MAX_FILE_BYTES: usize = 4096;

impl Role {
    /// This service's folder of secrets in the folder `cluster`. It need not exist.
    pub fn keys(self, cluster: &Path) -> PathBuf {
        cluster.join(KEYS_FOLDER).join(self.to_string())
    }
}

/// Writes a vote key into `folder`, for its owner's eyes only. Fails if there is one already.
pub fn create_key(folder: &Path, key: &SecretKey) -> Result<(), FileError> {
    let text = format!("{KEY_PREFIX}{}\n", hex::encode(key.to_bytes()));
    files::create_secret(&folder.join(VOTE_KEY_FILE), text.as_bytes())
}

/// Reads the vote key in `folder`. No error quotes the file.
pub fn read_key(folder: &Path) -> Result<SecretKey, FileError> {
    let path = folder.join(VOTE_KEY_FILE);
    let text = files::read_text(&path, MAX_FILE_BYTES)?;
    parse_key(&text)
        .ok_or_else(|| FileError::invalid(&path, "it is not a key that this version of cito reads"))
}

fn parse_key(text: &str) -> Option<SecretKey> {
    let digits = text.trim().strip_prefix(KEY_PREFIX)?;
    let bytes = hex::decode(digits).ok()?;
    SecretKey::from_bytes(&bytes)
}
