//! Format version 2: what the fingerprint schemes need, the log as nodes follow it, a node's
//! data folder, and epochs. Like version 1, it is frozen once it is released.
//!
//! Everything else is written in version 1. docs/formats.md specifies each field.

pub mod cluster_file;
pub mod deployment;
pub mod epoch_files;
pub mod epochs;
pub mod log;
pub mod names;
pub mod records;
pub mod store;
