//! Running work on Tokio: off the async threads, and within a timeout.

use std::time::Duration;

use tokio::runtime::{Handle, RuntimeFlavor};
use tokio::task::JoinError;
use tokio::time::{Instant, sleep_until, timeout};

use crate::protocol::{CallError, Cause};

/// Runs work that would hold up other tasks. A single-threaded runtime runs it in place, which
/// keeps a simulation's order of events a function of its seed.
pub async fn offload<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> T {
    if Handle::current().runtime_flavor() == RuntimeFlavor::CurrentThread {
        return work();
    }
    joined(tokio::task::spawn_blocking(work).await).await
}

/// The result of a task that nobody aborted. Its panic becomes the caller's.
pub async fn joined<T>(result: Result<T, JoinError>) -> T {
    match result.map_err(JoinError::try_into_panic) {
        Ok(value) => value,
        Err(Ok(panic)) => std::panic::resume_unwind(panic),
        // The runtime is shutting down, and is about to drop this task.
        Err(Err(_)) => std::future::pending().await,
    }
}

/// Ends `call` after `limit`. This covers the whole of a stream, where gRPC's own timeout ends with
/// the headers.
pub async fn within<T>(
    limit: Duration,
    call: impl Future<Output = Result<T, CallError>>,
) -> Result<T, CallError> {
    timeout(limit, call).await.unwrap_or_else(|_| {
        let seconds = limit.as_secs_f64();
        Err(Cause::TimedOut.because(format!("no answer within {seconds:.1} s")))
    })
}

/// Sleeps until a machine's timer, which counts from `start`, or for ever if it has set none.
pub async fn sleep_until_some(start: Instant, timer: Option<Duration>) {
    match timer {
        Some(after) => sleep_until(start + after).await,
        None => std::future::pending().await,
    }
}
