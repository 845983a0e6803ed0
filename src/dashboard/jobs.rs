//! Running what a person has started. One job runs at a time, so that none spoils another's figures
//! or its colluders.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use axum::http::StatusCode;
use tokio::runtime::Handle;
use tokio::task::spawn_blocking;
use tokio_util::sync::CancellationToken;

use super::current::Current;
use super::refusal::Refused;
use super::trial::SharedTrial;
use crate::base::sync::lock;
use crate::protocol::{CallError, Cause};
use crate::transport::{contained, within};

/// The longest that a job may run.
const LONGEST_JOB: Duration = Duration::from_secs(600);

/// The one place for a job.
pub struct Jobs {
    /// What ends the job that is running, if one is.
    running: Arc<Mutex<Option<CancellationToken>>>,
    current: Current,
    stop: CancellationToken,
}

impl Jobs {
    /// Each job has the watch of `current` refreshed when it ends, and `stop` ends it.
    pub fn new(current: Current, stop: CancellationToken) -> Self {
        Self {
            running: Arc::default(),
            current,
            stop,
        }
    }

    /// Runs `work` on the trial that `open` gives, whose number it returns. If a job is running
    /// already, it calls neither.
    pub fn start(
        &self,
        open: impl FnOnce() -> SharedTrial,
        work: impl AsyncFnOnce(&SharedTrial) -> Result<(), CallError> + Send + 'static,
    ) -> Result<u64, Refused> {
        let mut place = lock(&self.running);
        if place.is_some() {
            let reason = "another dispersal or retrieval is running: wait for it, or stop it";
            return Err(Refused(StatusCode::CONFLICT, reason.into()));
        }
        let cancel = place.insert(self.stop.child_token()).clone();
        let trial = open();
        let id = trial.read(|trial| trial.heading.id);
        trial.update(|trial| trial.heading.error = None);
        trial.begin("Starting");

        let running = self.running.clone();
        let current = self.current.clone();
        let runtime = Handle::current();
        // An attacker's search can compute for seconds, which must not hold up the page.
        spawn_blocking(move || {
            let ended = runtime.block_on(async {
                tokio::select! {
                    biased;
                    () = cancel.cancelled() => Err(Cause::Unavailable.because("it was stopped")),
                    ended = within(LONGEST_JOB, contained(work(&trial))) => ended,
                }
            });
            // Held to the end, so that whoever sees the job ended can start the next.
            let mut place = lock(&running);
            trial.update(|trial| trial.end_job(ended.err()));
            *place = None;
            current.watch().refresh();
        });
        Ok(id)
    }

    /// Ends the job that is running, if one is. What it has changed stays so.
    pub fn cancel(&self) {
        if let Some(cancel) = &*lock(&self.running) {
            cancel.cancel();
        }
    }
}
