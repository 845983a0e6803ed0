//! The trusted chain: the seam [`Chain`] that nodes and clients hold, and the one process that
//! stands behind it, with its service and its caller.

mod backup;
mod berths;
mod canvass;
mod checking;
mod clock;
mod copies;
mod epoch_calls;
mod epochs;
mod feed;
mod findings;
pub mod listing;
pub mod news;
mod remote;
mod remote_epochs;
mod rpcs;
mod scouting;
mod seam;
mod service;
mod state;

pub use checking::Recovery;
pub use clock::{Clock, system_clock};
pub use remote::RemoteChain;
pub use seam::{Chain, ChainStatus, EpochStatus, Followed, Following};
pub use service::ChainService;
pub use state::{ChainSetup, StartError};
