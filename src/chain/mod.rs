//! The trusted chain: the seam [`Chain`] that nodes and clients hold, and the one process that
//! stands behind it, with its service and its caller.

mod remote;
mod seam;
mod service;

pub use remote::RemoteChain;
pub use seam::Chain;
pub use service::{ChainService, Clock, system_clock};
