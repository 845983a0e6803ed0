//! Sockets, TLS, frames and budgets: what every service and caller shares.

pub mod address;
pub mod budget;
pub mod descriptors;
pub mod error;
pub mod frames;
pub mod limits;
pub mod link;
pub mod server;
pub mod socket;
pub mod tls;

pub use error::{CallError, Cause};
pub use socket::Io;

use tokio::runtime::{Handle, RuntimeFlavor};

pub(crate) mod pb {
    tonic::include_proto!("cito.v1");
    pub const DESCRIPTORS: &[u8] = tonic::include_file_descriptor_set!("descriptors");
}

/// Runs work that would hold up other tasks. A single-threaded runtime runs it in place, which keeps
/// a simulation's order of events a function of its seed.
pub async fn offload<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> T {
    if Handle::current().runtime_flavor() == RuntimeFlavor::CurrentThread {
        return work();
    }
    match tokio::task::spawn_blocking(work)
        .await
        .map_err(|error| error.try_into_panic())
    {
        Ok(result) => result,
        Err(Ok(panic)) => std::panic::resume_unwind(panic),
        // The runtime is shutting down, and is about to drop this task.
        Err(Err(_)) => std::future::pending().await,
    }
}
