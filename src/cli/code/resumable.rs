//! A search on all cores that keeps its finished parts on disk. They are saved as it goes, in one
//! step each time, so it may be stopped by any signal or a power cut.

use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::time::{Duration, Instant};
use std::{env, fs};

use rayon::prelude::*;

use super::progress::Progress;
use crate::cli::common::{Console, Failure};
use crate::design::stopping_sets::{Checkpoint, PARTS, Search, SearchError};
use crate::store::files::{self, FileError};

/// Room for the most sets that a search lists, at the largest size.
const MAX_CHECKPOINT_BYTES: usize = 1 << 30;
const BETWEEN_SAVES: Duration = Duration::from_millis(500);

pub enum SavePoint {
    None,
    /// The user's file: trouble with it is an error.
    Named(PathBuf),
    /// A file that the user did not ask for: trouble with it is a warning.
    Cached(PathBuf),
}

impl SavePoint {
    pub fn in_cache(search: &Search) -> Self {
        let folder = |name| {
            env::var_os(name)
                .map(PathBuf::from)
                .filter(|path| path.is_absolute())
        };
        let cache = folder("XDG_CACHE_HOME").or_else(|| Some(folder("HOME")?.join(".cache")));
        let name = format!(
            "cito/search-{}.json",
            hex::encode(&search.fingerprint()[..12])
        );
        cache.map_or(Self::None, |cache| Self::Cached(cache.join(name)))
    }

    fn path(&self) -> Option<&Path> {
        match self {
            Self::None => None,
            Self::Named(path) | Self::Cached(path) => Some(path),
        }
    }

    fn load(&self, search: &Search, console: Console) -> Result<Checkpoint, FileError> {
        let saved = |path: &&Path| fs::metadata(path).is_ok_and(|file| file.len() > 0);
        if let Self::Named(path) = self {
            files::check_writable(path)?;
        }
        let Some(path) = self.path().filter(saved) else {
            return Ok(Checkpoint::new(search));
        };
        let loaded = files::read_text(path, MAX_CHECKPOINT_BYTES).and_then(|text| {
            Checkpoint::parse(&text, search)
                .map_err(|error| FileError::invalid(path, format!("cannot resume, since {error}")))
        });
        match (loaded, self) {
            (Err(error), Self::Cached(_)) => {
                console.warn(&format!("{error}; starting again"));
                Ok(Checkpoint::new(search))
            }
            (loaded, _) => loaded,
        }
    }

    fn save(&self, checkpoint: &mut Checkpoint) -> Result<(), FileError> {
        let Some(path) = self.path() else {
            return Ok(());
        };
        if let (Self::Cached(_), Some(folder)) = (self, path.parent()) {
            files::create_folder(folder)?;
        }
        files::write(path, checkpoint.to_text().as_bytes())
    }

    /// Removes the file, once the search's result is safe.
    pub fn clear(&self) {
        if let Some(path) = self.path().filter(|path| path.is_file()) {
            // A file that stays only lets the same search finish sooner.
            fs::remove_file(path).ok();
        }
    }
}

struct Shared {
    checkpoint: Checkpoint,
    /// `None` once a save has failed.
    next_save: Option<Instant>,
    saved: bool,
}

pub fn search(
    search: &Search,
    pool: &rayon::ThreadPool,
    save_point: &SavePoint,
    console: Console,
) -> Result<Vec<Vec<u32>>, Failure> {
    let checkpoint = save_point.load(search, console)?;
    let remaining = checkpoint.remaining();
    let done = PARTS - remaining.len();
    let progress = Progress::new("parts searched", done, PARTS);
    let place = save_point.path().map(|path| path.display().to_string());
    if let Some(place) = place.as_ref().filter(|_| done > 0) {
        progress.note(&format!(
            "resuming from {place}: {done} of {PARTS} parts are done"
        ));
    }

    let next_save = place.is_some().then(|| Instant::now() + BETWEEN_SAVES);
    let shared = Mutex::new(Shared {
        checkpoint,
        next_save,
        saved: done > 0,
    });
    let finish = |part: usize| -> Result<(), SearchError> {
        let sets = search.run_part(part)?;
        let mut shared = shared.lock().expect("no part has panicked");
        shared.checkpoint.record(part, sets)?;
        let now = Instant::now();
        if shared.next_save.is_some_and(|due| due <= now) {
            let result = save_point.save(&mut shared.checkpoint);
            // However many sets there are, saving takes no more than a twentieth of the time.
            shared.next_save = result
                .is_ok()
                .then(|| now + BETWEEN_SAVES.max(now.elapsed() * 20));
            match (result, &place) {
                (Err(error), _) => {
                    progress.note(&format!("warning: {error}; progress is not kept"))
                }
                (Ok(()), Some(place)) if !shared.saved => progress.note(&format!(
                    "progress is kept in {place}: if stopped, the same command resumes"
                )),
                _ => {}
            }
            shared.saved = true;
        }
        progress.tick();
        Ok(())
    };
    pool.install(|| {
        remaining
            .into_par_iter()
            .with_max_len(1)
            .try_for_each(finish)
    })
    .map_err(Failure::input)?;
    Ok(shared
        .into_inner()
        .expect("no part has panicked")
        .checkpoint
        .into_sets())
}
