//! Running work on Tokio: off the async threads, and within a timeout.

use std::panic::AssertUnwindSafe;
use std::time::Duration;

use futures_util::FutureExt;
use tokio::runtime::{Handle, RuntimeFlavor};
use tokio::task::{JoinError, JoinSet};
use tokio::time::{Instant, sleep_until, timeout};

use crate::protocol::{CallError, Cause};

/// Whether the runtime has one thread, as a simulation's has and no running service's.
pub fn is_simulated() -> bool {
    Handle::current().runtime_flavor() == RuntimeFlavor::CurrentThread
}

/// Runs work that would hold up other tasks. A single-threaded runtime runs it in place, which
/// keeps a simulation's order of events a function of its seed.
pub async fn offload<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> T {
    if is_simulated() {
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

/// Runs `main` beside some tasks. A panic in one becomes the caller's: a service whose upkeep has
/// died must not go on looking healthy.
pub async fn beside<T, U: 'static>(tasks: &mut JoinSet<U>, main: impl Future<Output = T>) -> T {
    let watching = async {
        while let Some(ended) = tasks.join_next().await {
            joined(ended).await;
        }
        std::future::pending().await
    };
    tokio::select! {
        biased;
        outcome = main => outcome,
        never = watching => never,
    }
}

/// The rest after a round of upkeep. On a disk that `is_failing`, each try at a write has the whole
/// database read again while other calls wait, so those then get most of the time.
pub fn rest_after(started: Instant, usual: Duration, is_failing: bool) -> Duration {
    match is_failing {
        true => usual.max(started.elapsed() * 4),
        false => usual,
    }
}

/// Turns a panic in a call to one node into that call's failure. A bug that one node's answer
/// brings out must not end a put or a get that the other nodes could finish.
pub async fn contained<T, E: From<CallError>>(
    call: impl Future<Output = Result<T, E>>,
) -> Result<T, E> {
    let panicked = |_| {
        Err(Cause::Internal
            .because("the call to it met a bug in cito")
            .into())
    };
    AssertUnwindSafe(call)
        .catch_unwind()
        .await
        .unwrap_or_else(panicked)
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

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test(flavor = "multi_thread")]
    async fn a_panic_in_offloaded_work_is_the_failure_of_its_call() {
        let call = offload(|| -> Result<(), CallError> { panic!("on purpose") });
        assert_eq!(contained(call).await.unwrap_err().cause, Cause::Internal);
    }
}
