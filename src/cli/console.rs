//! What a command prints: its result on standard output, and all else on standard error.

use std::io::{self, Write};
use std::os::fd::AsFd;
use std::time::Duration;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use serde::Serialize;
use tokio::io::Interest;
use tokio::net::unix::pipe;

use super::exit::Failure;
use crate::protocol::Guarantee;
use crate::telemetry::logs::LogFormat;

/// How much a command says beside its result.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Verbosity {
    /// Only warnings and errors.
    Quiet,
    /// What a newcomer needs.
    Plain,
    /// The workings of the scheme too.
    Verbose,
}

/// The two output streams, in the formats that the user chose.
#[derive(Debug, Clone, Copy)]
pub struct Console {
    /// Whether the result is printed as JSON.
    pub json: bool,
    /// How warnings and errors are written. As JSON they are log events.
    pub log_format: LogFormat,
    /// How much is said beside the result.
    pub verbosity: Verbosity,
}

impl Console {
    /// Whether notes and progress are left out.
    pub fn is_quiet(self) -> bool {
        self.verbosity == Verbosity::Quiet
    }

    /// Whether the workings are shown.
    pub fn is_verbose(self) -> bool {
        self.verbosity == Verbosity::Verbose
    }

    /// Prints the result: `value` as one line with `--json`, and otherwise `text` as it is.
    pub fn result(
        self,
        value: &impl Serialize,
        text: impl FnOnce() -> String,
    ) -> Result<(), Failure> {
        let output = if self.json {
            serde_json::to_string(value).map_err(Failure::runtime)? + "\n"
        } else {
            text()
        };
        print(output.as_bytes())
    }

    /// Tells the person at the terminal something that is not the result.
    pub fn note(self, text: &str) {
        if !self.is_quiet() {
            self.tell(text);
        }
    }

    /// The same for what was asked for, or says why the command failed, and so is never left out.
    pub fn tell(self, text: &str) {
        if !text.is_empty() {
            _ = writeln!(io::stderr(), "{}", text.trim_end());
        }
    }

    /// Warns that nothing is promised, if that is so.
    pub fn warn_if_void(self, guarantee: &Guarantee) {
        if let Some(warning) = guarantee.warning() {
            self.warn(&warning);
        }
    }

    /// Reports something amiss that does not end the command.
    pub fn warn(self, text: &str) {
        match self.log_format {
            LogFormat::Text => self.tell(&format!("warning: {text}")),
            LogFormat::Json => tracing::warn!("{text}"),
        }
    }

    /// Reports why the command did not do what was asked.
    pub fn error(self, text: &str) {
        match self.log_format {
            LogFormat::Text => self.tell(&format!("error: {text}")),
            LogFormat::Json => tracing::error!("{text}"),
        }
    }

    /// A bar on standard error, drawn only on a terminal, and gone when it is dropped.
    pub fn progress_bar(self, length: usize, label: &'static str) -> ProgressBar {
        if self.is_quiet() {
            return ProgressBar::hidden();
        }
        let style = ProgressStyle::with_template("{msg} [{bar:30}] {pos}/{len} {elapsed}")
            .expect("the template is valid")
            .progress_chars("=> ");
        let bar = ProgressBar::new(length as u64)
            .with_style(style)
            .with_message(label)
            .with_finish(ProgressFinish::AndClear);
        bar.enable_steady_tick(Duration::from_millis(250));
        bar
    }

    /// The same for a count of bytes whose end is not known.
    pub fn byte_counter(self, label: &'static str) -> ProgressBar {
        let style = ProgressStyle::with_template("{msg} {decimal_bytes} {elapsed}")
            .expect("the template is valid");
        self.progress_bar(0, label).with_style(style)
    }
}

/// Writes to standard output. A reader that has seen enough, such as `head`, is no failure.
pub fn print(bytes: &[u8]) -> Result<(), Failure> {
    let mut out = io::stdout().lock();
    match out.write_all(bytes).and_then(|()| out.flush()) {
        Ok(()) => Ok(()),
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        Err(error) => Err(Failure::runtime(format!(
            "cannot write to standard output: {error}"
        ))),
    }
}

/// Ends when standard output is a pipe that nobody reads any more, and otherwise never.
pub async fn reader_gone() {
    // Unchecked, which leaves it blocking. A regular file is refused, and has no reader to lose.
    let copy = io::stdout().as_fd().try_clone_to_owned();
    match copy.and_then(pipe::Sender::from_owned_fd_unchecked) {
        Ok(out) => drop(out.ready(Interest::ERROR).await),
        Err(_) => std::future::pending().await,
    }
}
