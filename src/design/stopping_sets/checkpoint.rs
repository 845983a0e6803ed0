//! The finished parts of a search, so that it can be resumed.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::{MAX_SETS, PARTS, Search, SearchError, sort};

const VERSION: u64 = 1;

#[derive(Debug, thiserror::Error)]
pub enum CheckpointError {
    #[error("it is not a checkpoint: {0}")]
    Syntax(#[from] serde_json::Error),
    #[error("it has version {0}, and this cito reads version {VERSION}")]
    Version(u64),
    #[error("it belongs to a search of another matrix, to another size or in another mode")]
    OtherSearch,
    #[error("it is damaged: its contents do not match its checksum or its matrix")]
    Damaged,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Checkpoint {
    version: u64,
    search: String,
    /// A part wrongly marked as finished would leave a hole in an exhaustive search.
    checksum: String,
    finished: BTreeSet<usize>,
    sets: Vec<Vec<u32>>,
}

impl Checkpoint {
    pub fn new(search: &Search) -> Self {
        Self {
            version: VERSION,
            search: hex::encode(search.fingerprint()),
            checksum: String::new(),
            finished: BTreeSet::new(),
            sets: Vec::new(),
        }
    }

    pub fn parse(text: &str, search: &Search) -> Result<Self, CheckpointError> {
        #[derive(Deserialize)]
        struct Versioned {
            version: u64,
        }
        let text = text.trim_start_matches('\u{feff}');
        let Versioned { version } = serde_json::from_str(text)?;
        if version != VERSION {
            return Err(CheckpointError::Version(version));
        }
        let stored: Self = serde_json::from_str(text)?;
        if stored.search != hex::encode(search.fingerprint()) {
            return Err(CheckpointError::OtherSearch);
        }
        let fits =
            |set: &Vec<u32>| set.len() <= search.max_size && search.matrix.is_stopping_set(set);
        let sound = stored.checksum == stored.compute_checksum()
            && stored.finished.iter().all(|&part| part < PARTS)
            && stored.sets.iter().all(fits);
        sound.then_some(stored).ok_or(CheckpointError::Damaged)
    }

    pub fn to_text(&mut self) -> String {
        self.checksum = self.compute_checksum();
        serde_json::to_string(self).expect("numbers and strings are JSON")
    }

    fn compute_checksum(&self) -> String {
        let contents = serde_json::to_vec(&(&self.search, &self.finished, &self.sets));
        hex::encode(Sha256::digest(
            contents.expect("numbers and strings are JSON"),
        ))
    }

    /// Takes in what [`Search::run_part`] has found.
    pub fn record(&mut self, part: usize, sets: Vec<Vec<u32>>) -> Result<(), SearchError> {
        if self.sets.len() + sets.len() > MAX_SETS {
            return Err(SearchError::TooManySets);
        }
        self.finished.insert(part);
        self.sets.extend(sets);
        Ok(())
    }

    pub fn remaining(&self) -> Vec<usize> {
        (0..PARTS)
            .filter(|part| !self.finished.contains(part))
            .collect()
    }

    pub fn sets_so_far(&self) -> usize {
        self.sets.len()
    }

    /// The sets of all finished parts, in the order of [`super::enumerate`].
    pub fn into_sets(mut self) -> Vec<Vec<u32>> {
        sort(&mut self.sets);
        self.sets
    }
}
