//! Progress and the time left, on standard error: a bar on a terminal, and plain lines elsewhere.

use std::io::IsTerminal;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use indicatif::{HumanDuration, ProgressBar, ProgressDrawTarget, ProgressFinish, ProgressStyle};

use crate::base::sync::lock;
use crate::cli::console::Console;

const FIRST_LINE_AFTER: Duration = Duration::from_secs(1);
const LONGEST_SILENCE: Duration = Duration::from_secs(30);

/// Counts like pieces of work, from any thread. The bar is gone when it is dropped, and work that
/// takes under a second prints no line.
pub struct Countdown {
    unit: &'static str,
    total: u64,
    /// What was done before this run, which says nothing about its pace.
    resumed_from: u64,
    started: Instant,
    bar: ProgressBar,
    console: Console,
    /// How long after the start the next plain line is due.
    next_line: Mutex<Duration>,
}

impl Countdown {
    /// Starts the clock, with `done` of `total` finished earlier. `unit` follows the numbers, as in
    /// "3 of 8 parts searched".
    pub fn new(unit: &'static str, done: usize, total: usize, console: Console) -> Self {
        let style = ProgressStyle::with_template("{spinner} {bar:30} {msg} [{elapsed_precise}]");
        let bar = ProgressBar::new(total as u64)
            .with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()))
            .with_position(done as u64)
            .with_message(format!("{done} of {total} {unit}"))
            .with_finish(ProgressFinish::AndClear);
        if console.is_quiet() {
            bar.set_draw_target(ProgressDrawTarget::hidden());
        } else if std::io::stderr().is_terminal() {
            bar.enable_steady_tick(Duration::from_millis(200));
        }
        Self {
            unit,
            total: total as u64,
            resumed_from: done as u64,
            started: Instant::now(),
            bar,
            console,
            next_line: Mutex::new(FIRST_LINE_AFTER),
        }
    }

    /// One more is done.
    pub fn tick(&self) {
        let mut next_line = lock(&self.next_line);
        self.bar.inc(1);
        let done = self.bar.position();
        let elapsed = self.started.elapsed();
        let left = HumanDuration(self.time_left(done, elapsed));
        let message = format!("{done} of {} {}, about {left} left", self.total, self.unit);
        if !self.bar.is_hidden() {
            self.bar.set_message(message);
        } else if elapsed >= *next_line {
            // The gaps double, up to the longest silence.
            *next_line = elapsed + elapsed.min(LONGEST_SILENCE);
            self.note(&message);
        }
    }

    /// At the pace of this run, and at least a second.
    fn time_left(&self, done: u64, elapsed: Duration) -> Duration {
        let to_do = self.total.saturating_sub(done);
        let done_in_this_run = done - self.resumed_from;
        let estimate = elapsed.mul_f64(to_do as f64 / done_in_this_run as f64);
        estimate.max(Duration::from_secs(1))
    }

    /// Writes a line on standard error, without breaking the bar.
    pub fn note(&self, message: &str) {
        self.bar.suspend(|| self.console.note(message));
    }

    /// The same for a warning.
    pub fn warn(&self, message: &str) {
        self.bar.suspend(|| self.console.warn(message));
    }
}
