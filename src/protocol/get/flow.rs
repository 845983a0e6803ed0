//! Telling slow nodes from a slow link, by how fast a get's fetches move.
//!
//! Asking more nodes helps in the first case, and only wastes the link in the second.

use std::time::Duration;

use crate::protocol::timing::Timing;

/// Fetches are behind when each is this many times slower than the best one that has ended.
const LAG: f64 = 4.0;
/// At this many times the slowest rate, fetches are fast enough whatever others have done.
const FAST: f64 = 50.0;
/// A trial is kept if it makes the get this many times as fast.
const GAIN: f64 = 2.0;
/// The windows that a get goes on below the slowest rate before each trial. It costs the link about
/// half of one.
const WINDOWS_BEFORE_TRIAL: u32 = 8;

/// What the last window says of the open fetches.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Finding {
    /// They move as well as can be expected.
    Moving,
    /// They have stopped, or are behind those that have ended.
    Late,
    /// They are slow, and only asking others can show whose fault that is.
    WorthATrial,
    /// The trial has shown that the link is the limit.
    TrialFailed,
}

/// The speed of one get, window by window.
pub(super) struct Flow {
    timing: Timing,
    /// The bytes that its fetches have moved.
    moved: u64,
    /// That count at the start of the window, and the time.
    window_start: (u64, Duration),
    /// The best bytes a second of any one fetch that has ended well.
    best_fetch: f64,
    slow_windows: u32,
    /// The rate before the trial, while one is under way.
    before_trial: Option<f64>,
}

impl Flow {
    /// Nothing has moved yet.
    pub fn new(timing: Timing) -> Self {
        Self {
            timing,
            moved: 0,
            window_start: (0, Duration::ZERO),
            best_fetch: 0.0,
            slow_windows: 0,
            before_trial: None,
        }
    }

    /// Takes the count of all bytes so far.
    pub fn note_moved(&mut self, bytes: u64) {
        self.moved = bytes;
    }

    /// Takes a fetch that has ended well.
    pub fn note_served(&mut self, bytes: u64, took: Duration) {
        let rate = bytes as f64 / took.as_secs_f64().max(f64::EPSILON);
        self.best_fetch = self.best_fetch.max(rate);
    }

    /// Begins a window.
    pub fn start_window(&mut self, now: Duration) {
        self.window_start = (self.moved, now);
    }

    /// Forgets any trial, whose fetches then count as any others.
    pub fn end_trial(&mut self) {
        self.before_trial = None;
    }

    /// Ends a window, in which `open` fetches were under way.
    pub fn judge(&mut self, open: usize, now: Duration) -> Finding {
        let (bytes, started) = self.window_start;
        let seconds = (now - started).as_secs_f64().max(f64::EPSILON);
        let rate = (self.moved - bytes) as f64 / seconds;
        let slowest = self.timing.slowest_rate();
        let of_peers = (self.best_fetch * open as f64 / LAG).min(slowest * FAST);

        if let Some(before) = self.before_trial.take() {
            return match rate >= before * GAIN {
                true => Finding::Moving,
                false => Finding::TrialFailed,
            };
        }
        if rate < of_peers.max(self.timing.least_rate(1)) {
            return Finding::Late;
        }
        self.slow_windows += u32::from(rate < slowest);
        if self.slow_windows < WINDOWS_BEFORE_TRIAL {
            return Finding::Moving;
        }
        self.slow_windows = 0;
        self.before_trial = Some(rate);
        Finding::WorthATrial
    }
}
