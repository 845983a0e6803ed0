//! What the commands share: exit statuses, output, and the flags that name a cluster or a ledger.

use std::fmt::Display;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytes::Bytes;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use serde::Serialize;

use crate::adversary::modes::ModeError;
use crate::base::{NodeId, Role, text};
use crate::cluster::folder::Cluster;
use crate::lab::run::Outcome;
use crate::protocol::Policy;
use crate::report::ledger::Ledger;
use crate::store::disk::FolderError;
use crate::store::files::{self, FileError};
use crate::telemetry::logs::LogFormat;
use crate::transport::descriptors::raise_descriptor_limit;
use crate::transport::link::Network;
use crate::transport::server::ServeError;
use crate::transport::{CallError, Cause};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Exit {
    Done = 0,
    Failed = 1,
    BadInput = 2,
    NotCommitted = 3,
    Stalled = 4,
    IncorrectCoding = 5,
}

impl From<Outcome> for Exit {
    fn from(outcome: Outcome) -> Self {
        match outcome {
            Outcome::Retrieved | Outcome::Committed => Self::Done,
            Outcome::NotCommitted => Self::NotCommitted,
            Outcome::Stalled => Self::Stalled,
            Outcome::IncorrectCoding => Self::IncorrectCoding,
        }
    }
}

/// Why a command has no result.
#[derive(Debug)]
pub struct Failure {
    pub exit: Exit,
    pub message: String,
}

pub type Finish = Result<Exit, Failure>;

impl Failure {
    pub fn input(message: impl Display) -> Self {
        Self {
            exit: Exit::BadInput,
            message: message.to_string(),
        }
    }

    pub fn runtime(message: impl Display) -> Self {
        Self {
            exit: Exit::Failed,
            message: message.to_string(),
        }
    }
}

macro_rules! failures {
    ($kind:ident: $($error:ty),+) => {$(
        impl From<$error> for Failure {
            fn from(error: $error) -> Self {
                Self::$kind(error)
            }
        }
    )+};
}

failures!(input: ModeError, FolderError);
failures!(runtime: ServeError);

impl From<FileError> for Failure {
    fn from(error: FileError) -> Self {
        use io::ErrorKind::{
            AlreadyExists, IsADirectory, NotADirectory, NotFound, PermissionDenied,
        };
        match &error {
            FileError::Write { source, .. }
                if !matches!(
                    source.kind(),
                    NotFound | PermissionDenied | IsADirectory | NotADirectory | AlreadyExists
                ) =>
            {
                Self::runtime(error)
            }
            _ => Self::input(error),
        }
    }
}

impl From<CallError> for Failure {
    fn from(error: CallError) -> Self {
        if matches!(error.cause, Cause::Invalid | Cause::OtherDeployment) {
            Self::input(error)
        } else {
            Self::runtime(error)
        }
    }
}

/// Writes to standard output. A reader that has seen enough, such as `head`, is no failure.
pub fn print(bytes: &[u8]) -> Result<(), Failure> {
    let mut out = io::stdout().lock();
    match out.write_all(bytes).and_then(|()| out.flush()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(Failure::runtime(format!(
            "cannot write to standard output: {error}"
        ))),
        _ => Ok(()),
    }
}

#[derive(Debug, Clone, Copy)]
pub struct Console {
    pub json: bool,
    pub log_format: LogFormat,
}

impl Console {
    /// Prints the result: `value` with `--json`, and otherwise `text`.
    pub fn result(
        self,
        value: &impl Serialize,
        text: impl FnOnce() -> String,
    ) -> Result<(), Failure> {
        print(
            if self.json {
                serde_json::to_string(value).map_err(Failure::runtime)? + "\n"
            } else {
                text()
            }
            .as_bytes(),
        )
    }

    /// Tells the person at the terminal something that is not the result.
    pub fn note(self, text: &str) {
        _ = writeln!(io::stderr(), "{}", text.trim_end());
    }

    pub fn warn(self, text: &str) {
        match self.log_format {
            LogFormat::Text => self.note(&format!("warning: {text}")),
            LogFormat::Json => tracing::warn!("{text}"),
        }
    }

