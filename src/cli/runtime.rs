//! The async runtime of a command that uses the network, and the signals that stop one.

use std::thread::available_parallelism;
use std::time::Duration;

use tokio::signal::unix::{SignalKind, signal};
use tokio_util::sync::CancellationToken;

use super::exit::Failure;
use crate::transport::descriptors::raise_descriptor_limit;

/// Enough threads that waiting for a disk leaves no core idle, and no more.
const BLOCKING_THREADS_PER_CORE: usize = 4;

/// Just under the most that glibc's allocator adapts to.
const REUSED_BYTES: usize = 31 << 20;

/// Has the allocator reuse buffers of up to [`REUSED_BYTES`], for a process that handles block after
/// block. glibc gives large buffers back to the system, and takes a fault on every page of the
/// next, until it has seen one of that size freed: see M_MMAP_THRESHOLD in mallopt(3).
pub fn reuse_large_buffers() {
    drop(std::hint::black_box(Vec::<u8>::with_capacity(REUSED_BYTES)));
}

/// Runs `work` on a new runtime, with as many file descriptors as the system allows. It waits at
/// most a second for what `work` leaves running.
///
/// # Panics
/// If it is called inside a runtime.
pub fn block_on<T>(work: impl Future<Output = Result<T, Failure>>) -> Result<T, Failure> {
    raise_descriptor_limit();
    let cores = available_parallelism().map_or(1, usize::from);
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .enable_all()
        .max_blocking_threads(BLOCKING_THREADS_PER_CORE * cores)
        .build()
        .map_err(Failure::runtime)?;
    let result = runtime.block_on(work);
    runtime.shutdown_timeout(Duration::from_secs(1));
    result
}

/// A token that SIGTERM or Ctrl-C cancels. From now on neither ends the process by itself.
///
/// # Panics
/// If it is called outside a runtime.
pub fn stop_on_signal() -> Result<CancellationToken, Failure> {
    let stop = CancellationToken::new();
    for kind in [SignalKind::terminate(), SignalKind::interrupt()] {
        cancel_on(kind, stop.clone())?;
    }
    Ok(stop)
}

/// Has the end of the terminal and SIGQUIT cancel `stop` too, for a command that must tidy up.
///
/// # Panics
/// If it is called outside a runtime.
pub fn stop_on_hangup_or_quit(stop: &CancellationToken) -> Result<(), Failure> {
    cancel_on(SignalKind::hangup(), stop.clone())?;
    cancel_on(SignalKind::quit(), stop.clone())
}

fn cancel_on(kind: SignalKind, stop: CancellationToken) -> Result<(), Failure> {
    let mut signals = signal(kind).map_err(Failure::runtime)?;
    tokio::spawn(async move {
        signals.recv().await;
        stop.cancel();
    });
    Ok(())
}
