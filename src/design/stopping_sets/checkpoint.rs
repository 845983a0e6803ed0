//! The finished parts of a search, so that it can be resumed.

use std::borrow::Cow;
use std::collections::BTreeSet;

use super::search::{PARTS, Search};
use super::sets::sort;
use super::task::{MAX_SETS, SearchError};
use crate::base::SearchDigest;
use crate::base::v1::code_files::{CHECKPOINT_VERSION as VERSION, StoredCheckpoint, Versioned};

/// Why a search cannot resume from a text.
#[derive(Debug, thiserror::Error)]
pub enum CheckpointError {
    /// It is not JSON with a checkpoint's fields.
    #[error("it is not a checkpoint: {0}")]
    Syntax(#[from] serde_json::Error),
    /// It is of a version that this cito does not read.
    #[error("it has version {0}, and this cito reads version {VERSION}")]
    Version(u64),
    /// It names another [`Search::digest`].
    #[error("it belongs to a search of another matrix, to another size or in another mode")]
    OtherSearch,
    /// Its checksum is wrong, or it holds a part or a set that this search cannot have.
    #[error("it is damaged: its contents do not match its checksum or its matrix")]
    Damaged,
}

/// Which parts of one search are finished, and what they found.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Checkpoint {
    search: SearchDigest,
    finished: BTreeSet<usize>,
    sets: Vec<Vec<u32>>,
}

impl Checkpoint {
    /// A checkpoint of `search` with no part finished.
    pub fn new(search: &Search) -> Self {
        Self {
            search: search.digest(),
            finished: BTreeSet::new(),
            sets: Vec::new(),
        }
    }

    /// Reads what [`Self::to_text`] wrote, if it is intact and belongs to `search`.
    pub fn parse(text: &str, search: &Search) -> Result<Self, CheckpointError> {
        let text = text.trim_start_matches('\u{feff}');
        let Versioned { version } = serde_json::from_str(text)?;
        if version != VERSION {
            return Err(CheckpointError::Version(version));
        }
        let stored: StoredCheckpoint = serde_json::from_str(text)?;
        let digest = search.digest();
        if stored.search != digest.to_string() {
            return Err(CheckpointError::OtherSearch);
        }
        let scope = &search.scope;
        let fits =
            |set: &Vec<u32>| set.len() <= scope.max_size && scope.matrix.is_stopping_set(set);
        let sound = stored.checksum == stored.compute_checksum()
            && stored.finished.iter().all(|&part| part < PARTS)
            && stored.sets.iter().all(fits);
        if !sound {
            return Err(CheckpointError::Damaged);
        }
        Ok(Self {
            search: digest,
            finished: stored.finished.into_owned(),
            sets: stored.sets.into_owned(),
        })
    }

    /// The checkpoint as JSON, with a checksum.
    pub fn to_text(&self) -> String {
        let mut stored = StoredCheckpoint {
            version: VERSION,
            search: self.search.to_string(),
            checksum: String::new(),
            finished: Cow::Borrowed(&self.finished),
            sets: Cow::Borrowed(&self.sets),
        };
        stored.checksum = stored.compute_checksum();
        serde_json::to_string(&stored).expect("numbers and strings are JSON")
    }

    /// Takes in what [`Search::run_part`] has found. After an error, nothing has changed.
    pub fn record(&mut self, part: usize, sets: Vec<Vec<u32>>) -> Result<(), SearchError> {
        if self.sets.len() + sets.len() > MAX_SETS {
            return Err(SearchError::TooManySets);
        }
        self.finished.insert(part);
        self.sets.extend(sets);
        Ok(())
    }

    /// The parts that are still to be run, ascending.
    pub fn remaining(&self) -> Vec<usize> {
        (0..PARTS)
            .filter(|part| !self.finished.contains(part))
            .collect()
    }

    /// The sets of all finished parts, in the order of [`super::enumerate`].
    pub fn into_sets(mut self) -> Vec<Vec<u32>> {
        sort(&mut self.sets);
        self.sets
    }
}
