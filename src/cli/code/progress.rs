//! Progress and the time left, on standard error: a bar on a terminal, and plain lines elsewhere.

use std::io::{IsTerminal, Write};
use std::sync::Mutex;
use std::time::{Duration, Instant};

use indicatif::{HumanDuration, ProgressBar, ProgressFinish, ProgressStyle};

use crate::base::sync::lock;

const FIRST_LINE_AFTER: Duration = Duration::from_secs(1);
const LONGEST_SILENCE: Duration = Duration::from_secs(30);

pub struct Progress {
    unit: &'static str,
    total: u64,
    /// What was done before this run, which says nothing about its pace.
    resumed_from: u64,
    started: Instant,
    bar: ProgressBar,
    /// How long after the start the next plain line is due.
    next_line: Mutex<Duration>,
}

impl Progress {
    pub fn new(unit: &'static str, done: usize, total: usize) -> Self {
        let style = ProgressStyle::with_template("{spinner} {bar:30} {msg} [{elapsed_precise}]");
        let bar = ProgressBar::new(total as u64)
            .with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()))
            .with_position(done as u64)
            .with_message(format!("{done} of {total} {unit}"))
            .with_finish(ProgressFinish::AndClear);
        if std::io::stderr().is_terminal() {
            bar.enable_steady_tick(Duration::from_millis(200));
        }
        Self {
            unit,
            total: total as u64,
            resumed_from: done as u64,
            started: Instant::now(),
            bar,
            next_line: Mutex::new(FIRST_LINE_AFTER),
        }
    }

    /// One more is done.
    pub fn tick(&self) {
        let mut next_line = lock(&self.next_line);
        self.bar.inc(1);
        let (done, elapsed) = (self.bar.position(), self.started.elapsed());
        let share_left = self.total.saturating_sub(done) as f64 / (done - self.resumed_from) as f64;
        let left = HumanDuration(elapsed.mul_f64(share_left).max(Duration::from_secs(1)));
        let message = format!("{done} of {} {}, about {left} left", self.total, self.unit);
        if !self.bar.is_hidden() {
            self.bar.set_message(message);
        } else if elapsed >= *next_line {
            *next_line = elapsed + elapsed.min(LONGEST_SILENCE);
            self.note(&message);
        }
    }

    pub fn note(&self, message: &str) {
        // A closed standard error is no reason to lose a search.
        self.bar
            .suspend(|| writeln!(std::io::stderr(), "{message}").ok());
    }
}
