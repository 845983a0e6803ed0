//! Runs the binary, alone and as a cluster, and compares what it does with the recorded facts.

pub mod cluster;
pub mod facts;
pub mod home;
pub mod wire;
