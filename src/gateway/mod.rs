//! The client service and the Alt-DA door.

pub mod door;
pub mod remote;
pub mod service;
