//! A search on all cores that keeps its finished parts on disk. They are saved as it goes, in one
//! step each time, so it may be stopped by any signal or a power cut.

use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::time::{Duration, Instant};
use std::{env, fs};

use rayon::prelude::*;

use crate::design::stopping_sets::{Checkpoint, PARTS, Search, SearchError};
use crate::store::files::{self, FileError};

/// Room for the most sets that a search lists, at the largest size.
const MAX_CHECKPOINT_BYTES: usize = 1 << 30;
const BETWEEN_SAVES: Duration = Duration::from_millis(500);
/// However many sets there are, saving takes no more than one part in this many of the time.
const TIME_PER_SAVING_TIME: u32 = 20;

/// Where a search keeps its finished parts.
pub enum SavePoint {
    /// Nothing is resumed, and nothing is kept.
    Nowhere,
    /// The user's file: trouble with it at the start is an error.
    Named(PathBuf),
    /// A file that the user did not ask for: trouble with it never stops a search.
    Cached(PathBuf),
}

impl SavePoint {
    /// A file in the user's cache that only this search uses, or nowhere if there is no cache.
    pub fn in_cache(search: &Search) -> Self {
        let Some(cache) = cache_folder() else {
            return Self::Nowhere;
        };
        let digest = hex::encode(&search.digest().as_bytes()[..12]);
        Self::Cached(cache.join(format!("cito/search-{digest}.json")))
    }

    /// The file, which need not exist.
    pub fn path(&self) -> Option<&Path> {
        match self {
            Self::Nowhere => None,
            Self::Named(path) | Self::Cached(path) => Some(path),
        }
    }

    /// Removes the file. Call it once the search's result is safe.
    pub fn clear(&self) {
        if let Some(path) = self.path().filter(|path| path.is_file()) {
            // A file that stays only lets the same search finish sooner.
            fs::remove_file(path).ok();
        }
    }

    fn save(&self, checkpoint: &mut Checkpoint) -> Result<(), FileError> {
        let Some(path) = self.path() else {
            return Ok(());
        };
        if let Self::Cached(_) = self
            && let Some(folder) = path.parent()
        {
            files::create_folder(folder)?;
        }
        files::write(path, checkpoint.to_text().as_bytes())
    }
}

fn cache_folder() -> Option<PathBuf> {
    let absolute_path_in = |variable| {
        let path = PathBuf::from(env::var_os(variable)?);
        path.is_absolute().then_some(path)
    };
    absolute_path_in("XDG_CACHE_HOME").or_else(|| Some(absolute_path_in("HOME")?.join(".cache")))
}

/// What is saved at `path`. A file that is missing or empty holds no finished parts.
fn load(path: &Path, search: &Search) -> Result<Checkpoint, FileError> {
    let is_saved = fs::metadata(path).is_ok_and(|file| file.len() > 0);
    if !is_saved {
        return Ok(Checkpoint::new(search));
    }
    let text = files::read_text(path, MAX_CHECKPOINT_BYTES)?;
    Checkpoint::parse(&text, search)
        .map_err(|error| FileError::invalid(path, format!("cannot resume, since {error}")))
}

/// What a running search tells its caller.
pub enum SearchEvent<'a> {
    /// One more of the [`PARTS`] is finished.
    PartDone,
    /// From now on the search could be resumed from this file. A resumed search does not say so.
    FirstSaved(&'a Path),
    /// The search goes on, but saves no more.
    SaveFailed(FileError),
}

/// A search, with the parts that earlier runs have finished.
pub struct ResumableSearch<'a> {
    search: &'a Search<'a>,
    save_point: &'a SavePoint,
    checkpoint: Checkpoint,
    /// When the next save is due. `None` before the run, and if it does not save, or no longer.
    next_save: Option<Instant>,
    /// Whether this run or an earlier one has saved any part.
    has_saved: bool,
}

impl<'a> ResumableSearch<'a> {
    /// Takes up what `save_point` holds. It fails if a named file cannot be written, or holds
    /// anything but parts of this search. With such a cached file it calls `on_discard`, and starts
    /// from nothing.
    pub fn open(
        search: &'a Search<'a>,
        save_point: &'a SavePoint,
        on_discard: impl FnOnce(FileError),
    ) -> Result<Self, FileError> {
        let checkpoint = match save_point {
            SavePoint::Nowhere => Checkpoint::new(search),
            SavePoint::Named(path) => {
                files::check_writable(path)?;
                load(path, search)?
            }
            SavePoint::Cached(path) => load(path, search).unwrap_or_else(|error| {
                on_discard(error);
                Checkpoint::new(search)
            }),
        };
        Ok(Self {
            search,
            save_point,
            has_saved: checkpoint.remaining().len() < PARTS,
            checkpoint,
            next_save: None,
        })
    }

    /// How many of the [`PARTS`] earlier runs have finished.
    pub fn parts_done(&self) -> usize {
        PARTS - self.checkpoint.remaining().len()
    }

    /// Searches the other parts on the current thread pool, and returns the sets of all of them,
    /// smallest first. `on_event` is called by one thread at a time. The file is left in place.
    pub fn finish(
        mut self,
        on_event: impl Fn(SearchEvent) + Sync,
    ) -> Result<Vec<Vec<u32>>, SearchError> {
        if self.save_point.path().is_some() {
            self.next_save = Some(Instant::now() + BETWEEN_SAVES);
        }
        let search = self.search;
        let remaining = self.checkpoint.remaining();
        let shared = Mutex::new(self);
        let run_part = |part: usize| -> Result<(), SearchError> {
            let sets = search.run_part(part)?;
            let mut shared = shared.lock().expect("no part has panicked");
            shared.checkpoint.record(part, sets)?;
            shared.save_if_due(&on_event);
            on_event(SearchEvent::PartDone);
            Ok(())
        };
        let parts = remaining.into_par_iter().with_max_len(1);
        parts.try_for_each(run_part)?;
        let finished = shared.into_inner().expect("no part has panicked");
        Ok(finished.checkpoint.into_sets())
    }

    fn save_if_due(&mut self, on_event: impl Fn(SearchEvent)) {
        let now = Instant::now();
        if self.next_save.is_none_or(|due| now < due) {
            return;
        }
        if let Err(error) = self.save_point.save(&mut self.checkpoint) {
            self.next_save = None;
            on_event(SearchEvent::SaveFailed(error));
            return;
        }
        let pause = BETWEEN_SAVES.max(now.elapsed() * TIME_PER_SAVING_TIME);
        self.next_save = Some(now + pause);
        if !self.has_saved
            && let Some(path) = self.save_point.path()
        {
            on_event(SearchEvent::FirstSaved(path));
        }
        self.has_saved = true;
    }
}