    pub fn error(self, text: &str) {
        match self.log_format {
            LogFormat::Text => self.note(&format!("error: {text}")),
            LogFormat::Json => tracing::error!("{text}"),
        }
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
    bar.enable_steady_tick(std::time::Duration::from_millis(250));
    bar
}

/// Runs `work` on a runtime, and does not wait for what it leaves running.
pub fn block_on<T>(work: impl Future<Output = Result<T, Failure>>) -> Result<T, Failure> {
    raise_descriptor_limit();
    // Enough threads that waiting for a disk leaves no core idle, and no more.
    let blocking = 4 * std::thread::available_parallelism().map_or(1, usize::from);
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .enable_all()
        .max_blocking_threads(blocking)
        .build()
        .map_err(Failure::runtime)?;
    let result = runtime.block_on(work);
    runtime.shutdown_timeout(std::time::Duration::from_secs(1));
    result
}

/// Reads a block from a file, or from standard input for `-`.
pub fn read_block(path: &Path, policy: &Policy) -> Result<Bytes, Failure> {
    files::read(path, policy.max_block_bytes)
        .map(Bytes::from)
        .map_err(|error| match error {
            FileError::TooLarge { limit, .. } => {
                let mebibytes = if limit.is_multiple_of(1 << 20) {
                    format!(" ({} MiB)", limit >> 20)
                } else {
                    String::new()
                };
                Failure::input(format!(
                    "{error}{mebibytes} for a block: split it into several blocks"
                ))
            }
            _ => error.into(),
        })
}

/// Checks that the files that a command will write can be written, before it does its work.
pub fn check_outputs<'a>(
    paths: impl IntoIterator<Item = &'a Option<PathBuf>>,
) -> Result<(), Failure> {
    Ok(paths
        .into_iter()
        .flatten()
        .try_for_each(|path| files::check_writable(path))?)
}

/// Writes a file if its flag was given.
pub fn save<B: AsRef<[u8]>>(
    path: &Option<PathBuf>,
    content: impl FnOnce() -> B,
) -> Result<(), Failure> {
    Ok(path
        .iter()
        .next()
        .map_or(Ok(()), |path| files::write(path, content().as_ref()))?)
}

#[derive(Debug, Clone, clap::Args)]
pub struct ClusterArgs {
    /// The cluster's folder, as made by `cito init`
    #[arg(long, value_name = "DIR", env = "CITO_CLUSTER")]
    pub cluster: PathBuf,
    /// The folder of this service's own keys [default: DIR/keys/SERVICE]
    #[arg(long, value_name = "DIR", env = "CITO_KEYS")]
    pub keys: Option<PathBuf>,
}

impl ClusterArgs {
    pub fn keys(&self, role: Role) -> PathBuf {
        self.keys
            .clone()
            .unwrap_or_else(|| role.keys(&self.cluster))
    }

    /// Opens the cluster for a person's command, which under TLS speaks as the client service.
    pub fn network(&self) -> Result<Arc<Network>, Failure> {
        Ok(Network::of(
            &Cluster::open(&self.cluster)?,
            &self.keys(Role::Client),
        )?)
    }
}

/// Reads `3` or `node-3`.
pub fn parse_node(text: &str) -> Result<NodeId, String> {
    let lower = text.trim().to_ascii_lowercase();
    lower
        .strip_prefix("node-")
        .unwrap_or(&lower)
        .parse()
        .map_err(|_| "a node is a number from 0, such as 3 or node-3".into())
}

pub fn check_node(network: &Network, node: NodeId) -> Result<NodeId, Failure> {
    let nodes = network.addresses.nodes.len();
    if (node as usize) < nodes {
        Ok(node)
    } else {
        Err(Failure::input(format!(
            "there is no node {node}: the nodes are 0 to {}",
            nodes - 1
        )))
    }
}

/// Names the node in the failure of a call to it.
pub fn at_node(network: &Network, node: NodeId) -> impl Fn(CallError) -> Failure {
    move |error| {
        error
            .cause
            .because(format!(
                "node {node} at {}: {error}",
                network.addresses.of(Role::Node(node))
            ))
            .into()
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Detail {
    Phases,
    Nodes,
}

#[derive(Debug, Clone, clap::Args)]
#[command(next_help_heading = "Output")]
pub struct LedgerArgs {
    /// Print the bytes by phase and kind, or also by node
    #[arg(long, value_name = "BY", num_args = 0..=1, require_equals = true, default_missing_value = "phases")]
    ledger: Option<Detail>,
    /// Write the bytes by node, phase and kind as CSV
    #[arg(long, value_name = "FILE")]
    pub ledger_csv: Option<PathBuf>,
}

impl LedgerArgs {
    pub fn tables(&self, ledger: &Ledger) -> String {
        let phases = self.ledger.map(|_| text::table(&ledger.phase_rows(), 1..5));
        let nodes = (self.ledger == Some(Detail::Nodes)).then(|| ledger.node_table());
        phases
            .into_iter()
            .chain(nodes)
            .map(|table| format!("\n{table}"))
            .collect()
    }
}
