//! The three services and their callers, over gRPC on metered sockets.
//!
//! Protobuf types do not leave this module. Every call has a deadline, and work that hashes, signs
//! or waits for a disk runs off the runtime's threads.

pub mod budget;
pub mod chain_client;
pub mod chain_service;
pub mod client;
pub mod client_service;
pub mod disperser;
pub mod error;
pub mod frames;
pub mod http;
pub mod ledger;
pub mod link;
pub mod node;
pub mod node_client;
pub mod node_service;
pub mod remote;
pub mod retriever;
mod selection;
pub mod server;
mod socket;
mod upkeep;

pub use error::{CallError, Cause};
pub use socket::Io;

use tokio::runtime::{Handle, RuntimeFlavor};

mod pb {
    tonic::include_proto!("cito.v1");
    pub const DESCRIPTORS: &[u8] = tonic::include_file_descriptor_set!("descriptors");
}

/// Runs work that would hold up other tasks. A single-threaded runtime runs it in place, which keeps
/// a simulation's order of events a function of its seed.
pub async fn offload<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> T {
    if Handle::current().runtime_flavor() == RuntimeFlavor::CurrentThread {
        return work();
    }
    match tokio::task::spawn_blocking(work).await.map_err(|error| error.try_into_panic()) {
        Ok(result) => result,
        Err(Ok(panic)) => std::panic::resume_unwind(panic),
        // The runtime is shutting down, and is about to drop this task.
        Err(Err(_)) => std::future::pending().await,
    }
}
