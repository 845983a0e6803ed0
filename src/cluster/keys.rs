//! Where a service keeps its secrets, and the files of a vote key and of the seal key.

use std::path::{Path, PathBuf};

use crate::base::Role;
use crate::base::v1::cluster_file::KEY_PREFIX;
use crate::base::v2::names::SEAL_KEY_PREFIX;
use crate::protocol::SecretKey;
use crate::store::files::{self, FileError};

/// The part of a cluster's folder that has a folder of secrets for each service.
pub const KEYS_FOLDER: &str = "keys";
/// A node's vote key, in its folder of secrets.
pub const VOTE_KEY_FILE: &str = "vote.key";
/// The key that the chain seals its heads with, in its folder of secrets.
pub const SEAL_KEY_FILE: &str = "seal.key";
const MAX_FILE_BYTES: usize = 4096;

impl Role {
    /// This service's folder of secrets in the folder `cluster`. It need not exist.
    pub fn keys(self, cluster: &Path) -> PathBuf {
        cluster.join(KEYS_FOLDER).join(self.to_string())
    }
}

/// Writes a vote key into `folder`, for its owner's eyes only. Fails if there is one already.
pub fn create_key(folder: &Path, key: &SecretKey) -> Result<(), FileError> {
    create_secret(&folder.join(VOTE_KEY_FILE), KEY_PREFIX, key.to_bytes())
}

/// Reads the vote key in `folder`. No error quotes the file.
pub fn read_key(folder: &Path) -> Result<SecretKey, FileError> {
    let path = folder.join(VOTE_KEY_FILE);
    let bytes = read_secret(&path, KEY_PREFIX)?;
    SecretKey::from_bytes(&bytes).ok_or_else(|| not_a_key(&path))
}

/// Draws a seal key from a generator that the operating system seeds, and writes it into `folder`,
/// which is made if need be, for its owner's eyes only. Fails if there is one already.
pub fn create_seal_key(folder: &Path) -> Result<(), FileError> {
    write_seal_key(folder, rand::random())
}

/// As [`create_seal_key`], for a key that was drawn elsewhere.
pub(super) fn write_seal_key(folder: &Path, key: [u8; 32]) -> Result<(), FileError> {
    create_secret(&folder.join(SEAL_KEY_FILE), SEAL_KEY_PREFIX, key)
}

/// Reads the seal key in `folder`. No error quotes the file.
pub fn read_seal_key(folder: &Path) -> Result<[u8; 32], FileError> {
    read_secret(&folder.join(SEAL_KEY_FILE), SEAL_KEY_PREFIX)
}

/// A seal key, and where it is kept.
pub struct FoundSealKey {
    /// The key itself.
    pub secret: [u8; 32],
    /// Whether it would be lost together with the log.
    pub is_in_data_folder: bool,
}

/// The chain's seal key, from its folder of `keys`. A cluster of release 1 has none, and gains one
/// here. Only if that folder takes no file, as in an older container, is the key kept with the
/// `data`.
pub fn find_seal_key(keys: &Path, data: &Path) -> Result<FoundSealKey, FileError> {
    let has_key = |folder: &Path| folder.join(SEAL_KEY_FILE).exists();
    if !has_key(keys) && !has_key(data) {
        create_seal_key(keys).or_else(|_| create_seal_key(data))?;
        tracing::warn!("the chain had no seal key, and has made one: keep a copy of it");
    }
    let is_in_data_folder = !has_key(keys);
    Ok(FoundSealKey {
        secret: read_seal_key(if is_in_data_folder { data } else { keys })?,
        is_in_data_folder,
    })
}

fn create_secret(path: &Path, prefix: &str, secret: [u8; 32]) -> Result<(), FileError> {
    let text = format!("{prefix}{}\n", hex::encode(secret));
    files::create_secret(path, text.as_bytes())
}

fn read_secret(path: &Path, prefix: &str) -> Result<[u8; 32], FileError> {
    let text = files::read_text(path, MAX_FILE_BYTES)?;
    let digits = text.trim().strip_prefix(prefix);
    let bytes = digits.and_then(|digits| hex::decode(digits).ok());
    let secret = bytes.and_then(|bytes| bytes.try_into().ok());
    secret.ok_or_else(|| not_a_key(path))
}

fn not_a_key(path: &Path) -> FileError {
    FileError::invalid(path, "it is not a key that this version of cito reads")
}
