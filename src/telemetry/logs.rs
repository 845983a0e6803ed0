//! Logs, on standard error.

use std::io::{self, IsTerminal};

use tracing::Level;
use tracing_subscriber::EnvFilter;

/// The environment variables that can hold a filter. The first with a valid one wins.
pub const FILTER_VARIABLES: [&str; 2] = ["CITO_LOG", "RUST_LOG"];

/// How each event is written.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum LogFormat {
    /// A line for people, in colour on a terminal.
    Text,
    /// One JSON object a line.
    Json,
}

/// Logs cito's events from `level` up, and its libraries' errors, unless one of
/// [`FILTER_VARIABLES`] gives another filter.
///
/// # Panics
/// If the process has a logger already.
pub fn init(format: LogFormat, level: Level) {
    let chosen = FILTER_VARIABLES
        .into_iter()
        .find_map(|name| EnvFilter::try_from_env(name).ok());
    let filter = chosen.unwrap_or_else(|| EnvFilter::new(format!("error,cito={level}")));
    let logs = tracing_subscriber::fmt()
        .with_env_filter(filter)
        .with_writer(io::stderr)
        .with_target(false)
        .log_internal_errors(false);
    match format {
        LogFormat::Text => logs.with_ansi(io::stderr().is_terminal()).init(),
        LogFormat::Json => logs.json().flatten_event(true).init(),
    }
}
