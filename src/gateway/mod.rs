//! The gateway, which users know as the client service: it puts and gets whole blocks for callers
//! that do not speak to nodes, over gRPC and through the Alt-DA door.

mod details;
mod door;
mod epochs;
mod lingering;
mod messages;
mod operations;
mod remote;
mod remote_get;
mod remote_put;
mod results;
mod service;

pub use details::GetDetails;
pub use door::{DEFAULT_LAYER_BYTE, Door};
pub use operations::{Gateway, Wait};
pub use remote::RemoteGateway;
pub use remote_get::Wanted;
pub use results::{Got, PutResult};
