//! Running every service of a cluster as a child process.
//!
//! Each child's standard input is a pipe from this process, and a child must stop when that closes.
//! So no service outlives its supervisor, even one that is killed.

use std::fmt;
use std::io;
use std::process::{ExitStatus, Stdio};
use std::sync::Arc;
use std::time::Duration;

use tokio::process::{Child, Command};
use tokio::task::JoinSet;
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;

use super::startup::{NoAnswer, Patience, await_answer, await_answers};
use crate::base::Role;
use crate::transport::Connector;
use crate::transport::server::{SHUTDOWN_GRACE, ServeError, listen};

/// How long the others are held back for the chain. A node that starts before it raises an alarm.
const CHAINS_HEAD_START: Duration = Duration::from_secs(2);

/// Why a cluster's processes are not running.
#[derive(Debug, thiserror::Error)]
pub enum SupervisorError {
    /// A service's port is not free.
    #[error(transparent)]
    Port(#[from] ServeError),
    /// The operating system did not start this service's process.
    #[error("cannot start {0}: {1}")]
    Spawn(Role, io::Error),
    /// This service ended before all had started.
    #[error("the cluster did not start: {0}")]
    EndedEarly(EndedService),
    /// This service neither answered nor ended.
    #[error("the cluster did not start: {0}")]
    Silent(#[from] NoAnswer),
    /// The cluster ran, and no service is left.
    #[error("every service has ended")]
    AllEnded,
}

/// A service whose process was started.
#[derive(Debug, Clone, Copy)]
pub struct StartedService {
    /// Which service it is.
    pub role: Role,
    /// The operating system's id of its process.
    pub pid: Option<u32>,
}

/// A service whose process is gone. It displays as a sentence that says how it ended.
#[derive(Debug, Clone, Copy)]
pub struct EndedService {
    role: Role,
    /// `None` if the supervisor stopped it.
    status: Option<ExitStatus>,
}

impl fmt::Display for EndedService {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.status {
            Some(status) => write!(f, "{} has ended ({status})", self.role),
            None => write!(f, "{} has ended (stopped)", self.role),
        }
    }
}

/// Where the wait for a starting cluster ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Startup {
    /// Every service has answered the health check.
    Started,
    /// The order to stop came first.
    Stopped,
}

/// The processes of one cluster. It restarts none: a service that someone stops stays stopped,
/// since that is how a failure is tried out.
///
/// End it with [`Self::shut_down`], also after an error.
pub struct Supervisor {
    connector: Arc<Connector>,
    roles: Vec<Role>,
    stop: CancellationToken,
    /// One task for each process that has not been reported as ended.
    watchers: JoinSet<EndedService>,
}

impl Supervisor {
    /// For the services of `roles`, of which it starts none yet. Cancelling `stop` stops every service, and ends every wait.
    pub fn new(connector: Arc<Connector>, roles: Vec<Role>, stop: CancellationToken) -> Self {
        Self {
            connector,
            roles,
            stop,
            watchers: JoinSet::new(),
        }
    }

    /// Starts `command(role)` for each service, or none if a port is taken. The command must stop
    /// when its standard input closes.
    pub async fn start(
        &mut self,
        command: impl Fn(Role) -> Command,
    ) -> Result<Vec<StartedService>, SupervisorError> {
        // Otherwise whatever holds the port might answer the health check in the service's place.
        for &role in &self.roles {
            listen(self.connector.addresses.of(role).loopback()).await?;
        }
        let mut started = Vec::new();
        for &role in &self.roles {
            // In a group of its own, a child does not get the terminal's Ctrl-C.
            let child = command(role)
                .stdin(Stdio::piped())
                .stdout(Stdio::null())
                .process_group(0)
                .spawn()
                .map_err(|error| SupervisorError::Spawn(role, error))?;
            let pid = child.id();
            started.push(StartedService { role, pid });
            self.watchers.spawn(watch(role, child, self.stop.clone()));
            if role == Role::Chain {
                _ = timeout(CHAINS_HEAD_START, await_answer(&self.connector, role)).await;
            }
        }
        Ok(started)
    }

    /// Waits until every service answers the health check, whatever it says, and tells `warn` what
    /// is slow or amiss. Fails if one ends before that, or outlasts [`Patience::GENEROUS`].
    pub async fn await_started(&mut self, warn: impl Fn(&str)) -> Result<Startup, SupervisorError> {
        let connector = &self.connector;
        let answers = await_answers(
            connector,
            self.roles.iter().copied(),
            Patience::GENEROUS,
            warn,
        );
        tokio::select! {
            biased;
            () = self.stop.cancelled() => Ok(Startup::Stopped),
            Some(ended) = next_ended(&mut self.watchers) => Err(SupervisorError::EndedEarly(ended)),
            answered = answers => Ok(answered.map(|()| Startup::Started)?),
        }
    }

    /// Waits for the order to stop, and tells `on_end` of each service that ends before it. Fails
    /// once none is left.
    pub async fn await_stop(
        &mut self,
        on_end: impl Fn(EndedService),
    ) -> Result<(), SupervisorError> {
        loop {
            let next = next_ended(&mut self.watchers);
            match self.stop.run_until_cancelled(next).await {
                Some(Some(ended)) => on_end(ended),
                Some(None) => return Err(SupervisorError::AllEnded),
                None => return Ok(()),
            }
        }
    }

    /// Stops every service, and returns when their processes are gone.
    pub async fn shut_down(self) {
        self.stop.cancel();
        self.watchers.join_all().await;
    }
}

/// The next service to end, or `None` if there are no more.
async fn next_ended(watchers: &mut JoinSet<EndedService>) -> Option<EndedService> {
    let joined = watchers.join_next().await?;
    Some(joined.expect("a watcher neither panics nor is aborted"))
}

/// Holds a child's standard input open until it ends or `stop` is cancelled. A child that then
/// takes far longer than a server's grace is killed.
async fn watch(role: Role, mut child: Child, stop: CancellationToken) -> EndedService {
    // `wait` would close it.
    let lifeline = child.stdin.take();
    let waited = stop.run_until_cancelled(child.wait()).await;
    drop(lifeline);
    if timeout(SHUTDOWN_GRACE * 3, child.wait()).await.is_err() {
        _ = child.kill().await;
    }
    EndedService {
        role,
        status: waited.and_then(Result::ok),
    }
}
