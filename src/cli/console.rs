//! What a command prints: its result on standard output, and all else on standard error.

use std::io::{self, Write};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use serde::Serialize;

use super::exit::Failure;
use crate::telemetry::logs::LogFormat;

/// The two output streams, in the formats that the user chose.
#[derive(Debug, Clone, Copy)]
pub struct Console {
    /// Whether the result is printed as JSON.
    pub json: bool,
    /// How warnings and errors are written. As JSON they are log events.
    pub log_format: LogFormat,
}

impl Console {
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
        _ = writeln!(io::stderr(), "{}", text.trim_end());
    }

    /// Reports something amiss that does not end the command.
    pub fn warn(self, text: &str) {
        match self.log_format {
            LogFormat::Text => self.note(&format!("warning: {text}")),
            LogFormat::Json => tracing::warn!("{text}"),
        }
    }

    /// Reports why the command did not do what was asked.
    pub fn error(self, text: &str) {
        match self.log_format {
            LogFormat::Text => self.note(&format!("error: {text}")),
            LogFormat::Json => tracing::error!("{text}"),
        }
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

/// A bar on standard error, drawn only on a terminal, and gone when it is dropped.
pub fn progress_bar(length: usize, label: &'static str) -> ProgressBar {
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
pub fn byte_counter(label: &'static str) -> ProgressBar {
    let style = ProgressStyle::with_template("{msg} {decimal_bytes} {elapsed}")
        .expect("the template is valid");
    progress_bar(0, label).with_style(style)
}
