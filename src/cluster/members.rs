//! An operator's folder of secrets with its member file, and reading others' member files.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rayon::prelude::*;

use super::authority::{CERTIFICATE_FILE, KEY_FILE, create_own_identity};
use super::keys::{VOTE_KEY_FILE, create_key};
use crate::base::{Address, look_alike};
use crate::protocol::SecretKey;
use crate::protocol::epochs::{Card, MAX_CARD_BYTES};
use crate::store::files::{self, FileError};

/// The one public file in an operator's folder of secrets.
pub const MEMBER_FILE: &str = "member.toml";

/// Draws a vote key and a TLS key, and writes them and their member file into the folder `keys`,
/// which must have none of those.
pub fn create_member(keys: &Path, address: Address) -> Result<Card, FileError> {
    let names = [VOTE_KEY_FILE, KEY_FILE, CERTIFICATE_FILE, MEMBER_FILE];
    if let Some(taken) = names
        .map(|name| keys.join(name))
        .iter()
        .find(|it| it.exists())
    {
        let reason = "it exists, and no key is ever overwritten: choose a new folder";
        return Err(FileError::invalid(taken, reason));
    }
    let key = SecretKey::generate();
    create_key(keys, &key)?;
    let card = Card::new(&key, address, create_own_identity(keys)?);
    files::create_public(&keys.join(MEMBER_FILE), card.to_toml().as_bytes())?;
    Ok(card)
}

/// Reads and checks a member file, or the one in a folder.
pub fn read_member(path: &Path) -> Result<Arc<Card>, FileError> {
    let path = match path.is_dir() {
        true => &path.join(MEMBER_FILE),
        false => path,
    };
    let text = files::read_toml_text(path, MAX_CARD_BYTES)?;
    // The parser's error would quote a secret that was given by mistake.
    if text.trim_start().starts_with("cito/key/") || text.contains("PRIVATE KEY") {
        let reason =
            format!("it is a secret key, which stays where it was made: give {MEMBER_FILE}");
        return Err(FileError::invalid(path, reason));
    }
    // A member file is ASCII throughout, so a suspect character is to blame wherever it is.
    let explained = |error| look_alike::explain(&text, 0..text.len(), error);
    let card =
        Card::from_toml(&text).map_err(|error| FileError::invalid(path, explained(error)))?;
    Ok(card.into())
}

/// The same for several, of which no two may have the same key, address or certificate.
pub fn read_members(paths: &[PathBuf]) -> Result<Vec<Arc<Card>>, FileError> {
    let read: Vec<_> = paths.par_iter().map(|path| read_member(path)).collect();
    let cards: Vec<Arc<Card>> = read.into_iter().collect::<Result<_, _>>()?;
    let mut seen = HashMap::new();
    for (path, card) in paths.iter().zip(&cards) {
        let own = [
            ("vote key", hex::encode(card.member().key)),
            ("address", card.address().to_string()),
            ("TLS certificate", card.pin().to_string()),
        ];
        for (what, value) in own {
            if let Some(earlier) = seen.insert((what, value), path) {
                let reason = format!("it repeats the {what} of {}", earlier.display());
                return Err(FileError::invalid(path, reason));
            }
        }
    }
    Ok(cards)
}
