//! An oracle node: its service and its caller.

pub mod honest;
pub mod remote;
pub mod service;
pub mod upkeep;
