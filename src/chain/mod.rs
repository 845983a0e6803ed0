//! The trusted chain: its service and its caller.

pub mod remote;
pub mod service;
