//! The library's public face: putting, getting and listing blocks, checking evidence, and planning
//! a dispersal.

mod block;
mod connection;
mod error;
mod oracle;
mod planner;
mod verifier;

pub use block::BlockInfo;
pub use connection::Connection;
pub use error::{Error, ErrorKind};
pub use oracle::{Oracle, Receipt};
pub use planner::Planner;
pub use verifier::{Certified, Verifier};
